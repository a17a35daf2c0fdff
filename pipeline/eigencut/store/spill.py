"""Where arrays wait between tasks: in memory while they fit, and otherwise in the store."""

from __future__ import annotations

import threading
import uuid
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from xxhash import xxh3_64_intdigest

from eigencut.store.folders import open_folder, storage_errors
from eigencut.store.records import bytes_of, damaged, read_into
from eigencut.store.transaction import Transaction


@dataclass(frozen=True, eq=False, slots=True)
class Held:
    array: np.ndarray

    def load(self) -> np.ndarray:
        return self.array

    def rows(self, start: int, stop: int) -> Held:
        return Held(self.array[start:stop])


@dataclass(frozen=True, eq=False, slots=True)
class Spilled:
    url: str
    path: str
    cuts: np.ndarray  # the rows of the file at which it can be divided, and its end
    digests: np.ndarray  # of the stretches between cuts
    empty: np.ndarray  # with the type and width of the rows

    def load(self) -> np.ndarray:
        array = np.empty((self.cuts[-1] - self.cuts[0], *self.empty.shape[1:]), self.empty.dtype)
        if array.size:
            folder, offset = open_folder(self.url), int(self.cuts[0]) * array[:1].nbytes
            read_into(folder, self.path, offset, bytes_of(array))
            if (_digests(array, self.cuts - self.cuts[0]) != self.digests).any():
                raise damaged(folder, self.path, "fails its checksum")
        return array

    def rows(self, start: int, stop: int) -> Spilled:
        """Both must be among the cuts that were given to `put`."""
        first, last = self.cuts.searchsorted(self.cuts[0] + np.array([start, stop]))
        return replace(self, cuts=self.cuts[first : last + 1], digests=self.digests[first:last])


def _digests(array: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    data, offsets = bytes_of(array), (cuts * array[:1].nbytes).tolist()
    return np.array([xxh3_64_intdigest(data[a:b]) for a, b in pairwise(offsets)], np.uint64)


Segment: TypeAlias = Held | Spilled


class SpillStore:
    """Holds up to `room` bytes in this process. A copy sent to a worker holds nothing."""

    def __init__(self, transaction: Transaction, room: int) -> None:
        self._transaction = transaction
        self._room = room
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return SpillStore, (self._transaction, 0)

    def put(self, topic: str, array: np.ndarray, cuts: Any = ()) -> Segment:
        """The segment can later be divided at the rows `cuts`."""
        if self._reserve(array.nbytes):
            owner = array.base if isinstance(array.base, np.ndarray) else array
            weakref.finalize(owner, self._release, array.nbytes)
            return Held(array)
        # A fresh name, so that a task which is repeated never shares a file with its first try.
        path = f"spill/{topic}/{uuid.uuid4().hex}"
        with storage_errors(self._transaction.url):
            self._transaction.folder.write(path, [bytes_of(array)])
        cuts = np.union1d(np.asarray(cuts, np.int64), [0, len(array)])
        return Spilled(self._transaction.url, path, cuts, _digests(array, cuts), array[:0].copy())

    def put_slices(self, topic: str, array: np.ndarray, cuts: Sequence[int]) -> list[Segment]:
        """One segment for each stretch between cuts."""
        whole = self.put(topic, array, cuts)
        return [whole.rows(start, stop) for start, stop in pairwise(cuts)]

    def clear(self, topic: str = "") -> None:
        """Remove the files of one topic, or all."""
        with storage_errors(self._transaction.url):
            self._transaction.folder.remove(f"spill/{topic}".rstrip("/"))

    def _reserve(self, size: int) -> bool:
        with self._lock:
            if size > self._room:
                return False
            self._room -= size
            return True

    def _release(self, size: int) -> None:
        with self._lock:
            self._room += size
