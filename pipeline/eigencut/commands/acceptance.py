"""A folder of dated results: their names and order, which were accepted, and which are deleted."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

from eigencut.config.load import dated_paths
from eigencut.config.model import Config
from eigencut.config.types import as_paths, as_timedelta
from eigencut.errors import EigencutError
from eigencut.store.folders import (
    Folder,
    enclosing,
    identity,
    is_inside,
    remove_partial_files,
    storage_errors,
)
from eigencut.store.housekeeping import prune
from eigencut.store.records import parse_object, read_versioned, versioned
from eigencut.store.results import MANIFEST, MARK, POINTER, remove_result

# In a result that passed a limit on change.
HELD_BACK = "held-back.json"
# Ends the name of such a result if its date already has an accepted one.
HELD_BACK_SUFFIX = "-held-back"
# Says whether a result was accepted. It is the first file of its folder, and starts out saying no,
# so only the results of 1.0 and 1.1 lack it.
RECORD = ".eigencut-dated.json"
# The lowest unused cluster numbers. No summary can tell them, since old days are redone or deleted.
NUMBERS = ".eigencut-numbers.json"
# The key in `history` that limits each of a summary's `changes`.
LIMITS = {"nodes": "max_node_change", "edges": "max_edge_change", "moved": "max_moved"}

_DAY = r"([0-9]{4}-[0-9]{2}-[0-9]{2})"
# A result is named by the date of its data, or without one by the start of its run.
_BY_DATE = re.compile(rf"{_DAY}({HELD_BACK_SUFFIX})?")
BY_START = re.compile(rf"{_DAY}T([0-9]{{6}})Z(?:-([0-9]+))?")


def dated_names(root: Folder) -> list[str]:
    """The newest first. A folder that a user has named by a date is left out."""
    names = root.names()
    by_date = list(filter(_BY_DATE.fullmatch, names))
    dates = root.each(lambda name: read_record(root / name).get("date"), by_date)
    own = [name for name, day in zip(by_date, dates, strict=True) if day == name[:10]]
    return sorted([*own, *filter(BY_START.fullmatch, names)], key=order, reverse=True)


def order(name: str) -> tuple[int, str, int]:
    """A sort key. A run without a date counts as one on the data of the day before its start."""
    with suppress(ValueError):
        if match := BY_START.fullmatch(name):
            return date.fromisoformat(match[1]).toordinal() - 1, match[2], int(match[3] or 1)
        if match := _BY_DATE.fullmatch(name):
            return date.fromisoformat(match[1]).toordinal(), "end of day", bool(match[2])
    return 0, "", 0


def name_by_start(root: Folder) -> str:
    """Sorts after every other name of its second, also after some of those were deleted."""
    stamp = datetime.now(UTC).strftime("%Y-%m-%dT%H%M%SZ")
    # The pointer's folder may be gone, and a new one of its name would pass for the latest.
    names = [*root.names(), str(read_versioned(root, POINTER).get("folder"))]
    taken = [order(name)[2] for name in names if name.startswith(stamp)]
    return f"{stamp}-{max(taken) + 1}" if taken else stamp


def record(folder: Folder, **fields: Any) -> None:
    """Change some fields of a result's record: `accepted`, `date` and `signature`."""
    folder.make()
    folder.write(RECORD, [versioned(**read_record(folder) | fields)])


def read_record(folder: Folder) -> dict[str, Any]:
    return read_versioned(folder, RECORD)


def recorded(folder: Folder) -> bool | None:
    """Whether the record says accepted. None if there is no record that can be read."""
    return read_record(folder).get("accepted")


def is_accepted(folder: Folder) -> bool:
    """Whether a folder holds a whole result that was within the limits on change."""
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
    name = read_versioned(root, POINTER).get("folder")
    if isinstance(name, str) and is_inside(name):
        if MARK in root.names(name):
            return name, None
        return None, f"{POINTER} names {name}, which is gone or has no {MARK}"
    if POINTER in (names := root.names()):
        return None, f"{POINTER} is damaged"
    if any(_was_judged(root / name, name) for name in names):
        return None, f"{POINTER} is gone"
    return None, None


