"""The ids of the rows, and writing them to the store from where they are shelved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eigencut.kernels.id_sets import IdSet, members, no_bits
from eigencut.readers.edges import Ids
from eigencut.stages.ingest.numbering import IdRanges
from eigencut.stages.ingest.waves import Waves
from eigencut.store.columns import column_writers
from eigencut.store.spill import Segment, SpillStore
from eigencut.store.transaction import Manifest, Transaction

_UNITED = 16  # bitmaps in one task


@dataclass(frozen=True, eq=False)
class NodeIds:
    """Buckets hold the input's own ids if those are small integers, and otherwise rows."""

    count: int
    limit: int  # above all that the buckets hold
    bitmap: Segment | None  # of the small integers
    numbered: IdRanges | None

    @classmethod
    def of_ranges(cls, numbered: IdRanges) -> NodeIds:
        return cls(count := int(numbered.starts[-1]), count, None, numbered)

    @classmethod
    def of_bitmaps(cls, bitmaps: list[Segment], spill: SpillStore, waves: Waves) -> NodeIds:
        while True:
            groups = (bitmaps[i : i + _UNITED] for i in range(0, len(bitmaps), _UNITED))
            united = waves.run([partial(_united, group, spill) for group in groups])
            if len(united) == 1:
                return united[0]
            bitmaps = [own.bitmap for own in united if own.bitmap]

    @property
    def is_text(self) -> bool:
        return self.numbered is not None and not isinstance(self.numbered.splitters, np.ndarray)

    def in_buckets(self) -> IdSet:
        if self.bitmap:
            return IdSet.of_bits(self.bitmap.load())
        return IdSet.of_bits(~no_bits(self.count))

    def rows_before(self, bounds: np.ndarray) -> np.ndarray:
        """Of numbers as the buckets hold them."""
        return self.in_buckets().ranks(bounds.astype(np.int32)).astype(np.int64)

    def rows_up_to(self, highest: int) -> int:
        """How many of the ids, which are integers, are no higher."""
        if not self.numbered:
            return int(self.rows_before(np.array([min(highest + 1, self.limit)]))[0])
        number = int(self.numbered.splitters.searchsorted(highest, "right"))
        inside = self.numbered.ranges[number].load().searchsorted(highest, "right")
        return int(self.numbered.starts[number] + inside)

    def at(self, row: int) -> Any:
        if not self.numbered:
            return self.integers(row, row + 1)[0]
        number = int((starts := self.numbered.starts).searchsorted(row, "right")) - 1
        return self.numbered.ranges[number].load()[row - starts[number]]

    def integers(self, start: int, stop: int) -> Ids:
        if self.numbered:
            segments = [own.values for own in self.numbered.ranges]
            return _joined(segments, self.numbered.starts, start, stop)
        bits, before = self.in_buckets()
        first, last = before.searchsorted(start, "right") - 1, before.searchsorted(stop)
        return members(bits[first:last])[start - before[first] :][: stop - start] + 64 * first

    def writers(self, transaction: Transaction) -> list[partial[Manifest]]:
        if not (self.numbered and self.is_text):
            return column_writers(transaction, "ids", self.count, np.int64, self.integers)
        ranges, starts = self.numbered.ranges, self.numbered.starts
        bases = np.cumsum([0, *(own.text_bytes for own in ranges)])
        read_offsets = partial(_offsets, [own.offsets for own in ranges], starts, bases)
        read_text = partial(_joined, [own.values for own in ranges], bases)
        return [
            *column_writers(transaction, "id_offsets", self.count + 1, np.int64, read_offsets),
            *column_writers(transaction, "id_text", int(bases[-1]), np.uint8, read_text),
        ]


def _united(bitmaps: Sequence[Segment], spill: SpillStore) -> NodeIds:
    total = no_bits(0)
    for bits in (each.load() for each in bitmaps):
        total = np.pad(total, (0, max(len(bits) - len(total), 0)))
        total[: len(bits)] |= bits
    word = int(np.flatnonzero(total)[-1])
    limit = 64 * word + int(total[word]).bit_length()
    return NodeIds(int(np.bitwise_count(total).sum()), limit, spill.put("ids", total), None)


def _covering(starts: np.ndarray, start: int, stop: int) -> range:
    return range(int(starts.searchsorted(start, "right")) - 1, int(starts[:-1].searchsorted(stop)))


def _joined(segments: Sequence[Segment], starts: np.ndarray, start: int, stop: int) -> np.ndarray:
    numbers = _covering(starts, start, stop)
    values = np.concatenate([segments[number].load() for number in numbers])
    return values[start - starts[numbers.start] :][: stop - start]


def _offsets(
    segments: Sequence[Any], starts: np.ndarray, bases: np.ndarray, start: int, stop: int
) -> np.ndarray:
    numbers = _covering(starts, start, stop)
    own = [segments[number].load()[:-1] + bases[number] for number in numbers]
    return np.concatenate([*own, bases[-1:]])[start - starts[numbers.start] :][: stop - start]
