"""The exact value of a partition."""

from dataclasses import dataclass

import numpy as np

from eigencut.blocked.block import Block
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.kernels.tally import tally_cuts


@dataclass(frozen=True, eq=False)
class Clusters:
    """One entry for each cluster, whose indicator is x. Edges inside count from both ends.

    The value of a partition is the sum of x'Lx / x'Mx, with L = D - W. M is D for normalized cuts,
    and has the nodes' weights for ratio cuts. D holds absolute degrees, which makes the signed
    forms the same formula.
    """

    size: np.ndarray  # in nodes
    volume: np.ndarray
    cut: np.ndarray
    negative_inside: np.ndarray
    negative_cut: np.ndarray
    weight: np.ndarray  # of the nodes, which size limits count
    cost: np.ndarray  # x'Lx
    mass: np.ndarray  # x'Mx

    @classmethod
    def from_lists(cls, lists: dict[str, list[float]]) -> "Clusters":
        return cls(**{name: np.array(values) for name, values in lists.items()})

    def as_lists(self) -> dict[str, list[float]]:
        return {name: values.tolist() for name, values in vars(self).items()}

    def reordered(self, order: np.ndarray) -> "Clusters":
        return Clusters(*(values[order] for values in vars(self).values()))

    @property
    def k(self) -> int:
        return len(self.size)

    @property
    def terms(self) -> np.ndarray:
        """Each cluster's share of the value."""
        return self.cost_over(self.mass)

    @property
    def value(self) -> float:
        return float(self.terms.sum())

    def cost_over(self, mass: np.ndarray) -> np.ndarray:
        """A cluster without edges costs nothing."""
        return np.divide(self.cost, mass, out=np.zeros(self.k), where=mass > 0)

    def modularity(self, resolution: float = 1.0) -> float:
        """The share of the weight inside clusters, less what chance would put there (Newman, 2006).

        Negative weight counts against it, and has its own expectation (Gomez, Jensen and Arenas,
        2009). The resolution scales only that of the positive weight.
        """
        if not (total := self.volume.sum()):
            return 0.0
        negative = self.negative_inside + self.negative_cut
        inside = np.sum((self.volume - self.cut - 2 * self.negative_inside) / total)
        chance = resolution * _expected((self.volume - negative) / total)
        return float(inside - chance + _expected(negative / total))

    @property
    def frustration(self) -> float:
        """The share of the weight that is positive between clusters, or negative inside."""
        return float(
            np.sum(self.cut - self.negative_cut + self.negative_inside) / self.volume.sum()
        )


def _expected(volumes: np.ndarray) -> float:
    return float(volumes @ volumes / volumes.sum()) if volumes.sum() > 0 else 0.0


def measure(level: WeightedGraph, labels: NodeArray, k: int) -> Clusters:
    """Sum up clusters 0 to k - 1. Nodes labelled -1 are left out of the graph.

    These are the cuts, volumes and negative links of the survey's sections 4.3 and 5.2, and of
    chapter 6 for ratio cuts, from one pass.
    """
    graph = level.graph
    sums = level.layout.total(block_sums, graph.blocks, level.nodes, graph.halo.extended(labels), k)
    inside, cut, negative, negative_cut, hidden, mass, weight, size = sums
    cost = cut + 2 * negative + hidden * graph.signed
    volume = inside + cut
    return Clusters(size.astype(np.int64), volume, cut, negative, negative_cut, weight, cost, mass)


def block_sums(block: Block, nodes: Nodes, labels: np.ndarray, k: int) -> np.ndarray:
    parts = block.in_parallel(lambda first, W: tally_cuts(*W, first, *nodes[:3], labels, k))
    return sum(parts, np.zeros((8, k)))
