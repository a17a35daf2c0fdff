"""Limits on the number of nodes in a cluster, and moving nodes until they hold."""

from dataclasses import dataclass

import numpy as np

from eigencut.coarsening.grouping import ANY_SIZE
from eigencut.errors import InputError
from eigencut.kernels.gains import SIZE, Assignment, Level, Rules
from eigencut.kernels.moves import shift

NO_SPARES = np.empty(0, np.int32)
# Clusters need room for this many typical nodes of a level, or its search can hardly move any.
_ROOM = 2
# A merged node is at most this share of a cluster, so that clusters of any size can be packed.
_GRAIN = 0.2
# The penalty holds a cluster about this share beyond a limit that it presses against.
_GIVE = 0.04
# An excess travels one cluster a round. What is left after these goes straight to where it fits.
_DIFFUSIONS = 30


@dataclass(frozen=True)
class SizeLimits:
    """Every cluster has from `fewest` to `most` nodes."""

    fewest: int = 1
    most: int | None = None

    @property
    def binding(self) -> bool:
        return self.fewest > 1 or self.most is not None

    def check(self, nodes: int, k: int) -> None:
        if not k * self.fewest <= nodes <= k * (self.most or nodes):
            raise InputError(
                f"{k:,} clusters of {self.fewest:,} to {self.most or nodes:,} nodes cannot hold "
                f"exactly {nodes:,}. Widen the size limits, or change k."
            )

    def rules(self, spare: np.ndarray = NO_SPARES, penalty_weight: float = 0.0) -> Rules:
        return Rules(
            int(self.fewest), min(int(self.most or ANY_SIZE), ANY_SIZE), penalty_weight, spare
        )

    def violation(self, sizes: np.ndarray) -> int:
        """The nodes too many and too few, over all clusters."""
        return int(np.abs(sizes - np.clip(sizes, self.fewest, self.most)).sum())

    def penalty_weight(self, term: float) -> float:
        """The penalty on the squared excess, among clusters whose terms are about `term`."""
        bounds = [bound for bound in (self.fewest, self.most) if bound and bound > 1] or [1]
        return abs(term) / (_GIVE * bounds[0] * bounds[-1])

    def grain(self, nodes: int, k: int) -> int:
        """The most nodes that coarsening may merge into one."""
        return max(int(_GRAIN * nodes / k), 2) if self.binding else ANY_SIZE

    def loosened(self, size: np.ndarray, k: int) -> "SizeLimits":
        """Wide enough for a search among nodes that stand for `size` nodes each."""
        if not self.binding:
            return self
        mean, room = size.sum() / k, _ROOM * np.median(size)
        most = self.most and max(self.most, int(np.ceil(mean + room)))
        return SizeLimits(max(min(self.fewest, int(mean - room)), 1), most)


def enforce(level: Level, assignment: Assignment, limits: SizeLimits) -> None:
    """Move nodes, at the least rise of the objective for each, until the limits hold.

    Nodes go to neighbouring clusters with room, then through full ones, and last to any cluster.
    With nodes of size 1, the last step cannot fail if the limits can be met at all.
    """
    sizes = assignment.totals[SIZE]
    for turn in range(_DIFFUSIONS):
        if not limits.violation(sizes):
            return
        seeds = np.flatnonzero(assignment.costs).astype(np.int32)
        if not shift(level, assignment, limits.rules(), seeds, turn > 0) and turn:
            break
    everyone = np.arange(len(level.mass), dtype=np.int32)
    while limits.violation(sizes):
        smallest_first = np.argsort(sizes, kind="stable").astype(np.int32)
        if not shift(level, assignment, limits.rules(smallest_first), everyone, False):
            return
