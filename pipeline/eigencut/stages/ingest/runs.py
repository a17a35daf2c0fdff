"""The first pass: parse the input into runs of edges.

A run whose ids are small integers goes straight into buckets. Any other waits with a dictionary of
its own ids, until all are numbered. A bucket holds the rows whose ids have the same leading bits,
so a task can fill its buckets before anything is known of the rest of the input.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from eigencut.kernels import assemble
from eigencut.kernels.csr import unit_weights
from eigencut.kernels.id_sets import no_bits
from eigencut.kernels.rows import offsets
from eigencut.readers.bipartite import Sides
from eigencut.readers.edges import EdgeBatch, Ids, Part
from eigencut.readers.values import select
from eigencut.stages.ingest.budget import Budget, in_groups
from eigencut.stages.ingest.ids import SpilledIds, are_equal, encode
from eigencut.store.spill import Segment, SpillStore

Edges = tuple[np.ndarray, np.ndarray, np.ndarray]  # int64 ends, and the weights if there are any

TOPIC = "runs"
_SAMPLE = 256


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
        spilled = spill.put("shares", weights, cuts) if weights.size else None
        return cls(low, shift, cuts, spill.put("shares", keys, cuts), spilled)

    def entries_before(self, ids: np.ndarray) -> np.ndarray:
        """Of ids at which a bucket starts, or which lie beyond all."""
        return self.cuts[np.minimum(-(self.low - ids >> self.shift), len(self.cuts) - 1)]

    def share(self, start: int, stop: int) -> Share:
        weights = self.weights.rows(start, stop) if self.weights else None
        return Share(stop - start, self.keys.rows(start, stop), weights, self.common_weight)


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


class Dictionary(NamedTuple):
    """Distinct ids."""

    ids: SpilledIds
    sample: Ids

    @classmethod
    def put(cls, spill: SpillStore, ids: Ids) -> Dictionary:
        rows = np.linspace(0, len(ids) - 1, min(len(ids), _SAMPLE)).astype(np.int64)
        return cls(SpilledIds.put(spill, TOPIC, ids), select(ids, rows))


class Span(NamedTuple):
    """The rows of a run that come from one partition of a window, on one day."""

    partition: int
    day: int
    start: int
    stop: int


@dataclass(frozen=True, eq=False)
class CodedRun:
    ends: Callable[[], np.ndarray]  # loads all sources and then all targets, as dictionary codes
    weights: Callable[[], np.ndarray]
    spans: Sequence[Span] = ()


@dataclass
class Tally:
    """What was seen and dropped."""

    counts: Counter[str] = field(default_factory=Counter)
    sides: Sides = field(default_factory=Sides)
    rows: Counter[int] = field(default_factory=Counter)  # by day, also outside the window

    def add(self, other: Tally) -> None:
        self.counts.update(other.counts)
        self.sides.merge(other.sides)
        self.rows.update(other.rows)


@dataclass
class Parsed:
    """The runs of some parts, in order."""

    buckets: list[Buckets] = field(default_factory=list)
    bitmaps: list[Segment] = field(default_factory=list)  # of the ids of each bucketed run
    coded: list[CodedRun] = field(default_factory=list)
    dictionaries: list[Dictionary] = field(default_factory=list)  # of each coded run
    # By partition. An input without a window has only the number 0.
    tallies: dict[int, Tally] = field(default_factory=lambda: defaultdict(Tally))

    @classmethod
    def joined(cls, parts: Iterable[Parsed]) -> Parsed:
        total = cls()
        for part in parts:
            total.buckets += part.buckets
            total.bitmaps += part.bitmaps
            total.coded += part.coded
            total.dictionaries += part.dictionaries
            for partition, tally in part.tallies.items():
                total.tallies[partition].add(tally)
        return total

    def add_coded(
        self, batches: list[EdgeBatch], spill: SpillStore, spans: Sequence[Span] = ()
    ) -> None:
        """Make a run of the batches, and empty the list to free them."""
        columns = [batch.weight for batch in batches if batch.weight is not None]
        weights = np.concatenate(columns, dtype=np.float64) if columns else unit_weights()
        ends = [batch.source for batch in batches] + [batch.target for batch in batches]
        del columns, batches[:]
        ids, codes = encode(ends)
        del ends
        self.dictionaries.append(Dictionary.put(spill, ids))
        loaders = spill.put(TOPIC, codes).load, spill.put(TOPIC, weights).load
        self.coded.append(CodedRun(*loaders, spans))


def read_runs(
    parts: Sequence[Part], small: int, bits: int, budget: Budget, spill: SpillStore
) -> Parsed:
    """Runs whose ids all lie from 0 to below `small` are put into 2^bits buckets."""
    parsed, read = Parsed(), (batch for part in parts for batch in part.batches())
    for batches in gathered(short_batches(read, budget.run_bytes, parsed.tallies[0]), budget):
        if all(_are_small(ids, small) for batch in batches for ids in batch[:2]):
            buckets, seen = fill_buckets([_edges(batch) for batch in batches], bits, spill)
            parsed.buckets.append(buckets)
            parsed.bitmaps.append(spill.put(TOPIC, seen))
        else:
            parsed.add_coded(batches, spill)
        batches.clear()
    return parsed


def _are_small(ids: Ids, small: int) -> bool:
    return isinstance(ids, np.ndarray) and ids.view(np.uint64).max() < small


def gathered(batches: Iterator[EdgeBatch], budget: Budget) -> Iterator[list[EdgeBatch]]:
    def run_bytes(batch: EdgeBatch) -> int:
        is_text = not isinstance(batch.source, np.ndarray)
        return budget.run_bytes if is_text else budget.integer_run_bytes

    return in_groups(batches, _bytes_in, run_bytes)


def short_batches(
    batches: Iterable[EdgeBatch], run_bytes: int, tally: Tally
) -> Iterator[EdgeBatch]:
    """Batches that are not empty, and cut up if the reader's are longer than a run."""
    for batch in batches:
        tally.counts.update(batch.counts or {})
        if len(batch.source):
            tally.sides.add(batch)
            tally.counts.update(_dropped(batch), entries=len(batch.source))
            yield from _cut_up(batch, run_bytes)
        if batch.lone is not None and (count := len(batch.lone)):
            # A self loop enters its node and is dropped.
            weight = None if batch.weight is None else np.ones(count)
            yield from _cut_up(EdgeBatch(batch.lone, batch.lone, weight), run_bytes)


def _dropped(batch: EdgeBatch) -> dict[str, int]:
    is_loop = are_equal(batch.source, batch.target)
    zeros = 0 if batch.weight is None else np.count_nonzero((batch.weight == 0) & ~is_loop)
    return {"self_loops": int(np.count_nonzero(is_loop)), "zero_weights": int(zeros)}


def _cut_up(batch: EdgeBatch, run_bytes: int) -> Iterator[EdgeBatch]:
    length = len(batch.source)
    step = max(length * run_bytes // _bytes_in(batch), 1)
    for rows in (slice(start, start + step) for start in range(0, length, step)):
        weight = None if batch.weight is None else batch.weight[rows]
        yield EdgeBatch(batch.source[rows], batch.target[rows], weight)


def _bytes_in(batch: EdgeBatch) -> int:
    # Text counts its ids as if they were integers too: short ones cost as much to hash.
    text = sum(ids.nbytes for ids in batch[:2] if not isinstance(ids, np.ndarray))
    return text + len(batch.source) * (16 if batch.weight is None else 24)


def _edges(batch: EdgeBatch) -> Edges:
    return batch.source, batch.target, unit_weights() if batch.weight is None else batch.weight
