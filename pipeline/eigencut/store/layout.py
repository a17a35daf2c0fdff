"""Where things are in a store, and how an attempt is removed while other runs go on."""

from __future__ import annotations

import re
import time
import uuid
from collections.abc import Iterator

from eigencut.store.folders import open_folder
from eigencut.store.leases import Lease, held_names
from eigencut.store.records import RECORD, check_version, parse_object, versioned

MARKER = "eigencut-store.json"
LAST_USE = "last-use"
CONDEMNED = "condemned"

_STEP = re.compile(r"\w[\w.-]*")
# Nothing is ever removed from a folder unless its name has this form.
_ATTEMPT = re.compile(r"\d{20}-[0-9a-f]{16}")


class Store:
    """Attempts are named by their path in the store, `entries/STAGE/KEY/TIME-RANDOM`."""

    def __init__(self, url: str) -> None:
        self.folder = open_folder(url)
        self.leases = self.folder / "leases"

    def is_marked(self) -> bool:
        """Whether the folder says that it is a store. An unknown version is refused."""
        marker = parse_object(self.folder.read(MARKER))
        check_version(marker, f"the store {self.folder.url}")
        return "format_version" in marker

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
        stamp = max([time.time_ns(), *(started_ns(attempt) + 1 for attempt in earlier)])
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

    def remove(self, attempt: str) -> None:
        self.folder.remove(f"{attempt}/{RECORD}")
        self.folder.remove(attempt)
        self.folder.remove_if_empty(attempt.rpartition("/")[0])


def key_path(stage: str, key: str) -> str:
    if not (_STEP.fullmatch(stage) and _STEP.fullmatch(key)):
        raise ValueError(f"{stage!r} and {key!r} cannot name folders")
    return f"entries/{stage}/{key}"


def started_ns(attempt: str) -> int:
    return int(attempt.rpartition("/")[2].partition("-")[0])
