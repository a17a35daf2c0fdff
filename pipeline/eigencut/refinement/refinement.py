"""Lowering the true objective of a partition of a blocked graph, within size limits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from eigencut import progress
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import task
from eigencut.coarsening.levels import BlockedLevel
from eigencut.coarsening.local import gathered
from eigencut.errors import InputError
from eigencut.kernels.moves import BOUNDARY, GAINING, LOOSE
from eigencut.partition.cuts import Clusters, Objective, measure
from eigencut.refinement import windows
from eigencut.refinement.search import Effort, search

__all__ = ["Effort", "Refinement"]

# Up to this many entries, cycles on the whole graph are too cheap to be worth avoiding.
_SMALL = 500_000
# A cut within this factor of its lower bound has the right clusters, if not every right node.
NEAR_BOUND = 1.5
# A partition is sharp if less than this share of its boundary is loosely placed.
_SHARP = 0.02
# Sweeps over windows go on while each gains this share. Their rings let a boundary move far.
_MOST_SWEEPS = 10
_SWEEP_GAIN = 0.002
_HOPS = 8


@dataclass
class Refinement:
    """A partition with no empty cluster, which `run` improves."""

    graph: BlockedGraph
    objective: Objective
    degrees: np.ndarray
    labels: np.ndarray
    clusters: Clusters  # of `labels`, summed edge by edge
    values: list[float] = field(default_factory=list)  # after each cycle

    def __post_init__(self) -> None:
        self._k = len(self.clusters.size)
        mass = self.objective.mass(self.degrees)
        self._level = BlockedLevel.finest(self.graph, self.degrees, mass)

    @property
    def value(self) -> float:
        return self.clusters.value(self.objective)

    def run(self, others: Sequence[np.ndarray], effort: Effort) -> None:
        """Bring `labels` within the size limits, whatever the cycles, and lower their value.

        The value rises only to meet the limits, and no cluster empties. A graph that fits the
        window goes to one task, which stops as `search` says. Otherwise, or if only strays need a
        look, windows are swept until a sweep gains under 0.2%, ten times at most.

        Parameters
        ----------
        others : (N,) int32 arrays
            Partitions into as many clusters, as further starts on the whole graph.
        effort : Effort
        """
        effort.limits.check(self.graph.nodes, self._k)
        within = not effort.limits.violation(self.clusters.size)
        if within and (effort.cycles == 0 or self.value <= effort.floor):
            return
        if windows.entries_of(self.graph) > effort.window:
            grades = self._grades()
            if not _is_sharp(grades):
                say_windowed()
            self._in_windows(grades, effort)
        elif within and (sharp := self._grades_if_sharp(effort)) is not None:
            progress.chose("refinement", "strays only", "nearly every node is firmly placed")
            self._in_windows(sharp, effort)
        else:
            starts = [self.labels, *others]
            whole = task(search, gathered(self._level), starts, self._k, self.graph.signed, effort)
            ((labels, self.values),) = self.graph.runtime.compute(whole)
            self.offer(labels, effort)
        if effort.limits.violation(self.clusters.size):
            self.offer(windows.enforce_limits(self._level, self.labels, effort), effort)
        if effort.limits.violation(self.clusters.size):
            raise InputError(
                "The size limits could not be met, as some weights are too small to count beside "
                "the others. Remove the lightest edges, or widen the limits."
            )

    def offer(self, labels: np.ndarray, effort: Effort) -> bool:
        """Take these labels if they are closer to the limits, or as close and of lower value."""
        # The search updates its totals by differences, which lose digits if weights span many.
        clusters, violation = measure(self.graph, labels, self._k), effort.limits.violation
        new, old = ((violation(c.size), c.value(self.objective)) for c in (clusters, self.clusters))
        if new < old:
            self.labels, self.clusters = labels, clusters
        return new < old

    def _grades_if_sharp(self, effort: Effort) -> np.ndarray | None:
        cheap = self.graph.nnz <= _SMALL or effort.cycles is not None
        if cheap or 0 < NEAR_BOUND * effort.floor < self.value:
            return None
        grades = self._grades()
        return grades if _is_sharp(grades) else None

    def _in_windows(self, grades: np.ndarray, effort: Effort) -> None:
        sweeps = _MOST_SWEEPS if effort.cycles is None else effort.cycles
        for done in range(1, sweeps + 1):
            before, within = self.value, not effort.limits.violation(self.clusters.size)
            sharp = within and _is_sharp(grades)
            if within and grades.max() < (GAINING if sharp else LOOSE):
                return
            chosen = grades >= (LOOSE if within else BOUNDARY)
            turn = replace(effort, seed=effort.seed + done)
            hops = 0 if sharp else _HOPS
            self.offer(windows.sweep(self._level, self.labels, chosen, hops, turn), effort)
            self.values.append(self.value)
            progress.advance(done / sweeps, f"cut {self.value:.6g}")
            settled = within and self.value > (1 - _SWEEP_GAIN) * before
            if done == sweeps or (effort.cycles is None and settled):
                return
            grades = self._grades()

    def _grades(self) -> np.ndarray:
        totals = windows.totals_of(self._level, self.labels, self.clusters)
        return windows.grade(self._level, self.labels, totals)


def say_windowed() -> None:
    progress.chose("refinement", "in windows", "the graph does not fit one task's memory")
    progress.warn(
        "The graph was refined in windows, as it does not fit one task's memory. That can be "
        "slower, and leave the cut a few percent higher. Raise compute.memory_limit to avoid it."
    )


def _is_sharp(grades: np.ndarray) -> bool:
    """Whether nearly all of the boundary is firmly placed, so that only the rest needs a look."""
    return bool(np.count_nonzero(grades >= LOOSE) < _SHARP * np.count_nonzero(grades))
