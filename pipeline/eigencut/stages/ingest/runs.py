"""The first pass: parse the input into runs of edges.

A run whose ids are small integers goes straight into buckets. Any other waits with a dictionary of
its own ids, until all are numbered.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from eigencut.kernels.csr import unit_weights
from eigencut.readers.bipartite import Sides
from eigencut.readers.edges import EdgeBatch, Ids, Part
from eigencut.readers.values import select
from eigencut.stages.ingest.buckets import Buckets, fill_buckets
from eigencut.stages.ingest.budget import Budget
from eigencut.stages.ingest.ids import SpilledIds, are_equal, encode
from eigencut.store.spill import Segment, SpillStore

TOPIC = "runs"
_SAMPLE = 256


class BucketedRun(NamedTuple):
    buckets: Buckets
    seen: Segment  # a bitmap of its ids


class Dictionary(NamedTuple):
    """Distinct ids."""

    ids: SpilledIds
    sample: Ids

    @classmethod
    def put(cls, spill: SpillStore, ids: Ids) -> Dictionary:
        rows = np.linspace(0, len(ids) - 1, min(len(ids), _SAMPLE)).astype(np.int64)
        return cls(SpilledIds.put(spill, TOPIC, ids), select(ids, rows))


@dataclass(frozen=True, eq=False)
class CodedRun:
    dictionary: Dictionary
    ends: Segment  # all sources and then all targets, as places in the dictionary
    weights: Segment


@dataclass
class Parsed:
    """The runs of some parts in order, and the tallies of what was seen and dropped."""

    bucketed: list[BucketedRun] = field(default_factory=list)
    coded: list[CodedRun] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    sides: Sides = field(default_factory=Sides)

    def add(self, other: Parsed) -> None:
        self.bucketed += other.bucketed
        self.coded += other.coded
        self.counts.update(other.counts)
        self.sides.merge(other.sides)


def read_runs(
    parts: Sequence[Part], small: int, bits: int, budget: Budget, spill: SpillStore
) -> Parsed:
    """Runs whose ids all lie from 0 to below `small` are put into 2^bits buckets."""
    parsed, read = Parsed(), (batch for part in parts for batch in part.batches())
    for batches in gathered(short_batches(read, budget.run_bytes, parsed), budget):
        if all(_are_small(ids, small) for batch in batches for ids in batch[:2]):
            buckets, seen = fill_buckets([_edges(batch) for batch in batches], bits, spill)
            parsed.bucketed.append(BucketedRun(buckets, spill.put(TOPIC, seen)))
        else:
            parsed.coded.append(coded_run(batches, spill))
        batches.clear()
    return parsed


def _are_small(ids: Ids, small: int) -> bool:
    return isinstance(ids, np.ndarray) and ids.view(np.uint64).max() < small


def gathered(batches: Iterator[EdgeBatch], budget: Budget) -> Iterator[list[EdgeBatch]]:
    run, size = list[EdgeBatch](), 0
    for batch in batches:
        is_text = not isinstance(batch.source, np.ndarray)
        most = budget.run_bytes if is_text else budget.integer_run_bytes
        if run and size + _bytes_in(batch) > most:
            yield run
            run, size = [], 0
        run.append(batch)
        size += _bytes_in(batch)
    if run:
        yield run


def short_batches(
    batches: Iterable[EdgeBatch], run_bytes: int, parsed: Parsed
) -> Iterator[EdgeBatch]:
    """Batches that are not empty, and cut up if the reader's are longer than a run."""
    for batch in batches:
        parsed.counts.update(batch.counts or {})
        if len(batch.source):
            parsed.sides.add(batch)
            parsed.counts.update(_dropped(batch), entries=len(batch.source))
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


def _edges(batch: EdgeBatch) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return batch.source, batch.target, unit_weights() if batch.weight is None else batch.weight


def coded_run(batches: list[EdgeBatch], spill: SpillStore) -> CodedRun:
    """Make a run of the batches, and empty the list to free them."""
    columns = [batch.weight for batch in batches if batch.weight is not None]
    weights = np.concatenate(columns, dtype=np.float64) if columns else unit_weights()
    ends = [batch.source for batch in batches] + [batch.target for batch in batches]
    del columns, batches[:]
    ids, codes = encode(ends)
    del ends
    return CodedRun(Dictionary.put(spill, ids), spill.put(TOPIC, codes), spill.put(TOPIC, weights))
