"""One multilevel cycle on a graph in one process's memory."""

from dataclasses import dataclass

import numpy as np

from eigencut.kernels.csr import Csr
from eigencut.kernels.moves import COST, LEAST, MASS, Level, grow_region, improve, survey
from eigencut.kernels.rows import contract
from eigencut.kernels.tally import tally_pairs
from eigencut.kernels.traversal import aggregate

_ROUNDS = 8
_PATIENCE = 40
_REGIONS = 4


def quotient(level: Level, group: np.ndarray, count: int) -> Level:
    """The graph of the groups, on which every partition keeps its value."""
    W, inside = contract(Csr(*level[:3]), group, group, count)
    return Level(*W, np.bincount(group, level.diagonal) - inside, np.bincount(group, level.mass))


def value_of(totals: np.ndarray) -> float:
    return float(np.sum(totals[COST] / totals[MASS]))


@dataclass
class Multilevel:
    signed: bool
    random: np.random.Generator
    least: np.ndarray | None = None  # mass that each cluster must keep
    work: int = 0  # entries read so far, roughly: a clock that is the same on every machine

    def cycle(self, level: Level, labels: np.ndarray, k: int, keep_apart: np.ndarray) -> float:
        """Coarsen, then move groups and nodes on the way back. Changes `labels` in place.

        Only nodes that agree in `keep_apart` are grouped, and it must refine `labels`.
        """
        nodes = len(labels)
        seed = int(self.random.integers(2**62))
        group, count = aggregate(*level[:3], level.mass, keep_apart, 0.0, seed)
        if count < 0.95 * nodes:
            member = np.empty(count, np.int32)
            member[group] = np.arange(nodes, dtype=np.int32)
            coarse = labels[member]
            self.cycle(quotient(level, group, count), coarse, k, keep_apart[member])
            labels[:] = coarse[group]
        return self.descend(level, labels, k)

    def descend(self, level: Level, labels: np.ndarray, k: int) -> float:
        """Rounds of local searches, each around what the round before has moved."""
        totals, seeds = survey(level, labels, k)
        if self.least is not None:
            totals[LEAST] = self.least
        budget = 2 * len(level.indices) + 20_000
        for _ in range(_ROUNDS):
            self.random.shuffle(seeds)
            seeds = improve(level, labels, totals, seeds, self.signed, _PATIENCE, budget)
            budget = budget * 2 // 3
            if not len(seeds):
                break
        self.work += len(level.indices) + 4 * len(labels) + 3000
        return value_of(totals)

    def split(self, level: Level, labels: np.ndarray, k: int) -> bool:
        """Make cluster k out of the cheapest of a few regions. False if no cluster can be split."""
        totals = survey(level, labels, k)[0]
        seeds = self.random.integers(len(labels), size=_REGIONS).tolist()
        regions = [grow_region(level, labels, totals, seed) for seed in seeds]
        region = min(regions, key=lambda grown: grown[1])[0]
        labels[region] = k
        self.work += _REGIONS * len(level.indices) // k
        return len(region) > 0

    def merge(self, level: Level, labels: np.ndarray, k: int) -> None:
        """Merge the two of k clusters whose union is cheapest, but not so as to undo `split`."""
        cost, mass = survey(level, labels, k)[0][[COST, MASS]]
        between = tally_pairs(*level[:3], 0, labels, k, np.empty(len(labels)))
        ratio = cost / mass
        rise = (
            (cost[:, None] + cost - 2 * between) / (mass[:, None] + mass) - ratio[:, None] - ratio
        )
        rise[np.tril_indices(k)] = np.inf
        rise[between[-1, :-1].argmax(), -1] = np.inf
        kept, gone = divmod(int(rise.argmin()), k)
        labels[labels == gone] = kept
        labels[labels == k - 1] = gone
