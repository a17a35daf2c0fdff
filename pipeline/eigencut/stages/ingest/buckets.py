"""A radix sort of the entries by their rows, down to ranges of rows that one task can sort.

Ids are small integers here, which may have gaps. A bucket holds the rows whose ids have the same
leading bits, so a task can fill its buckets before anything is known of the rest of the input.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eigencut.kernels import assemble
from eigencut.kernels.csr import unit_weights
from eigencut.kernels.id_sets import no_bits
from eigencut.kernels.rows import offsets
from eigencut.store.spill import Segment, SpillStore

TOPIC = "shares"
# Filling more buckets at once would miss the processor's cache.
MOST_BITS = 11

Edges = tuple[np.ndarray, np.ndarray, np.ndarray]  # int64 ends, and the weights if there are any


class Share(NamedTuple):
    """Entries in the input's order. See `kernels/assemble.py` for their keys."""

    entries: int
    keys: Segment
    weights: Segment | None
    common_weight: float | None  # of all entries, in place of `weights`

    def load(self) -> tuple[np.ndarray, np.ndarray]:
        if self.common_weight is not None:
            return self.keys.load(), np.full(self.entries, self.common_weight)
        return self.keys.load(), self.weights.load() if self.weights else unit_weights()


@dataclass(frozen=True, eq=False)
class Buckets:
    """Bucket b has the rows from `low + (b << shift)` on, and the entries from `cuts[b]` on."""

    low: int
    shift: int
    cuts: np.ndarray
    keys: Segment
    weights: Segment | None
    common_weight: float | None = None

    @classmethod
    def put(
        cls, spill: SpillStore, low: int, shift: int, cuts: np.ndarray, *arrays: np.ndarray
    ) -> Buckets:
        keys, weights = arrays
        spilled = spill.put(TOPIC, weights, cuts) if weights.size else None
        return cls(low, shift, cuts, spill.put(TOPIC, keys, cuts), spilled)

    def entries_before(self, ids: np.ndarray) -> np.ndarray:
        """Of ids at which a bucket starts, or which lie beyond all."""
        return self.cuts[np.minimum(-(self.low - ids >> self.shift), len(self.cuts) - 1)]

    def share(self, start: int, stop: int) -> Share:
        weights = self.weights.rows(start, stop) if self.weights else None
        return Share(stop - start, self.keys.rows(start, stop), weights, self.common_weight)


class RowRange(NamedTuple):
    """The rows whose ids are at least `low` and below `high`."""

    low: int
    high: int
    top: int  # the number of the first
    rows: int
    entries: int
    runs: Sequence[Buckets]

    def shares(self) -> list[Share]:
        ends = np.array([self.low, self.high])
        spans = ((run, run.entries_before(ends).tolist()) for run in self.runs)
        return [run.share(*span) for run, span in spans if span[0] < span[1]]


def fill_buckets(
    batches: Sequence[Edges], bits: int, spill: SpillStore
) -> tuple[Buckets, np.ndarray]:
    """The entries in up to 2^bits buckets, without loops and zeros, and a bitmap of all ids."""
    highest = max(int(ids.max()) for edges in batches for ids in edges[:2])
    shift, seen = max(highest.bit_length() - bits, 0), no_bits(highest + 1)
    counts = np.zeros((highest >> shift) + 1, np.int64)
    for edges in batches:
        assemble.count_entries(*edges, shift, counts, seen)
    cuts = offsets(counts)
    keys, cursors = np.empty(cuts[-1], np.int64), cuts.copy()
    weights = np.empty(cuts[-1] if batches[0][2].size else 0)
    for edges in batches:
        assemble.scatter(*edges, shift, cursors, keys, weights)
    return Buckets.put(spill, 0, shift, cuts, keys, weights), seen


def split(
    low: int, high: int, shares: Sequence[Share], most: int, spill: SpillStore
) -> list[Buckets]:
    """Those rows in finer buckets, about `most` entries at a time."""
    shift = max((high - low - 1).bit_length() - MOST_BITS, 0)
    runs = []
    for group in _groups(shares, most):
        loaded = [(np.empty(0, np.int64), unit_weights()), *(share.load() for share in group)]
        keys, weights = map(np.concatenate, zip(*loaded, strict=True))
        bucket = ((keys >> 32) - low >> shift).astype(np.uint16)
        order, cuts = np.argsort(bucket, kind="stable"), offsets(np.bincount(bucket))
        arrays = keys[order], weights[order[: len(weights)]]
        runs.append(Buckets.put(spill, low, shift, cuts, *arrays))
    return runs


def _groups(shares: Sequence[Share], most: int) -> Iterator[list[Share]]:
    group, size = list[Share](), 0
    for share in shares:
        if group and size + share.entries > most:
            yield group
            group, size = [], 0
        group.append(share)
        size += share.entries
    yield group


def bucket_bounds(runs: Sequence[Buckets], low: int, high: int) -> np.ndarray:
    """The ids at which all of these runs can be divided."""
    return np.append(np.arange(low, high, 1 << max(run.shift for run in runs)), high)


def row_ranges(
    runs: Sequence[Buckets], bounds: np.ndarray, rows: np.ndarray, capacity: int
) -> list[RowRange]:
    """Of about equal size. `rows` precede each bound. Only one bucket can exceed the capacity."""
    entries = np.sum([run.entries_before(bounds) for run in runs], axis=0)
    sizes, cuts = entries + rows, [0]  # A row costs something even when it is empty.
    while left := int(sizes[-1] - sizes[cuts[-1]]):
        # A little more than an even share, since a cut falls short by part of a bucket.
        share = min(1.05 * left / math.ceil(left / capacity), capacity)
        start = int(sizes.searchsorted(sizes[cuts[-1]], "right")) - 1
        cuts.append(max(int(sizes.searchsorted(sizes[start] + share, "right")) - 1, start + 1))
    found = []
    for first, last in pairwise(cuts):
        first = int(sizes.searchsorted(sizes[first], "right")) - 1
        figures = *bounds[[first, last]], rows[first], rows[last] - rows[first]
        low, high, top, count = map(int, figures)
        found.append(RowRange(low, high, top, count, int(entries[last] - entries[first]), runs))
    return found
