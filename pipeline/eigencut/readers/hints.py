"""What the messages of several readers share."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from eigencut.errors import InputError

_MAX_WARNINGS = 10

# What else a table may be that is no edge list.
IF_POINTS = "If its rows are points, --points (the config section points) clusters them"
IF_ADJACENCY = "If each row is a node and then its neighbours, set input.format to adjlist"
IF_TWO_SIDED = "If rows and columns are two kinds of node, set input.bipartite to true"


def distinct_warnings(warnings: Iterable[str]) -> tuple[str, ...]:
    """A thousand parts may each have the same quirk."""
    return tuple(dict.fromkeys(warnings))[:_MAX_WARNINGS]


@contextmanager
def without_settings(remedy: str) -> Iterator[None]:
    """For a file to which the keys under `input` do not apply, so that no error advises them."""
    try:
        yield
    except InputError as error:
        raise InputError(unless_settings(str(error), remedy)) from None


def unless_settings(message: str, remedy: str) -> str:
    """A message less its advice on `input`, with `remedy` if that leaves it none."""
    kept = re.sub(r",? or (set|check) input\.\w+[^'\"]*$|, and input\.\w+.*$", "", message)
    return re.sub(r"\. ([A-Z][^.'\"]*)?\binput\.[a-z_]+\b(?!['\"]).*$", f". {remedy}", kept)
