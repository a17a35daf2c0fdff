"""Repeated multilevel cycles on a graph in one process's memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from eigencut import progress
from eigencut.kernels.moves import Level, survey
from eigencut.partition.multilevel import Multilevel, value_of

# `auto` spends about this much work, in entries read, on cycles that gain little: a second or so.
_BUDGET = 25_000_000
# Beyond the budget, the share of the value that a cycle must gain to earn another.
_WORTH_MORE = 0.05
# Within it, the cycles in a row that may fail to gain a thousandth.
_PATIENCE = 60


@dataclass
class Search:
    """Keeps the best partition so far, and tries to lower it."""

    level: Level
    k: int
    multilevel: Multilevel
    labels: np.ndarray
    value: float
    values: list[float]  # at the start, and after each cycle

    def run(self, others: Sequence[np.ndarray], cycles: int | None, floor: float) -> None:
        """Run that many cycles, or while they pay. No partition lies below `floor`."""
        for _ in self._cycles(others):
            self.values.append(self.value)
            done = (len(self.values) - 1) / cycles if cycles else self.multilevel.work / _BUDGET
            progress.advance(done, f"cut {self.value:.6g}")
            if self.value <= floor or (done >= 1 if cycles else not self._pays()):
                return

    def _cycles(self, others: Sequence[np.ndarray]) -> Iterator[None]:
        """Yields after each cycle, for ever."""
        self._polish(self.labels.copy())
        yield
        # Where few cycles are affordable, the surest gains come first.
        while self.multilevel.work > _BUDGET / 8 and self._last_gain() > 0.01:
            self._polish(self.labels.copy())
            yield
        while self.multilevel.least is not None:
            self._polish(self.labels.copy())
            yield
        for turn in count():
            before = self.value
            if turn < len(others):
                child = others[turn].copy()
            else:
                child = self.labels.copy()
                if self.multilevel.split(self.level, child, self.k):
                    self.multilevel.cycle(self.level, child, self.k + 1, child.copy())
                    self.multilevel.merge(self.level, child, self.k + 1)
                    yield
            self._polish(child)
            yield
            if self.value == before:
                # The child lost as a whole. Its pieces stay intact here, so that the best
                # partition can adopt those that are better than its own.
                pieces = self.labels * np.int32(self.k) + child
                self._polish(self.labels.copy(), pieces)
                yield

    def _polish(self, labels: np.ndarray, keep_apart: np.ndarray | None = None) -> None:
        apart = labels.copy() if keep_apart is None else keep_apart
        value = self.multilevel.cycle(self.level, labels, self.k, apart)
        if value < self.value * (1 - 1e-12):
            self.labels, self.value = labels, value

    def _last_gain(self) -> float:
        return 1 - self.value / self.values[-2]

    def _pays(self) -> bool:
        if self.multilevel.work >= _BUDGET:
            return self._last_gain() >= _WORTH_MORE
        return len(self.values) <= _PATIENCE or self.value < 0.999 * self.values[-_PATIENCE]


def search(
    level: Level,
    starts: Sequence[np.ndarray],
    k: int,
    signed: bool,
    least: np.ndarray | None,
    cycles: int | None,
    floor: float,
    seed: int,
) -> tuple[np.ndarray, list[float]]:
    """Labels no worse than the first start, and the value after each cycle.

    If clusters must keep a `least` mass they also keep their identity: no other start is tried,
    and none is split or merged.
    """
    multilevel = Multilevel(signed, np.random.default_rng(seed), least)
    value = value_of(survey(level, starts[0], k)[0])
    state = Search(level, k, multilevel, starts[0], value, [value])
    state.run(starts[1:], cycles, floor)
    return state.labels, state.values[1:]
