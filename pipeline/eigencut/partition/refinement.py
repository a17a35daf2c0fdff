"""Lowering the true objective of a partition. It never raises it and never empties a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from dask.delayed import Delayed

from eigencut import progress
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import task
from eigencut.kernels.csr import Csr
from eigencut.kernels.moves import Level
from eigencut.partition import windows
from eigencut.partition.cuts import Clusters, Objective, measure
from eigencut.partition.search import search

# Up to this many entries, cycles on the whole graph are too cheap to be worth avoiding.
_SMALL = 500_000
_MAX_ROUNDS = 10


@dataclass(frozen=True)
class Effort:
    cycles: int | None  # None: while they pay
    window: int  # most entries that one task may hold
    floor: float = 0.0  # no partition has a lower value
    seed: int = 0
    least: np.ndarray | None = None  # mass that each cluster must keep


@dataclass
class Refinement:
    graph: BlockedGraph
    objective: Objective
    degrees: np.ndarray
    labels: np.ndarray
    clusters: Clusters  # of `labels`, summed edge by edge
    values: list[float] = field(default_factory=list)  # after each cycle

    def __post_init__(self) -> None:
        self._k = len(self.clusters.size)
        self._mass = self.objective.mass(self.degrees)

    @property
    def value(self) -> float:
        return self.clusters.value(self.objective)

    def run(self, others: Sequence[np.ndarray], effort: Effort) -> None:
        """Refine `labels`. The other partitions serve as further starts."""
        if effort.cycles == 0 or self.value <= effort.floor:
            return
        fits = self.graph.nnz + 4 * self.graph.nodes <= effort.window
        cheap = self.graph.nnz <= _SMALL or effort.cycles is not None
        grades = None if fits and cheap else self._grades()
        if grades is None or (fits and not _is_sharp(grades)):
            level = task(_level, self.graph.whole(), self.degrees, self._mass)
            labels, self.values = self._search(level, [self.labels, *others], effort, effort.cycles)
            self._keep_if_lower(labels)
        else:
            self._in_windows(grades, effort)

    def _in_windows(self, grades: np.ndarray, effort: Effort) -> None:
        rounds = effort.cycles or _MAX_ROUNDS
        for done in range(1, rounds + 1):
            before, sharp = self.value, _is_sharp(grades)
            if grades.max() < (windows.GAINING if sharp else windows.LOOSE):
                return
            loose = grades >= windows.LOOSE
            for nodes in windows.windows_around(
                self.graph, loose, self.labels, effort.window, not sharp
            ):
                self._in_window(nodes, effort)
            self.values.append(self.value)
            progress.advance(done / rounds, f"cut {self.value:.6g}")
            if done == rounds or (effort.cycles is None and self.value > 0.998 * before):
                return
            grades = self._grades()

    def _in_window(self, nodes: np.ndarray, effort: Effort) -> None:
        group = windows.window_groups(nodes, self.labels, self._k)
        start = np.empty(group.max() + 1, np.int32)
        start[group] = self.labels
        level = windows.contracted(self.graph, group, self.degrees, self._mass)
        self._keep_if_lower(self._search(level, [start], effort, cycles=1)[0][group])

    def _search(
        self, level: Delayed, starts: list[np.ndarray], effort: Effort, cycles: int | None
    ) -> tuple[np.ndarray, list[float]]:
        seed = effort.seed + len(self.values)
        settings = self._k, self.graph.signed, effort.least, cycles, effort.floor, seed
        return self.graph.runtime.compute(task(search, level, starts, *settings))[0]

    def _keep_if_lower(self, labels: np.ndarray) -> None:
        # The search updates its totals by differences, which lose digits if weights span many.
        clusters = measure(self.graph, labels, self._k)
        if clusters.value(self.objective) < self.value:
            self.labels, self.clusters = labels, clusters

    def _grades(self) -> np.ndarray:
        totals = np.vstack([self.clusters.totals(self.objective), np.zeros(self._k)])
        return windows.grade(self.graph, self.degrees, self._mass, self.labels, totals)


def _is_sharp(grades: np.ndarray) -> bool:
    """Whether nearly all of the boundary is firmly placed, so that only the rest needs a look."""
    return bool(np.count_nonzero(grades >= windows.LOOSE) < 0.02 * np.count_nonzero(grades))


def _level(W: Csr, diagonal: np.ndarray, mass: np.ndarray) -> Level:
    return Level(*W, diagonal, mass)
