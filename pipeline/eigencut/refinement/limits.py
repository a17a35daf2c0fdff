"""Limits on the size of a cluster, and moving nodes until they hold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigencut.blocked.weighted import LocalGraph
from eigencut.kernels.gains import FEWEST, MOST, SIZE, Assignment, Rules
from eigencut.kernels.moves import shift

NO_SPARES = np.empty(0, np.int32)
# Clusters need room for this many typical nodes of a level, or its search can hardly move any.
_ROOM = 2
# A merged node is at most this share of a cluster, so that clusters of any size can be packed.
_GROUP_SHARE = 0.2
# Under the penalty, a cluster that wants to pass a limit passes it by about this share.
_OVERSHOOT = 0.04
# Rounds of diffusion between adjacent clusters. Any excess after them goes to wherever it fits.
_DIFFUSIONS = 30
# Sums of node weights that differ by this share are equal but for rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class SizeLimits:
    """Every cluster has a size from `fewest` to `most`: one number for all, or one for each."""

    fewest: Any = 0.0
    most: Any = np.inf
    unit: float = 1.0  # the mean size of a node of the graph

    @property
    def binding(self) -> bool:
        return bool(np.any(self.fewest > 0) or np.any(self.most < np.inf))

    def first(self, k: int) -> "SizeLimits":
        """For the first k clusters."""
        fewest, most = (each[:k] if np.ndim(each) else each for each in (self.fewest, self.most))
        return replace(self, fewest=fewest, most=most)

    def k_range(self, total: float) -> tuple[int, int]:
        """Bounds on the number of clusters that can hold so much. There must be a least size."""
        low, high = total / np.max(self.most), total / np.max(self.fewest)
        return max(int(np.ceil(low * (1 - _ROUNDING))), 1), int(high * (1 + _ROUNDING))

    def impose(self, totals: np.ndarray) -> None:
        totals[FEWEST], totals[MOST] = self.fewest, np.minimum(self.most, 2 * totals[SIZE].sum())

    def violation(self, sizes: np.ndarray) -> float:
        """The total amount by which the sizes are outside the limits."""
        distance = np.abs(sizes - np.clip(sizes, self.fewest, self.most))
        return float(distance[distance > _ROUNDING * sizes].sum())

    def penalty_weight(self, term: float) -> float:
        """The factor on a squared excess, if each cluster adds about `term` to the objective."""
        bounds = [float(np.mean(bound)) for bound in (self.fewest, self.most)]
        bounds = [bound for bound in bounds if 0 < bound < np.inf] or [1]
        return float(abs(term) / (_OVERSHOOT * bounds[0] * bounds[-1]))

    def largest_group(self, total: float, k: int) -> float:
        """The greatest size that coarsening may merge into one node."""
        return max(_GROUP_SHARE * total / k, 2 * self.unit) if self.binding else np.inf

    def loosened(self, total: float, typical: float, k: int) -> "SizeLimits":
        """Wide enough for a search among nodes of a `typical` size."""
        mean, room = total / k, _ROOM * typical
        lower = max(np.min(self.fewest) - (mean - room), 0)
        higher = max(mean + room - np.max(self.most), 0)
        return replace(self, fewest=np.maximum(self.fewest - lower, 0), most=self.most + higher)

    def loosened_for(self, size: np.ndarray, k: int) -> "SizeLimits":
        return self.loosened(size.sum(), float(np.median(size)), k) if self.binding else self

    def shared(self, sizes: np.ndarray, share: np.ndarray | float) -> "SizeLimits":
        """For one of several blocks that move nodes at once, each with a share of the slack."""
        fewest = sizes + share * (self.fewest - sizes) if np.any(self.fewest > 0) else self.fewest
        return replace(self, fewest=fewest, most=sizes + share * (self.most - sizes))


def enforce(
    level: LocalGraph, assignment: Assignment, limits: SizeLimits, connected: bool = False
) -> None:
    """Move nodes, at the least rise of the objective for each, until the limits hold.

    Nodes go to neighbouring clusters with room, then through full ones, and last to any cluster.
    With nodes of size 1, the last step cannot fail if the limits can be met at all. Clusters that
    are to stay `connected` do without it.
    """
    limits.impose(assignment.totals)
    sizes = assignment.totals[SIZE]
    for turn in range(_DIFFUSIONS):
        if not limits.violation(sizes):
            return
        seeds = np.flatnonzero(assignment.costs).astype(np.int32)
        if not shift(level, assignment, Rules(0.0, NO_SPARES, connected), seeds, turn > 0) and turn:
            break
    everyone = np.arange(len(level.mass), dtype=np.int32)
    while limits.violation(sizes) and not connected:
        is_short = sizes < assignment.totals[FEWEST]
        emptiest_first = np.lexsort((sizes - assignment.totals[MOST], ~is_short)).astype(np.int32)
        if not shift(level, assignment, Rules(0.0, emptiest_first), everyone, False):
            return
