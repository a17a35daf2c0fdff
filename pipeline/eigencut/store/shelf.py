"""Where arrays wait between tasks: in memory while they fit, and otherwise in the draft."""

from __future__ import annotations

import threading
import uuid
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from eigencut.store.checksums import Checksum, checksum, read_checked
from eigencut.store.draft import Draft
from eigencut.store.entry import bytes_of
from eigencut.store.folders import open_folder, storage_errors


@dataclass(frozen=True, eq=False, slots=True)
class Held:
    array: np.ndarray

    def load(self) -> np.ndarray:
        return self.array


@dataclass(frozen=True, slots=True)
class Spilled:
    url: str
    path: str
    offset: int
    expected: Checksum
    shape: tuple[int, ...]
    dtype: np.dtype

    def load(self) -> np.ndarray:
        array = np.empty(self.shape, self.dtype)
        with read_checked(open_folder(self.url), self.path, self.expected, self.offset) as reader:
            reader.fill(bytes_of(array))
        return array


Parcel: TypeAlias = Held | Spilled


class Shelf:
    """Holds up to `room` bytes in this process. A copy sent to a worker holds nothing."""

    def __init__(self, draft: Draft, room: int) -> None:
        self._draft = draft
        self._room = room
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Shelf, (self._draft, 0)

    def put(self, topic: str, array: np.ndarray) -> Parcel:
        return self.put_slices(topic, array, [0, len(array)])[0]

    def put_slices(self, topic: str, array: np.ndarray, cuts: Sequence[int]) -> list[Parcel]:
        """One parcel for each stretch between cuts, which run from 0 to the array's length."""
        if self._reserve(array.nbytes):
            owner = array.base if isinstance(array.base, np.ndarray) else array
            weakref.finalize(owner, self._release, array.nbytes)
            return [Held(array[start:stop]) for start, stop in pairwise(cuts)]
        # A fresh name, so that a task which is repeated never shares a file with its first try.
        path = f"spill/{topic}/{uuid.uuid4().hex}"
        with storage_errors(self._draft.url):
            self._draft.folder.write(path, [bytes_of(array)])
        parcels: list[Parcel] = []
        offset = 0
        for part in (array[start:stop] for start, stop in pairwise(cuts)):
            expected = checksum(bytes_of(part))
            parcels.append(
                Spilled(self._draft.url, path, offset, expected, part.shape, part.dtype)
                if len(part)
                else Held(part.copy())
            )
            offset += part.nbytes
        return parcels

    def clear(self, topic: str = "") -> None:
        """Remove the files of one topic, or all."""
        with storage_errors(self._draft.url):
            self._draft.folder.remove(f"spill/{topic}".rstrip("/"))

    def _reserve(self, size: int) -> bool:
        with self._lock:
            if size > self._room:
                return False
            self._room -= size
            return True

    def _release(self, size: int) -> None:
        with self._lock:
            self._room += size
