"""Which dated results were accepted, which is the latest, and what their folders are called."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from eigencut.store.folders import Folder, is_inside
from eigencut.store.records import check_version, parse_object, versioned
from eigencut.store.results import MANIFEST, MARK

# A file, since object storage has no symbolic links.
POINTER = "latest.json"
# In a result that a limit kept from becoming the latest.
HELD_BACK = "held-back.json"
# Says whether a result was accepted. It is the first file of its folder, and starts out saying no,
# so only the results of 1.0 and 1.1 lack it.
RECORD = ".eigencut-dated.json"
# The key in `history` that limits each of a summary's `changes`.
LIMITS = {"nodes": "max_node_change", "edges": "max_edge_change", "moved": "max_moved"}
NAME = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{6}Z)(?:-([0-9]+))?")


def dated_names(root: Folder) -> list[str]:
    """The newest first."""
    return sorted(filter(NAME.fullmatch, root.names()), key=_age, reverse=True)


def _age(name: str) -> tuple[str, int]:
    stamp, _, number = name.partition("Z-")
    return f"{stamp.removesuffix('Z')}Z", int(number or 1)


def new_name(root: Folder) -> str:
    """Sorts after every other name of its second, also after some of those were deleted."""
    stamp = datetime.now(UTC).strftime("%Y-%m-%dT%H%M%SZ")
    # The pointer's folder may be gone, and a new one of its name would pass for the latest.
    names = filter(NAME.fullmatch, [*root.names(), str(_read(root, POINTER).get("folder"))])
    taken = [number for second, number in map(_age, names) if second == stamp]
    return f"{stamp}-{max(taken) + 1}" if taken else stamp


def record(folder: Folder, accepted: bool) -> None:
    folder.make()
    folder.write(RECORD, [versioned(accepted=accepted)])


def recorded(folder: Folder) -> bool | None:
    """None if there is no record that can be read."""
    return _read(folder, RECORD).get("accepted")


def is_accepted(folder: Folder) -> bool:
    """Whether a folder holds a whole result that was once the latest."""
    files = set(folder.names())
    if not files >= {MARK, MANIFEST}:
        return False
    if (accepted := recorded(folder)) is not None:
        return accepted
    # On a full disk, 1.1 failed to mark what it held back. So judge it again by its own limits.
    summary = parse_object(folder.read(MARK))
    limits, changes = summary.get("config", {}).get("history", {}), summary.get("changes")
    is_within = all(
        changes and abs(changes[what] or 0) <= limit for what, limit in set_limits(limits)
    )
    return bool(summary) and is_within and HELD_BACK not in files


def set_limits(history: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    return ((what, history[key]) for what, key in LIMITS.items() if history.get(key) is not None)


def find_latest(root: Folder) -> tuple[str | None, str | None]:
    """The name of the latest result, or else why there is none. A first run gets neither."""
    name = _read(root, POINTER).get("folder")
    if isinstance(name, str) and is_inside(name):
        if MARK in root.names(name):
            return name, None
        return None, f"{POINTER} names {name}, which is gone or has no {MARK}"
    if POINTER in (names := root.names()):
        return None, f"{POINTER} is damaged"
    if any(_was_judged(root / name, name) for name in names):
        return None, f"{POINTER} is gone"
    return None, None


def _was_judged(folder: Folder, name: str) -> bool:
    """Whether a dated run ended in this folder, which may have been renamed since."""
    with suppress(PermissionError):  # Not ours, such as lost+found.
        files = folder.names()
        if RECORD in files:
            return HELD_BACK in files or recorded(folder) is not False
        if MANIFEST in files:
            written_to = parse_object(folder.read(MARK)).get("config", {}).get("output", name)
            return bool(NAME.fullmatch(written_to.rpartition("/")[2]))
    return False


def _read(folder: Folder, path: str) -> dict[str, Any]:
    fields = parse_object(folder.read(path))
    check_version(fields, folder.locate(path))
    return fields
