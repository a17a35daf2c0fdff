"""Repeated multilevel cycles on a level in one process's memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from eigencut import progress
from eigencut.hierarchy.local import merged
from eigencut.kernels.gains import SIZE, Level, Placement
from eigencut.partition import regrouping
from eigencut.partition.cycles import Mover, place, value_of
from eigencut.partition.limits import SizeLimits, enforce

# Beyond the budget, the share of the value that a cycle must gain to earn another.
_WORTH_MORE = 0.05
# Within it, the cycles in a row that may fail to gain a thousandth.
_PATIENCE = 60
# One split and one merge look at all pairs of clusters, and among more they change too little.
_MOST_TO_SWAP = 256
# One child in this many is made afresh, and the others by a split and a merge.
_FRESH_EVERY = 4


@dataclass(frozen=True)
class Effort:
    """What a refinement may spend, and what its answer must respect."""

    cycles: int | None  # None: while they pay
    window: int  # most entries that one task may hold, counting four for each node
    floor: float = 0.0  # no partition has a lower value
    seed: int = 0
    least: np.ndarray | None = None  # mass that each cluster must keep; the limits come first
    limits: SizeLimits = field(default_factory=SizeLimits)
    budget: int = 25_000_000  # entries to read in cycles that gain little: a second or so


class Search:
    """Keeps the best partition so far, and tries to lower it."""

    def __init__(self, level: Level, start: Placement, signed: bool, effort: Effort) -> None:
        self.level, self.best, self.effort = level, start, effort
        self.k = start.totals.shape[1]
        self.mover = Mover(signed, np.random.default_rng(effort.seed), effort.least)
        self.values = [value_of(start.totals)]  # at the start, and after each cycle

    def run(self, others: Sequence[np.ndarray]) -> None:
        cycles = self.effort.cycles
        for _ in self._cycles(others):
            self.values.append(value := value_of(self.best.totals))
            done = (
                (len(self.values) - 1) / cycles if cycles else self.mover.work / self.effort.budget
            )
            progress.advance(done, f"cut {value:.6g}")
            if value <= self.effort.floor or (done >= 1 if cycles else not self._pays()):
                return

    def _cycles(self, others: Sequence[np.ndarray]) -> Iterator[None]:
        """Yields after each cycle, for ever."""
        self._polish(self.best.labels)
        yield
        while self.effort.least is not None:
            self._polish(self.best.labels)
            yield
        for turn in count():
            # Where few cycles are affordable, the surest gains come first.
            while self.mover.work > self.effort.budget / 8 and self._last_gain() > 0.01:
                self._polish(self.best.labels)
                yield
            parent = self.best
            child = self._polish(others[turn]) if turn < len(others) else self._child(turn)
            yield
            yield from self._combine(parent if self.best is child else child)

    def _child(self, turn: int) -> Placement:
        level, k, limits, mover = self.level, self.k, self.effort.limits, self.mover
        if turn % _FRESH_EVERY == _FRESH_EVERY - 1 or k > _MOST_TO_SWAP:
            return self._offer(mover.afresh(level, k, limits))
        labels = self.best.labels.copy()
        mover.work += regrouping.REGIONS * len(level.indices) // k
        if regrouping.split(level, self.best._replace(labels=labels), mover.random):
            labels = mover.cycle(level, labels, k + 1, SizeLimits()).labels
            regrouping.merge(level, labels, k + 1)
        return self._polish(labels)

    def _combine(self, loser: Placement) -> Iterator[None]:
        """Let the best partition adopt the pieces of another that are better than its own."""
        pieces = regrouping.overlay(self.best.labels, loser.labels)
        limits, count = self.effort.limits, int(pieces.max()) + 1
        if count > self.k and not limits.binding:
            small = merged(self.level, pieces, count)
            labels = regrouping.absorb_worst(small, self.k)
            if value_of(place(small, labels, self.k).totals) < value_of(self.best.totals):
                self._offer(place(self.level, labels[pieces], self.k))
        self._offer(self.mover.cycle(self.level, self.best.labels, self.k, limits, pieces))
        yield

    def _polish(self, labels: np.ndarray) -> Placement:
        return self._offer(self.mover.cycle(self.level, labels, self.k, self.effort.limits))

    def _offer(self, placement: Placement) -> Placement:
        violation = self.effort.limits.violation
        new, old = (violation(p.totals[SIZE]) for p in (placement, self.best))
        if (new, value_of(placement.totals)) < (old, value_of(self.best.totals) * (1 - 1e-12)):
            self.best = placement
        return placement

    def _last_gain(self) -> float:
        return 1 - self.values[-1] / self.values[-2] if self.values[-2] else 0.0

    def _pays(self) -> bool:
        if self.mover.work >= self.effort.budget:
            return self._last_gain() >= _WORTH_MORE
        values = self.values[1:]
        return len(values) <= _PATIENCE or values[-1] < 0.999 * values[-_PATIENCE]


def search(
    level: Level, starts: Sequence[np.ndarray], k: int, signed: bool, effort: Effort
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
    start = place(level, starts[0].copy(), k)
    if effort.cycles == 0:
        enforce(level, start, effort.limits)
        return start.labels, []
    state = Search(level, start, signed, effort)
    state.run(starts[1:])
    return state.best.labels, state.values[1:]
