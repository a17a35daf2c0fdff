"""Repeated multilevel cycles on a graph in one task."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from operator import call
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.weighted import LocalGraph
from eigencut.coarsening.grouping import a_member, merged
from eigencut.kernels.gains import SIZE, Assignment
from eigencut.kernels.threads import in_parallel
from eigencut.partition.numbering import Overlap, completed
from eigencut.refinement.cycles import (
    REGIONS,
    LocalSearch,
    absorb_worst,
    assign,
    entries_of,
    merge,
    overlay,
    split,
    value_of,
)
from eigencut.refinement.limits import SizeLimits, enforce

# Once the budget is spent, cycles go on only while each lowers the value by this share.
_WORTH_MORE = 0.05
# Before that, they stop once so many in a row gain under 0.1% together.
_PATIENCE = 60
# Above so many clusters, splitting one and merging two costs too much and changes too little.
_MOST_TO_SWAP = 256
# Every other child is made from scratch with this many times the clusters, so that good clusters
# which the best partition lacks get refined boundaries, and can replace its own.
_MORE_CLUSTERS = 8
# The pool is the common refinement of recent partitions. It is worth searching only with at most so
# many pieces for each cluster, and at least so many nodes for each piece.
_POOL = 100
_PIECE_NODES = 10
# On a smaller graph, two threads would mostly wait for the interpreter's lock.
_PARALLEL_ENTRIES = 60_000


@dataclass(frozen=True)
class Effort:
    """What a refinement may spend, and what its answer must respect."""

    cycles: int | None  # None: while they pay
    task_entries: int  # the most that one task may hold, counting four for each node
    floor: float = 0.0  # no partition has a lower value
    seed: int = 0
    least: np.ndarray | None = None  # mass that each cluster must keep; the limits come first
    limits: SizeLimits = field(default_factory=SizeLimits)
    budget: int = 25_000_000  # entries to read in cycles that gain little: a second or so


class IteratedCycles:
    """Keeps the best partition so far, and tries to lower it."""

    def __init__(self, level: LocalGraph, start: Assignment, signed: bool, effort: Effort) -> None:
        self.level, self.best, self.effort = level, start, effort
        self.k = start.totals.shape[1]
        self.local = LocalSearch(signed, np.random.default_rng(effort.seed), effort.least)
        self.values = [value_of(start.totals)]  # at the start, and after each cycle
        self._entries = entries_of(level)
        self._most_pieces = min(_POOL * self.k, len(level.mass) // _PIECE_NODES)
        self._pool: np.ndarray | None = None

    def run(self, others: Sequence[np.ndarray]) -> None:
        cycles = self.effort.cycles
        for _ in self._cycles(others):
            self.values.append(value := value_of(self.best.totals))
            done = (
                (len(self.values) - 1) / cycles if cycles else self.local.work / self.effort.budget
            )
            progress.advance(done, f"cut {value:.6g}")
            if value <= self.effort.floor or (done >= 1 if cycles else not self._pays()):
                return

    def _cycles(self, others: Sequence[np.ndarray]) -> Iterator[None]:
        """Yields after each cycle, for ever."""
        self._v_cycle(self.best.labels)
        yield
        while self.effort.least is not None:
            self._v_cycle(self.best.labels)
            yield
        ahead: tuple[Assignment, LocalSearch] | None = None
        for turn in count():
            # Where few cycles are affordable, the surest gains come first.
            while (
                not ahead and self.local.work > self.effort.budget / 8 and self._last_gain() > 0.01
            ):
                self._v_cycle(self.best.labels)
                yield
            parent, before = self.best, self.local.work
            child = ahead[0] if ahead else self._child(turn, others, parent, self.local)
            self.local.work += ahead[1].work if ahead else 0
            if child.totals.shape[1] == self.k:
                self._offer(child)
            yield
            combine, ahead = partial(self._combine, parent if self.best is child else child), None
            if self._looks_ahead(self.local.work - before):
                local = self.local.forked()
                following = partial(self._child, turn + 1, others, self.best, local)
                both: list[Callable[[], Any]] = [following, combine]
                ahead = in_parallel(call, both)[0], local
            else:
                combine()
            yield

    def _looks_ahead(self, turn_work: int) -> bool:
        """Whether another thread should make the next child while this one is combined."""
        is_wanted = not self.effort.cycles and self.local.work + turn_work < self.effort.budget
        return is_wanted and self._entries >= _PARALLEL_ENTRIES

    def _child(
        self, turn: int, others: Sequence[np.ndarray], parent: Assignment, local: LocalSearch
    ) -> Assignment:
        level, k, limits = self.level, self.k, self.effort.limits
        if level.fixed.any():
            return local.v_cycle(level, self._guided(turn, parent.labels, local), k, limits)
        if turn < len(others):
            return local.v_cycle(level, others[turn], k, limits)
        if turn % 2 or k > _MOST_TO_SWAP:
            has_room = not limits.binding and 2 * _MORE_CLUSTERS * k <= self._most_pieces
            return local.from_scratch(level, _MORE_CLUSTERS * k if has_room else k, limits)
        labels = parent.labels.copy()
        local.work += REGIONS * len(level.indices) // k
        if split(level, parent._replace(labels=labels), local.random):
            labels = local.v_cycle(level, labels, k + 1, SizeLimits()).labels
            merge(level, labels, k + 1)
        return local.v_cycle(level, labels, k, limits)

    def _guided(self, turn: int, best: np.ndarray, local: LocalSearch) -> np.ndarray:
        """A partition made without the fixed nodes, which are then moved to their clusters."""
        level, k = self.level, self.k
        if turn % 2 and len(best) < _PIECE_NODES * k:
            labels = local.random.integers(k, size=len(best), dtype=np.int32)
        else:
            free = level._replace(fixed=level.fixed[:0])
            labels = local.from_scratch(free, k, self.effort.limits).labels
        numbers = completed(Overlap.of(labels[level.fixed], best[level.fixed]).matching(k))
        labels = np.where(level.fixed, best, numbers[labels]).astype(np.int32)
        return labels if np.bincount(labels, minlength=k).all() else best

    def _combine(self, loser: Assignment) -> None:
        """Let the best partition adopt the pieces of another that are better than its own."""
        pieces = overlay(self.best.labels, loser.labels)
        self._pick_from_pool(pieces)
        labels, apart = self.best.labels, overlay(self.best.labels, pieces)
        self._offer(self.local.v_cycle(self.level, labels, self.k, self.effort.limits, apart))

    def _pick_from_pool(self, pieces: np.ndarray) -> None:
        """Run cycles on the graph whose nodes are the pieces of the pool.

        Their boundaries are refined already, and there are so few that cycles cost little.
        """
        most = self._most_pieces
        pool = pieces if self._pool is None else overlay(self._pool, pieces)
        self._pool = pool = pool if pool.max() < most else pieces
        count = int(pool.max()) + 1
        if not self.k < count <= most or self.effort.limits.binding or self.level.fixed.any():
            return
        small = merged(self.level, pool, count)
        starts = [self.best.labels[a_member(pool, count)], absorb_worst(small, self.k)]
        effort = replace(self.effort, cycles=None, seed=self.local.seed(), budget=self._entries)
        inner = IteratedCycles(small, assign(small, starts[0], self.k), self.local.signed, effort)
        with progress.listening(progress.Listener()):
            inner.run(starts[1:])
        self.local.work += self._entries // 2 + inner.local.work
        if inner.values[-1] < inner.values[0]:
            self._offer(assign(self.level, inner.best.labels[pool], self.k))

    def _v_cycle(self, labels: np.ndarray) -> None:
        self._offer(self.local.v_cycle(self.level, labels, self.k, self.effort.limits))

    def _offer(self, assignment: Assignment) -> None:
        violation = self.effort.limits.violation
        new, old = (violation(p.totals[SIZE]) for p in (assignment, self.best))
        if (new, value_of(assignment.totals)) < (old, value_of(self.best.totals) * (1 - 1e-12)):
            self.best = assignment

    def _last_gain(self) -> float:
        return 1 - self.values[-1] / self.values[-2] if self.values[-2] else 0.0

    def _pays(self) -> bool:
        if self.local.work >= self.effort.budget:
            return self._last_gain() >= _WORTH_MORE
        values = self.values[1:]
        return len(values) <= _PATIENCE or values[-1] < 0.999 * values[-_PATIENCE]


def search(
    level: LocalGraph, starts: Sequence[np.ndarray], k: int, signed: bool, effort: Effort
) -> tuple[np.ndarray, list[float]]:
    """Lower the objective by multilevel cycles, from several starts and their combinations.

    Cycles are those of Walshaw (2004), and two partitions are combined by coarsening within both
    (Sanders and Schulz, 2012). If clusters must keep a `least` mass they also keep their identity:
    no other start is tried, and none is split or merged.

    Parameters
    ----------
    level : n nodes
    starts : (n,) int32 arrays
        Partitions into k clusters, none empty, the most promising first.
    effort : Effort
        It stops at the floor, or after `cycles`. Without that number it stops when 60 cycles gain
        under 0.1% together, or when the budget is spent and a cycle gains under 5%.

    Returns
    -------
    labels : (n,) int32 array
        As close to the size limits as the first start, and if no closer, of no higher value.
    values : list
        The value after each cycle.
    """
    start = assign(level, starts[0].copy(), k)
    if effort.cycles == 0:
        enforce(level, start, effort.limits)
        return start.labels, []
    state = IteratedCycles(level, start, signed, effort)
    state.run(starts[1:])
    return state.best.labels, state.values[1:]
