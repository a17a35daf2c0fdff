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
_NAMES_SHOWN = 6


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
