"""What the messages of several readers share."""

from collections.abc import Iterable

_MAX_WARNINGS = 10

# What else a table may be that is no edge list.
IF_POINTS = "If its rows are points, --points (the config section points) clusters them"
IF_ADJACENCY = "If each row is a node and then its neighbours, set input.format to adjlist"
IF_TWO_SIDED = "If rows and columns are two kinds of node, set input.bipartite to true"


def distinct_warnings(warnings: Iterable[str]) -> tuple[str, ...]:
    """A thousand parts may each have the same quirk."""
    return tuple(dict.fromkeys(warnings))[:_MAX_WARNINGS]
