"""Lowering the true objective of a partition of a blocked graph, within size limits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.kernels.moves import BOUNDARY, GAINING, LOOSE
from eigencut.partition.cuts import Clusters, measure
from eigencut.refinement import bands
from eigencut.refinement.bands import Sweep
from eigencut.refinement.search import Effort, search

__all__ = ["Effort", "Refinement"]

# Up to this many entries, cycles on the whole graph take next to no time.
_SMALL = 500_000
# A cut within this factor of its lower bound has the right clusters, with a few nodes misplaced.
NEAR_BOUND = 1.5
# A partition is sharp if under this share of its boundary nodes could move at little or no loss.
# Searching only those takes a third of the time on planted partitions, for the same cut.
_SHARP = 0.02
# Sweeps go on while each gains this share. Bands are so many hops wide, so a boundary can move far.
_MOST_SWEEPS = 10
_SWEEP_GAIN = 0.002
_HOPS = 8
# Beyond so many passes over a small graph, a search gains under 0.1%.
_MOST_PASSES, _LEAST_BUDGET = 80, 5_000_000


@dataclass
class Refinement:
    """A partition with no empty cluster, which `run` improves."""

    level: WeightedGraph
    labels: NodeArray
    clusters: Clusters  # of `labels`, summed edge by edge
    values: list[float] = field(default_factory=list)  # after each cycle

    @classmethod
    def of(cls, level: WeightedGraph, labels: NodeArray, k: int) -> "Refinement":
        return cls(level, labels, measure(level, labels, k))

    @property
    def value(self) -> float:
        return self.clusters.value

    def violation(self, effort: Effort) -> float:
        return effort.limits.violation(self.clusters.weight)

    def run(self, others: Sequence[NodeArray], effort: Effort) -> None:
        """Bring `labels` within the size limits, whatever the cycles, and lower their value.

        The value rises only to meet the limits, and no cluster empties. A level that suits one task
        is searched there, with `others` as further starts, and stops as `search` says. Otherwise,
        or if few nodes can gain, bands are swept until a sweep gains under 0.2%, ten times
        at most.
        """
        level, within = self.level, not self.violation(effort)
        if within and (effort.cycles == 0 or self.value <= effort.floor):
            return
        if not level.suits_one_task(effort.task_entries):
            classes = self._boundary_classes()
            if not _is_sharp(classes[1]):
                warn_if_in_bands(level, effort)
            self._in_bands(*classes, effort)
        elif within and (sharp := self._classes_if_sharp(effort)):
            progress.chose("refinement", "nodes with a gain only", "hardly any other can move")
            self._in_bands(*sharp, effort)
        else:
            starts = [self.labels, *others]
            labels, self.values = level.in_one_task(_search, starts, self.clusters.k, effort)
            self.offer(labels, effort)
        self._enforce_limits(effort)

    def offer(self, labels: NodeArray, effort: Effort) -> bool:
        """Take these labels if they are closer to the limits, or as close and of lower value."""
        # The search updates its totals by differences, which lose digits if weights vary widely,
        # and blocks that move nodes at once may spoil one another's gains. So measure again.
        other = Refinement.of(self.level, labels, self.clusters.k)
        new, old = ((each.violation(effort), each.value) for each in (other, self))
        if is_better := new < old and other.clusters.size.all():
            self.labels, self.clusters = labels, other.clusters
        return bool(is_better)

    def sweep(self, plan: Sweep, effort: Effort, classes: NodeArray | None = None) -> bool:
        """One pass over the bands. Returns whether it improved the partition."""
        effort = replace(effort, seed=effort.seed + plan.turn)
        labels = bands.sweep(self.level, self.labels, self.clusters, classes, plan, effort)
        return self.offer(labels, effort)

    def _classes_if_sharp(self, effort: Effort) -> tuple[NodeArray, np.ndarray] | None:
        cheap = self.level.graph.nnz <= _SMALL or effort.cycles is not None
        if cheap or 0 < NEAR_BOUND * effort.floor < self.value:
            return None
        classes, counts = self._boundary_classes()
        return (classes, counts) if _is_sharp(counts) else None

    def _in_bands(self, classes: NodeArray | None, counts: np.ndarray, effort: Effort) -> None:
        sweeps = _MOST_SWEEPS if effort.cycles is None else effort.cycles
        # The two sides of a border between blocks take turns.
        turns, before = min(self.level.layout.blocks, 2), [self.value]
        for turn in range(sweeps):
            within = not self.violation(effort)
            sharp = within and _is_sharp(counts)
            if within and not counts[GAINING if sharp else LOOSE]:
                return
            plan = Sweep(LOOSE if within else BOUNDARY, 0 if sharp else _HOPS, turn)
            self.sweep(plan, replace(effort, cycles=1), classes)
            self.values.append(self.value)
            progress.advance((turn + 1) / sweeps, f"cut {self.value:.6g}")
            before = [*before, self.value] if within else [self.value]
            settled = len(before) > turns and self.value > (1 - _SWEEP_GAIN) * before[-turns - 1]
            if turn + 1 == sweeps or (effort.cycles is None and settled):
                return
            classes, counts = self._boundary_classes() if sharp else (None, counts)

    def _enforce_limits(self, effort: Effort) -> None:
        """One block at a time, so that each may use all the slack of the limits."""
        blocks, idle = self.level.layout.blocks, 0
        for turn in count():
            if not self.violation(effort) or idle == blocks:
                return
            before = self.violation(effort)
            self.sweep(Sweep(0, 0, turn, only_block=turn % blocks), replace(effort, cycles=0))
            idle = 0 if self.violation(effort) < before else idle + 1

    def _boundary_classes(self) -> tuple[NodeArray, np.ndarray]:
        classes = self.level.layout.keep(
            bands.boundary_classes(self.level, self.labels, self.clusters)
        )
        return classes, bands.count_boundary_classes(self.level, classes)


def _search(
    level: WeightedGraph, starts: list[np.ndarray], k: int, effort: Effort
) -> tuple[np.ndarray, list[float]]:
    budget = min(effort.budget, max(_MOST_PASSES * level.entries, _LEAST_BUDGET))
    return search(level.local(), starts, k, level.graph.signed, replace(effort, budget=budget))


def warn_if_in_bands(level: WeightedGraph, effort: Effort) -> None:
    if level.entries > effort.task_entries * level.layout.blocks:
        progress.chose("refinement", "in boundary bands", "a block does not fit one task's memory")
        progress.warn(
            "The graph was refined in boundary bands, as it does not fit one task's memory. That "
            "can be slower, and leave the cut a few percent higher. Raise compute.memory_limit to "
            "avoid it."
        )


def _is_sharp(counts: np.ndarray) -> bool:
    """`counts` are those of `bands.count_boundary_classes`."""
    return bool(counts[LOOSE] < _SHARP * counts[BOUNDARY])
