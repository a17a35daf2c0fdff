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
from eigencut.stages.ingest.runs import TOPIC, CodedRun, Dictionary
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


class Renumbering(NamedTuple):
    """From the places in one dictionary to the rows of the graph."""

    order: Segment | None  # see `_Divided`
    ranks: Sequence[Segment]  # of its ids within each range
    starts: np.ndarray  # of the ranges

    def load(self) -> np.ndarray:
        pairs = zip(self.ranks, self.starts.tolist(), strict=False)
        rows = np.concatenate([own.load() + start for own, start in pairs])
        if self.order:
            rows[self.order.load()] = rows.copy()
        return rows


def number_runs(
    runs: list[CodedRun], bits: int, budget: Budget, spill: SpillStore, waves: Waves
) -> tuple[list[Buckets], IdRanges]:
    """The runs in buckets, with rows for their ids. The list is emptied, to free them."""
    renumberings, ids = number_ids([run.dictionary for run in runs], budget, spill, waves)
    calls = [
        partial(_deal, run.ends, run.weights, rows, bits, spill)
        for run, rows in zip(runs, renumberings, strict=True)
    ]
    del runs[:], renumberings
    return waves.run(calls, 0.5, 0.65, "grouping edges by node"), ids


def number_ids(
    dictionaries: Sequence[Dictionary], budget: Budget, spill: SpillStore, waves: Waves
) -> tuple[list[Renumbering], IdRanges]:
    splitters = _splitters(dictionaries, budget)
    if len(splitters):
        divided = waves.run([partial(_divide, own.ids, splitters, spill) for own in dictionaries])
    else:
        divided = [_Divided([own.ids], None) for own in dictionaries]
    by_range = zip(*(own.slices for own in divided), strict=True)
    is_text = not isinstance(splitters, np.ndarray)
    merged = waves.run([partial(_merge, slices, is_text, spill) for slices in by_range])
    ids = IdRanges([own for own, _ in merged], splitters)
    check_count(int((starts := ids.starts)[-1]))
    pairs = zip(divided, zip(*(ranks for _, ranks in merged), strict=True), strict=True)
    return [Renumbering(own.order, ranks, starts) for own, ranks in pairs], ids


def _splitters(dictionaries: Sequence[Dictionary], budget: Budget) -> Ids:
    """They cut the dictionaries into even ranges: one for each slot, or more if memory is short."""
    size = sum(table_bytes(own.ids.count, own.ids.text_bytes) for own in dictionaries)
    count = max(min(budget.slots, size // _LEAST_TABLE), math.ceil(size / budget.task_bytes))
    sample = join_ids([own.sample for own in dictionaries])
    lengths = [len(own.sample) for own in dictionaries]
    weights = np.repeat(np.divide([own.ids.count for own in dictionaries], lengths), lengths)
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
    ends: Segment, weights: Segment, rows: Renumbering, bits: int, spill: SpillStore
) -> Buckets:
    source, target = rows.load().astype(np.int64)[ends.load()].reshape(2, -1)
    return deal([(source, target, weights.load())], bits, spill)[0]