def record_latest(root: Folder) -> None:
    """Its run may have ended between two writes, or somebody may have pointed to it by hand."""
    name, _ = find_latest(root)
    if name and recorded(root / name) is False:
        record(root / name, accepted=True)


def _was_judged(folder: Folder, name: str) -> bool:
    """Whether a dated run ended in this folder, which may have been renamed since."""
    with suppress(PermissionError):  # Not ours, such as lost+found.
        files = folder.names()
        if RECORD in files:
            return HELD_BACK in files or recorded(folder) is not False
        if MANIFEST in files:
            written_to = parse_object(folder.read(MARK)).get("config", {}).get("output", name)
            return bool(BY_START.fullmatch(written_to.rpartition("/")[2]))
    return False


def unused_numbers(root: Folder, *summaries: Mapping[str, Any]) -> dict[int, int]:
    """By a level's offset from the kept one, the lowest number above those of all results."""
    unused = {
        int(offset): n for offset, n in read_versioned(root, NUMBERS).get("unused", {}).items()
    }
    for summary in summaries:
        levels = summary.get("levels") or [{**summary, "kept": True}]
        kept = [level["kept"] for level in levels].index(True)
        for offset, level in enumerate(levels, -kept):
            unused[offset] = max(unused.get(offset, 0), level.get("next_number") or 0)
    return unused


def reserve_numbers(root: Folder, *summaries: Mapping[str, Any]) -> None:
    root.write(NUMBERS, [versioned(unused=unused_numbers(root, *summaries))])


def remove_unfinished(root: Folder) -> list[str]:
    """Remove what killed and failed runs left. Returns warnings. Only for the sole writer."""

    def remove(name: str) -> None:
        files = (root / name).names()
        if MARK not in files and (MANIFEST not in files or recorded(root / name) is False):
            remove_result(root, name, HELD_BACK)

    try:
        with storage_errors(root.url, "output"):
            remove_partial_files(root)
            root.each(remove, dated_names(root))
            for name in root.names():  # Half of a swap, under 1.0 or 1.1.
                if name.endswith(".eigencut-exchange") and BY_START.match(name, 1):
                    root.remove(name)
    except EigencutError as error:
        return [f"What unfinished runs left was not deleted: {error}"]
    return []


def tidy(config: Config, root: Folder, kept: tuple[str, str] | None) -> Iterator[str]:
    """Yields warnings, as the run itself has succeeded.

    Results go only once a new one is accepted. Then `kept` names the latest and the new one.
    """
    history = config.history
    try:
        if kept and history.keep:
            with storage_errors(root.url, "output"):
                for name in _surplus(root, kept[0], history.keep):
                    if name not in kept and not _is_needed(root / name, config):
                        remove_result(root, name, HELD_BACK)
    except EigencutError as error:
        yield f"Old results were not deleted: {error}"
    try:
        if history.cache_max_age or history.cache_max_size is not None:
            age = as_timedelta(history.cache_max_age) if history.cache_max_age else None
            prune(config.store, age, history.cache_max_size)
    except EigencutError as error:
        yield f"The cache was not trimmed: {error}"


def _surplus(root: Folder, latest: str, keep: int) -> list[str]:
    """All that is older than the last result kept. Only accepted results count."""
    # The latest comes first even if the clock was set back.
    names = [latest, *(name for name in dated_names(root) if name != latest)]
    for place, name in enumerate(names, 1):
        keep -= name == latest or is_accepted(root / name)
        if not keep:
            return names[place:]
    return []


def _is_needed(folder: Folder, config: Config) -> bool:
    """Whether the config itself reads from it."""
    earlier = filter(None, (config.start_from, config.align_to))
    read = enclosing(*earlier, *as_paths(config.input.path), *dated_paths(config).values())
    return identity(folder.url) in read
