"""A reading in one line: which columns became source, target and weight.

Every run prints this, cached or not, so the module imports nothing.
"""

from collections.abc import Mapping
from typing import Any

_MATRIX = "source by row, target by column"
_LIST = "source first on each line, targets after it"
_FIXED_ROLES = {
    **dict.fromkeys(("matrix", "mtx", "npy", "npz", "mat"), _MATRIX),
    "metis": "source by line, targets on that line",
    "adjlist": _LIST,
    "sif": "source first on each line, targets after the relation",
}
_LONGEST_NAME = 40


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
    ids = "" if reading.get("id") is None else f", {_role('id', reading['id'])}"
    return (
        f"Read as points in {reading['dimensions']:,} dimensions{ids}: {reading['neighbours']} "
        f"{reading['metric']} neighbours each, recall {reading['recall']:g}"
    )


def _role(role: str, column: int | str | None) -> str:
    if column is None:
        return f"no {role}"
    return f"{role} {column if isinstance(column, int) else column[:_LONGEST_NAME]!r}"
