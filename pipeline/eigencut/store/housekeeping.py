"""Listing and trimming a store, which is safe while runs use it."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from eigencut.store.folders import open_folder, storage_errors
from eigencut.store.layout import CONDEMNED, LAST_USE, Store, started_ns
from eigencut.store.leases import held_names
from eigencut.store.records import RECORD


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
    last_use = datetime.fromtimestamp(started_ns(attempt) / 1e9, UTC)
    with suppress(ValueError, OverflowError):
        last_use = datetime.fromtimestamp(float(folder.read(LAST_USE) or b""), UTC)
    _, stage, key, _ = attempt.split("/")
    complete = RECORD in sizes and CONDEMNED not in sizes
    return Listed(stage, key, folder.url, sum(sizes.values()), last_use, attempt in held, complete)
