"""The stage cache: finds finished entries, and gives each new one a folder of its own."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from eigencut.store.entry import Entry, RunCalls, open_entry
from eigencut.store.folders import storage_errors
from eigencut.store.housekeeping import CONDEMNED, LAST_USE, Store, key_path
from eigencut.store.leases import Lease
from eigencut.store.records import RECORD
from eigencut.store.transaction import Transaction

# Long enough to outlast a stalled network and clocks that disagree.
LEASE_SECONDS = 600


class Cache:
    """One run's use of a store. What it finds or makes is safe from pruning until it exits."""

    def __init__(self, url: str) -> None:
        self._store = Store(url)
        self.url = self._store.folder.url
        self._damaged: set[str] = set()

    def __enter__(self) -> Cache:
        with storage_errors(self.url):
            if not self._store.is_marked():
                self._store.mark()
        self._lease = Lease(self._store.leases, LEASE_SECONDS)
        return self

    def __exit__(self, *error: object) -> None:
        self._lease.end()

    def find(self, stage: str, key: str, run: RunCalls | None = None) -> Entry | None:
        """The newest attempt at this key whose every file matches its checksum."""
        with storage_errors(self.url):
            for attempt in self._store.attempts(stage, key):
                if entry := self._take(attempt, stage, key, run):
                    return entry
        return None

    def attempts(self, stage: str, key: str) -> list[Entry]:
        """The finished ones, newest first. Only their `meta` is safe to read before `hold`."""
        with storage_errors(self.url):
            urls = [self._store.folder.locate(each) for each in self._store.attempts(stage, key)]
        return list(filter(None, map(open_entry, urls)))

    def hold(self, entry: Entry, run: RunCalls | None = None) -> bool:
        """Keep one of `attempts` from being pruned. False if it is gone or damaged."""
        with storage_errors(self.url):
            return bool(self._take(_attempt_of(entry), entry.record.stage, entry.record.key, run))

    def release(self, entry: Entry) -> None:
        self._lease.release(_attempt_of(entry))

    def expire(self, series: str, date: str) -> None:
        """Note this run's entries under its date, and remove those of its series' older dates."""
        with storage_errors(self.url):
            self._store.expire(series, date, self._lease.held)

    @contextmanager
    def transaction(self, stage: str, key: str) -> Iterator[Transaction]:
        """A new attempt, which is removed again unless it is committed."""
        with storage_errors(self.url):
            earlier = self._store.attempts(stage, key)
            self._clear_failures(earlier)
            attempt = self._store.name_attempt(stage, key, earlier)
            self._lease.hold(attempt)
            folder = self._store.folder / attempt
            try:
                folder.make()
            except FileNotFoundError:  # Another run removed the empty parent at that moment.
                folder.make()
        try:
            yield Transaction(folder.url, stage, key)
        finally:
            with suppress(OSError):  # It must not hide the cause; pruning collects what is left.
                if not self._store.has(attempt, RECORD):
                    self._store.remove(attempt)
                    self._lease.release(attempt)

    def discard(self, stage: str, key: str, keep: Entry | None = None) -> None:
        """Remove the attempts that this run made or found, unless another live run holds them."""
        with storage_errors(self.url):
            for attempt in self._lease.held:
                is_kept = keep is not None and keep.url == (self._store.folder / attempt).url
                if attempt.startswith(f"{key_path(stage, key)}/") and not is_kept:
                    self._store.remove_unless_held(attempt, own=self._lease)
                    self._lease.release(attempt)

    def _take(self, attempt: str, stage: str, key: str, run: RunCalls | None) -> Entry | None:
        folder = self._store.folder / attempt
        if not self._store.has(attempt, RECORD):
            return None
        was_held = attempt in self._lease.held
        self._lease.hold(attempt)
        if not self._store.has(attempt, CONDEMNED):
            entry = open_entry(folder.url)
            is_wanted = entry and (entry.record.stage, entry.record.key) == (stage, key)
            if entry and is_wanted and entry.is_sound(run):
                with suppress(OSError):  # It only orders pruning.
                    folder.write(LAST_USE, [f"{time.time()}\n".encode()])
                return entry
            self._damaged.add(attempt)
        if not was_held:
            self._lease.release(attempt)
        return None

    def _clear_failures(self, attempts: list[str]) -> None:
        """Make room: what a killed run left at this key may be as large as what comes now."""
        for attempt in attempts:
            if attempt in self._damaged or not self._store.has(attempt, RECORD):
                with suppress(PermissionError):  # Another user's.
                    self._store.remove_unless_held(attempt)


class ReadOnlyCache(Cache):
    """Finds entries without a lease and without verifying them. It has no transactions."""

    def __enter__(self) -> ReadOnlyCache:
        with storage_errors(self.url):
            self._store.is_marked()  # Refuses an unknown version.
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def find(self, stage: str, key: str, run: RunCalls | None = None) -> Entry | None:
        return next(iter(self.attempts(stage, key)), None)

    def discard(self, stage: str, key: str, keep: Entry | None = None) -> None:
        pass

    def transaction(self, stage: str, key: str) -> NoReturn:
        raise NotImplementedError


def _attempt_of(entry: Entry) -> str:
    return f"{key_path(entry.record.stage, entry.record.key)}/{entry.url.rpartition('/')[2]}"
