"""What readers tell the user: advice that they share, and the reading in one line.

Every run prints that line, cached or not, so this module imports no library.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from eigencut.errors import InputError

_MAX_WARNINGS = 10

# What else a table may be that is no edge list.
IF_POINTS = "If its rows are points, --points (the config section points) clusters them"
IF_ADJACENCY = "If each row is a node and then its neighbours, set input.format to adjlist"
IF_TWO_SIDED = "If rows and columns are two kinds of node, set input.bipartite to true"
_PARAMETERS = {
    r"input\.bipartite( to true)?": "bipartite=True",
    r"Set input\.source and input\.target if they are not": (
        'Name them source and target to confirm it. For points, set affinity="nearest_neighbors"'
    ),
    re.escape(IF_POINTS): 'If its rows are points, set affinity="nearest_neighbors"',
    r"set input\.repeats to sum": "give every edge the weight 1",
    r"input\.weight": "weight",
    r"\bto none\b": "to None",
}
_FIXED_ROLES = {
    **dict.fromkeys(("matrix", "mtx", "npy", "npz", "mat"), "source by row, target by column"),
    "metis": "source by line, targets on that line",
    "adjlist": "source first on each line, targets after it",
    "sif": "source first on each line, targets after the relation",
}
_LONGEST_NAME = 40
_NAMES_SHOWN = 6


def distinct_warnings(warnings: Iterable[str]) -> tuple[str, ...]:
    """Without repeats, since every part may give the same warning."""
    return tuple(dict.fromkeys(warnings))[:_MAX_WARNINGS]


@contextmanager
def reworded(change: Callable[[str], str]) -> Iterator[None]:
    """Rewrites the errors of a reader that serves another purpose than usual."""
    try:
        yield
    except InputError as error:
        raise InputError(change(str(error))) from None


def without_settings(remedy: str) -> AbstractContextManager[None]:
    """For a file to which the keys under `input` do not apply."""
    return reworded(lambda message: _unless_settings(message, remedy))


def warnings_without_settings(warnings: Iterable[str], remedy: str) -> tuple[str, ...]:
    return distinct_warnings(_unless_settings(w, f"{remedy} if that is wrong") for w in warnings)


def _unless_settings(message: str, remedy: str) -> str:
    """Removes the advice on `input` from a message, and adds `remedy` if no advice is left."""
    kept = re.sub(r",? or (set|check) input\.\w+[^'\"]*$|, and input\.\w+.*$", "", message)
    return re.sub(r"\. ([A-Z][^.'\"]*)?\binput\.[a-z_]+\b(?!['\"]).*$", f". {remedy}", kept)


def describe_roles(reading: Mapping[str, Any]) -> str:
    """`reading` is the description in an ingest record, of any release."""
    if "neighbours" in reading:
        return _points(reading)
    kind = reading.get("format", "a graph")
    sides = ", as two sides" if reading.get("bipartite") else ""
    roles = {role: reading[role] for role in ("source", "target", "weight") if role in reading}
    words = [_FIXED_ROLES[kind]] if kind in _FIXED_ROLES else []
    words += [_role(role, column) for role, column in roles.items()]
    if "source" not in roles:
        return f"Read as {kind}{': ' * bool(words)}{', '.join(words)}{sides}"
    is_numbered = any(isinstance(column, int) for column in roles.values())
    return f"Columns{' (from 0)' * is_numbered}: {', '.join(words)}{sides}"


def _points(reading: Mapping[str, Any]) -> str:
    words = [_role(role, reading[role]) for role in ("id", "vectors") if role in reading]
    if names := reading.get("coordinates"):
        words.append(f"coordinates {_some(names, reading['dimensions'])}")
    if names := reading.get("ignored"):
        words.append(f"ignored {_some(names, len(names))}")
    if count := reading.get("near_copies"):
        words.append(f"{count:,} near copies")
    return (
        f"Read as points in {reading['dimensions']:,} dimensions: {reading['neighbours']} "
        f"{reading['metric']} neighbours each, recall {reading['recall']:g}"
    ) + "".join(f"; {word}" for word in words)


def describe_labels(columns: Mapping[str, Any]) -> str:
    """Which columns of a truth or labels file became id and class."""
    return f"{_role('id', columns['id'])}, {_role('class', columns['label'])}"


def _some(columns: list[int | str], count: int) -> str:
    shown = ", ".join(map(_name, columns[:_NAMES_SHOWN]))
    return shown + f" and {count - _NAMES_SHOWN:,} more" * (count > _NAMES_SHOWN)


def _name(column: int | str) -> str:
    return repr(column if isinstance(column, int) else column[:_LONGEST_NAME])


def _role(role: str, column: int | str | None) -> str:
    return f"no {role}" if column is None else f"{role} {_name(column)}"


def for_python(message: str) -> str:
    """A message with the estimator's parameters in place of the config's keys."""
    for key, parameter in _PARAMETERS.items():
        message = re.sub(key, parameter, message)
    return f"{message}."


def merged_edge_warnings(one_way: int, parallel: int) -> list[str]:
    """`one_way` counts the directed edges whose reverse is missing or has another weight."""
    directed = (
        f"The graph is directed, and was made undirected: {one_way:,} of its edges have no equal "
        "edge back. Two nodes are joined if either points to the other, with the mean weight of "
        "the directions that are present"
    )
    repeated = (
        f"The graph has no weights, so parallel edges count once, and {parallel:,} were merged. "
        "To count them all, set input.repeats to sum"
    )
    return [text for text, count in ((directed, one_way), (repeated, parallel)) if count]
