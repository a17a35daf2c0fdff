"""The exact value of a partition under each objective."""

from dataclasses import dataclass

import numpy as np

from eigencut.blocked.graph import Block, BlockedGraph
from eigencut.kernels.tally import tally_cuts, tally_pairs


@dataclass(frozen=True)
class Objective:
    """The sum over clusters of x'Lx / x'Mx, where x indicates the cluster and L = D - W.

    M is D for normalized cuts and I for ratio cuts. D holds absolute degrees, which makes the
    signed forms the same formula.
    """

    normalized: bool = True

    def mass(self, degrees: np.ndarray) -> np.ndarray:
        return degrees if self.normalized else np.ones(len(degrees))


@dataclass(frozen=True, eq=False)
class Clusters:
    """One entry for each cluster. Edges inside a cluster count from both ends."""

    size: np.ndarray
    volume: np.ndarray
    cut: np.ndarray
    negative_inside: np.ndarray

    @classmethod
    def from_lists(cls, lists: dict[str, list[float]]) -> "Clusters":
        return cls(**{name: np.array(values) for name, values in lists.items()})

    def as_lists(self) -> dict[str, list[float]]:
        return {name: values.tolist() for name, values in vars(self).items()}

    def reordered(self, order: np.ndarray) -> "Clusters":
        return Clusters(*(values[order] for values in vars(self).values()))

    def totals(self, objective: Objective) -> np.ndarray:
        """Rows: x'Lx, x'Mx and the size."""
        mass = self.volume if objective.normalized else self.size
        return np.array([self.cut + 2 * self.negative_inside, mass, self.size], np.float64)

    def terms(self, objective: Objective) -> np.ndarray:
        """Each cluster's share of the value. A cluster without edges has none."""
        cost, mass, _ = self.totals(objective)
        return np.divide(cost, mass, out=np.zeros(len(cost)), where=mass > 0)

    def value(self, objective: Objective) -> float:
        return float(self.terms(objective).sum())


def measure(graph: BlockedGraph, labels: np.ndarray, k: int) -> Clusters:
    """Sum up clusters 0 to k - 1. Nodes labelled -1 are left out of the graph.

    `labels` has shape (N,), and each sum shape (k,). These are the cuts, volumes and negative links
    of the survey's sections 4.3 and 5.2, and of chapter 6 for ratio cuts, from one pass.
    """
    inside, cut, negative = graph.layout.total(_measure, graph.blocks, labels, k)
    return Clusters(np.bincount(labels + 1, minlength=k + 1)[1:], inside + cut, cut, negative)


def _measure(block: Block, labels: np.ndarray, k: int) -> np.ndarray:
    parts = block.in_parallel(lambda first, W: tally_cuts(*W, block.start + first, labels, k))
    return sum(parts, np.zeros((3, k)))


def weights_between(
    graph: BlockedGraph, labels: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """The signed weights between the first k clusters, and each node's weight to its own."""
    between, own = zip(*graph.layout.each(_between, graph.blocks, labels, k), strict=True)
    return np.sum(between, axis=0), np.concatenate(own)


def _between(block: Block, labels: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    between, own = np.zeros((k, k)), np.empty(block.rows)
    for first, W in block:
        between += tally_pairs(*W, block.start + first, labels, k, own[first:])
    return between, own
