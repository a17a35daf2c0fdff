"""Numbering ids that are not small integers, by a sample sort of the runs' dictionaries.

Rows follow the ids in ascending order, so that no cut of the input shows in them. Each task merges
one range of ids, and no process holds them all.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from eigencut.kernels.rows import offsets
from eigencut.readers.edges import Ids
from eigencut.readers.values import join_ids, select
from eigencut.stages.ingest.buckets import Buckets, deal
from eigencut.stages.ingest.budget import Budget, check_count, table_bytes
from eigencut.stages.ingest.dictionary import encode
from eigencut.stages.ingest.ids import ShelvedIds, as_text, ascending_order, ranges_of, ranks_in
from eigencut.stages.ingest.runs import TOPIC, CodedRun
from eigencut.stages.ingest.waves import Waves
from eigencut.store.spill import Segment, SpillStore

# A table of fewer bytes than this is not worth a task of its own.
_LEAST_TABLE = 2**24


@dataclass(frozen=True, eq=False)
class IdRanges:
    """All ids, in ranges that begin at the splitters."""

    ranges: list[ShelvedIds]
    splitters: Ids

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *(own.count for own in self.ranges)])


class _Divided(NamedTuple):
    """A run's dictionary, by range."""

    slices: list[ShelvedIds]
    order: Segment | None  # the place in the dictionary of each id of the slices


def number_runs(
    runs: list[CodedRun], bits: int, budget: Budget, spill: SpillStore, waves: Waves
) -> tuple[list[Buckets], IdRanges]:
    """The runs in buckets, with rows for their ids. The list is emptied, to free them."""
    splitters = _splitters(runs, budget)
    if len(splitters):
        divided = waves.run([partial(_divide, run.ids, splitters, spill) for run in runs])
    else:
        divided = [_Divided([run.ids], None) for run in runs]
    by_range = zip(*(own.slices for own in divided), strict=True)
    is_text = not isinstance(splitters, np.ndarray)
    merged = waves.run([partial(_merge, slices, is_text, spill) for slices in by_range])
    ids = IdRanges([own for own, _ in merged], splitters)
    check_count(int((starts := ids.starts)[-1]))
    by_run = zip(runs, divided, zip(*(ranks for _, ranks in merged), strict=True), strict=True)
    calls = [
        partial(_deal, run.ends, run.weights, own.order, ranks, starts, bits, spill)
        for run, own, ranks in by_run
    ]
    del runs[:], divided, by_range, merged, by_run
    return waves.run(calls, 0.5, 0.65, "grouping edges by node"), ids


def _splitters(runs: Sequence[CodedRun], budget: Budget) -> Ids:
    """They cut the dictionaries into even ranges: one for each slot, or more if memory is short."""
    size = sum(table_bytes(run.ids.count, run.ids.text_bytes) for run in runs)
    count = max(min(budget.slots, size // _LEAST_TABLE), math.ceil(size / budget.task_bytes))
    sample = join_ids([run.sample for run in runs])
    lengths = [len(run.sample) for run in runs]
    weights = np.repeat(np.divide([run.ids.count for run in runs], lengths), lengths)
    order = ascending_order(sample)
    reached = np.cumsum(weights[order])
    places = np.unique(reached.searchsorted(reached[-1] * np.arange(1, count) / count))
    return select(sample, order[places])


def _divide(shelved: ShelvedIds, splitters: Ids, spill: SpillStore) -> _Divided:
    ranges = ranges_of(ids := shelved.load(), splitters)
    order = np.argsort(ranges.astype(np.min_scalar_type(len(splitters))), kind="stable")
    cuts = offsets(np.bincount(ranges, minlength=len(splitters) + 1))
    slices = ShelvedIds.put_slices(spill, TOPIC, select(ids, order), cuts)
    return _Divided(slices, spill.put(TOPIC, order.astype(np.int32)))


def _merge(
    slices: Sequence[ShelvedIds], is_text: bool, spill: SpillStore
) -> tuple[ShelvedIds, list[Segment]]:
    """The ids of one range in ascending order, and for each slice the ranks of its own."""
    ids, codes = encode([as_text(own.load()) if is_text else own.load() for own in slices])
    order, cuts = ascending_order(ids), np.cumsum([0, *(own.count for own in slices)])
    ranks = spill.put_slices(TOPIC, ranks_in(order)[codes], cuts.tolist())
    return ShelvedIds.put(spill, "ids", select(ids, order)), ranks


def _deal(
    ends: Segment,
    weights: Segment,
    order: Segment | None,
    ranks: Sequence[Segment],
    starts: np.ndarray,
    bits: int,
    spill: SpillStore,
) -> Buckets:
    rows = np.concatenate([own.load() + start for own, start in zip(ranks, starts, strict=False)])
    if order:
        rows[order.load()] = rows.copy()
    source, target = rows[ends.load()].reshape(2, -1)
    return deal([(source, target, weights.load())], bits, spill)[0]
