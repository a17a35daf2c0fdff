"""Node ids, which are either int64 in NumPy or text in Arrow, and their dictionary encoding."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count, pairwise
from typing import TYPE_CHECKING

import numpy as np

from eigencut.arrow import as_arrow, from_numpy, string_array, text_buffers, to_mask, to_numpy
from eigencut.kernels import hashing
from eigencut.readers.edges import Ids
from eigencut.store.spill import Segment, SpillStore

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class SpilledIds:
    values: Segment  # the integers, or the bytes of the text
    offsets: Segment | None  # where each text starts
    count: int
    text_bytes: int = 0

    @classmethod
    def put(cls, spill: SpillStore, topic: str, ids: Ids) -> SpilledIds:
        if isinstance(ids, np.ndarray):
            return cls(spill.put(topic, ids), None, len(ids))
        offsets, text = text_buffers(ids)
        return cls(spill.put(topic, text), spill.put(topic, offsets), len(ids), len(text))

    @classmethod
    def put_slices(
        cls, spill: SpillStore, topic: str, ids: Ids, cuts: np.ndarray
    ) -> list[SpilledIds]:
        counts = np.diff(cuts).tolist()
        if isinstance(ids, np.ndarray):
            segments = spill.put_slices(topic, ids, cuts.tolist())
            return [cls(own, None, count) for own, count in zip(segments, counts, strict=True)]
        offsets, text = text_buffers(ids)
        own = np.concatenate([offsets[a : b + 1] - offsets[a] for a, b in pairwise(cuts)])
        starts = spill.put_slices(topic, own, (cuts + np.arange(len(cuts))).tolist())
        texts = spill.put_slices(topic, text, offsets[cuts].tolist())
        return list(map(cls, texts, starts, counts, np.diff(offsets[cuts]).tolist()))

    def load(self) -> Ids:
        if self.offsets is None:
            return self.values.load()
        return string_array(self.offsets.load(), self.values.load())


def as_text(ids: Ids) -> pa.Array:
    return as_arrow(ids).cast("large_string")


def are_equal(first: Ids, second: Ids) -> np.ndarray:
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first == second
    import pyarrow.compute as pc

    return to_mask(pc.equal(as_text(first), as_text(second)))


def ascending_order(ids: Ids) -> np.ndarray:
    if isinstance(ids, np.ndarray):
        return np.argsort(ids)
    import pyarrow.compute as pc

    return to_numpy(pc.sort_indices(ids), np.int64)


def ranges_of(ids: Ids, splitters: Ids) -> np.ndarray:
    """How many of the ascending splitters are not above each id."""
    if isinstance(splitters, np.ndarray):
        return splitters.searchsorted(ids, "right")
    hashing.search_texts(
        *text_buffers(as_text(ids)), *text_buffers(splitters), found := np.empty(len(ids), np.int64)
    )
    return found


def encode(columns: Sequence[Ids]) -> tuple[Ids, np.ndarray]:
    """The distinct ids by first appearance, and the code of each id that is listed."""
    if all(isinstance(ids, np.ndarray) for ids in columns):
        return _encode_by_hashing(columns, sum(map(len, columns)))
    return _encode_text([as_text(ids) for ids in columns])


def _encode_text(columns: Sequence[pa.Array]) -> tuple[pa.Array, np.ndarray]:
    cuts = np.cumsum([0, *map(len, columns)])
    # Two ids that share a hash are found out by the comparison, and parted by another seed.
    for seed in count():
        _, codes = _encode_by_hashing((_hashes(column, seed) for column in columns), cuts[-1])
        shares = np.split(codes, cuts[1:-1])
        ids = _first_appearances(columns, shares)
        known = text_buffers(ids)
        pairs = zip(columns, shares, strict=True)
        if all(hashing.texts_match(*text_buffers(column), own, *known) for column, own in pairs):
            break
    return ids, codes


def _hashes(column: pa.Array, seed: int) -> np.ndarray:
    keys = np.empty(len(column), np.int64)
    hashing.hash_texts(*text_buffers(column), seed, keys)
    return keys


def _first_appearances(columns: Sequence[pa.Array], shares: list[np.ndarray]) -> pa.Array:
    import pyarrow as pa

    parts, highest = [], -1
    for column, codes in zip(columns, shares, strict=True):
        running = np.maximum.accumulate(np.concatenate([[highest], codes], dtype=np.int32))
        parts.append(column.take(from_numpy(np.flatnonzero(running[1:] > running[:-1]))))
        highest = running[-1]
    return pa.concat_arrays(parts)


def _encode_by_hashing(columns: Iterable[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys by first appearance, and the codes."""
    table, known = np.zeros((2**10, 2), np.int64), 0
    codes, start = np.empty(length, np.int32), 0
    for keys in columns:
        done = 0
        while True:
            done, known = hashing.number_keys(keys, done, table, known, codes[start:])
            if done == len(keys):
                break
            distinct, slots = _keys_in(table, known), 2 * len(table)
            del table  # before the next is made
            table = np.zeros((slots, 2), np.int64)
            hashing.number_keys(distinct, 0, table, 0, np.empty(known, np.int32))
        start += len(keys)
    return _keys_in(table, known), codes


def _keys_in(table: np.ndarray, known: int) -> np.ndarray:
    keys = np.empty(known + 1, np.int64)
    keys[table[:, 1]] = table[:, 0]
    return keys[1:]
