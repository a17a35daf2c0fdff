"""The folders of a store, and listing and pruning them while other runs use it."""

import os
import re
import time
import uuid
from collections.abc import Iterator, Set
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from xxhash import xxh3_128_hexdigest

from eigencut.store.folders import open_folder, storage_errors
from eigencut.store.leases import Lease, held_names
from eigencut.store.records import RECORD, read_versioned, versioned

MARKER = "eigencut-store.json"
LAST_USE = "last-use"
CONDEMNED = "condemned"

_STEP = re.compile(r"\w[\w.-]*")
# Nothing is ever removed from a folder unless its name has this form.
_ATTEMPT = re.compile(r"\d{20}-[0-9a-f]{16}")
_ATTEMPT_PATH = re.compile(f"entries/{_STEP.pattern}/{_STEP.pattern}/{_ATTEMPT.pattern}")
# The second lets the newest day be redone from the day before.
_DATES_KEPT = 2


class Store:
    """Attempts are named by their path in the store, `entries/STAGE/KEY/TIME-RANDOM`."""

    def __init__(self, url: str) -> None:
        self.folder = open_folder(url)
        self.leases = self.folder / "leases"

    def is_marked(self) -> bool:
        """Whether the folder says that it is a store. An unknown version is refused."""
        return "format_version" in read_versioned(self.folder, MARKER)

    def mark(self) -> None:
        self.folder.make()
        self.folder.write(MARKER, [versioned()])

    def attempts(self, stage: str, key: str) -> list[str]:
        """The attempts at one key, newest first."""
        parent = key_path(stage, key)
        names = filter(_ATTEMPT.fullmatch, self.folder.names(parent))
        return [f"{parent}/{name}" for name in sorted(names, reverse=True)]

    def all_attempts(self) -> Iterator[str]:
        for stage in filter(_STEP.fullmatch, self.folder.names("entries")):
            for key in filter(_STEP.fullmatch, self.folder.names(f"entries/{stage}")):
                yield from self.attempts(stage, key)

    def name_attempt(self, stage: str, key: str, earlier: list[str]) -> str:
        """A name that sorts after the earlier ones, even if this machine's clock is behind."""
        stamp = max([time.time_ns(), *(_started_ns(attempt) + 1 for attempt in earlier)])
        return f"{key_path(stage, key)}/{stamp:020d}-{uuid.uuid4().hex[-16:]}"

    def has(self, attempt: str, name: str) -> bool:
        return self.folder.read(f"{attempt}/{name}") is not None

    def remove_unless_held(self, attempt: str, own: Lease | None = None) -> bool:
        """Remove an attempt that no other live run holds.

        A reader takes its lease and then looks for the mark; this sets the mark and then looks
        for leases. So at least one of the two sees the other.
        """
        if attempt in held_names(self.leases, but=own):
            return False
        try:
            # An empty file, which a full disk still has room for.
            (self.folder / attempt).write(CONDEMNED, [])
        except FileNotFoundError:
            return False
        if attempt in held_names(self.leases, but=own):
            self.folder.remove(f"{attempt}/{CONDEMNED}")
            return False
        self.remove(attempt)
        return True

    def expire(self, series: str, date: str, used: Set[str]) -> None:
        """A series of dated runs keeps what it used on this date and on its two newest ones."""
        path = f"series/{xxh3_128_hexdigest(os.fsencode(series))}.json"
        by_date = read_versioned(self.folder, path).get("attempts", {})
        if finished := [attempt for attempt in used if self.has(attempt, RECORD)]:
            by_date[date] = sorted({*by_date.get(date, ()), *finished})
        recent = {date, *sorted(by_date)[-_DATES_KEPT:]}
        needed = {attempt for day in recent for attempt in by_date.get(day, ())}
        for day in by_date.keys() - recent:
            old = [each for each in by_date.pop(day) if each not in needed and self._exists(each)]
            if held := [attempt for attempt in old if not self.remove_unless_held(attempt)]:
                by_date[day] = held
        self.folder.write(path, [versioned(attempts=by_date)])

    def _exists(self, attempt: str) -> bool:
        return bool(_ATTEMPT_PATH.fullmatch(attempt) and self.folder.names(attempt))

    def remove(self, attempt: str) -> None:
        self.folder.remove(f"{attempt}/{RECORD}")
        self.folder.remove(attempt)
        self.folder.remove_if_empty(attempt.rpartition("/")[0])


def key_path(stage: str, key: str) -> str:
    if not (_STEP.fullmatch(stage) and _STEP.fullmatch(key)):
        raise ValueError(f"{stage!r} and {key!r} cannot name folders")
    return f"entries/{stage}/{key}"


def _started_ns(attempt: str) -> int:
    return int(attempt.rpartition("/")[2].partition("-")[0])


@dataclass(frozen=True)
class Listed:
    stage: str
    key: str
    url: str
    bytes: int
    last_use: datetime
    in_use: bool  # a live run holds it
    complete: bool  # False for one that is being written, or that a killed run left


def exists(url: str) -> bool:
    """Whether the store's folder is there. In object storage, that means holding a file."""
    folder = open_folder(url)
    with storage_errors(folder.url):
        return os.path.isdir(folder.url) or bool(folder.names())


def list_entries(url: str) -> list[Listed]:
    """Every entry, the most recently used first. Nothing is written or verified."""
    store = Store(url)
    with storage_errors(store.folder.url):
        return list(_survey(store).values())


def prune(
    url: str,
    older_than: timedelta | None = None,
    max_bytes: int | None = None,
    dry_run: bool = False,
) -> list[Listed]:
    """Remove what killed runs left, then entries unused for longer than `older_than`, then the
    least recently used until the store fits `max_bytes`. Entries in use always stay.
    """
    store, now = Store(url), datetime.now(UTC)
    removed = []
    with storage_errors(store.folder.url):
        entries = _survey(store)
        total = sum(entry.bytes for entry in entries.values())
        for attempt in sorted(entries, key=lambda a: (entries[a].complete, entries[a].last_use)):
            entry = entries[attempt]
            is_old = older_than is not None and now - entry.last_use > older_than
            is_excess = max_bytes is not None and total > max_bytes
            if entry.in_use or (entry.complete and not is_old and not is_excess):
                continue
            # A run may have finished it since the survey.
            if not entry.complete and _describe(store, attempt, set()).complete:
                continue
            if dry_run or store.remove_unless_held(attempt):
                removed.append(entry)
                total -= entry.bytes
        if not dry_run:
            held_names(store.leases, tidy=True)
    return removed


def _survey(store: Store) -> dict[str, Listed]:
    store.is_marked()  # Refuses an unknown version.
    # In this order, because a run takes its lease before it makes its folder.
    attempts = list(store.all_attempts())
    held = held_names(store.leases)
    entries = store.folder.each(lambda attempt: _describe(store, attempt, held), attempts)
    pairs = zip(attempts, entries, strict=True)
    return dict(sorted(pairs, key=lambda pair: pair[1].last_use, reverse=True))


def _describe(store: Store, attempt: str, held: set[str]) -> Listed:
    folder = store.folder / attempt
    sizes = folder.sizes()
    last_use = datetime.fromtimestamp(_started_ns(attempt) / 1e9, UTC)
    with suppress(ValueError, OverflowError):
        last_use = datetime.fromtimestamp(float(folder.read(LAST_USE) or b""), UTC)
    _, stage, key, _ = attempt.split("/")
    complete = RECORD in sizes and CONDEMNED not in sizes
    return Listed(stage, key, folder.url, sum(sizes.values()), last_use, attempt in held, complete)
