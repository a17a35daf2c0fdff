"""What is asked of a graph, apart from how it is computed."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from eigencut.blocked.weighted import Nodes
from eigencut.config.model import Settings
from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.partition.numbering import FEW_NODES

# The range of the largest degree in which sums, and for ratio cuts their squares, stay finite.
_SCALES = {"ncut": (1e-250, 1e305), "rcut": (1e-140, 1e140)}


@dataclass(frozen=True)
class Problem:
    k: int | None  # None: it is chosen, from `min_k` to `max_k` unless it `is_free`
    max_k: int
    objective: str  # ncut or rcut
    regularization: float  # added to every degree
    components: str  # set_aside or keep
    min_k: int = 2
    min_size: float | None = None  # of a cluster: an amount, or a share if below 1
    max_size: float | None = None
    least_vectors: int = 0  # so that problems with several K share one solve
    is_free: bool = False  # to have as many clusters as the graph has communities
    resolution: float = 1.0
    connected: bool | None = False  # None: if that can be met

    @classmethod
    def of(cls, settings: Settings) -> Self:
        is_cut, connected = settings.method_used != "communities", unless_auto(settings.connected)
        return cls(
            k=unless_auto(settings.k),
            max_k=settings.max_k,
            objective=settings.objective,
            regularization=float(unless_auto(settings.regularize) or 0) * is_cut,
            components=settings.components,
            min_k=settings.min_k,
            min_size=settings.size.min,
            max_size=settings.size.max,
            least_vectors=unless_auto(settings.solver.vectors) or 0,
            is_free=settings.k is None,
            resolution=settings.resolution,
            connected=bool(connected) if is_cut else connected,
        )

    @property
    def largest_k(self) -> int:
        return self.k or self.max_k

    @property
    def eigenvectors(self) -> int:
        """How many to solve for. Choosing K takes one more than the largest choice."""
        return max(self.largest_k + (self.k is None), self.least_vectors)

    def nodes(self, degrees: np.ndarray, weights: np.ndarray | None, floor: float) -> Nodes:
        """Of L z = lambda M z. This is the one place where the objective decides the mass."""
        size, diagonal = np.ones(len(degrees)) if weights is None else weights, degrees
        if floor or self.regularization:
            diagonal = np.maximum(degrees + self.regularization, floor)
        return Nodes(diagonal, diagonal if self.objective == "ncut" else size, size)

    def kept_components(self, sizes: np.ndarray, is_weighted: bool = False) -> int:
        """How many components take part in the cut, given their sizes in falling order."""
        nodes = sizes.sum()
        if self.is_free:  # Then a small one costs the others no cluster.
            is_limited = self.components == "set_aside" and not is_weighted
            fewest = self.size_limits(int(nodes))[0] * is_limited
            return int(np.sum(sizes >= max(fewest, 2)) or np.sum(sizes > 1))
        large = (sizes > 1) & (sizes * (10 * self.largest_k) >= nodes)
        if self.k and large.sum() < self.k == np.count_nonzero(sizes > FEW_NODES):
            large = sizes > FEW_NODES
        if self.components == "set_aside" and 2 * sizes[large].sum() >= nodes:
            return int(large.sum())
        return int((sizes > 1).sum())

    def check_scale(self, heaviest: float, nodes: int) -> None:
        """`heaviest` is the largest degree."""
        low, high = _SCALES[self.objective]
        if not low <= heaviest <= high or heaviest * nodes == np.inf:
            raise InputError(
                f"The heaviest node has a degree of {heaviest:.3g}, too far from 1 to compute "
                "with. Scale all weights by one factor, which changes no cluster."
            )

    def size_limits(self, total: float, is_weighted: bool = False) -> tuple[float, float]:
        """The least (or 0) and the greatest size of a cluster, when `total` is clustered."""
        fewest = _amount("size.min", self.min_size, total, is_weighted) if self.min_size else 0
        most = _amount("size.max", self.max_size, total, is_weighted) if self.max_size else math.inf
        if is_weighted:
            return float(fewest), float(most)
        return math.ceil(fewest) * (fewest > 1), math.floor(most) if self.max_size else math.inf

    def k_range(self, nodes: int, weight: float | None = None) -> tuple[int, int]:
        """The least and greatest K that the nodes and the size limits allow, or `InputError`."""
        low, high = (1, nodes) if self.is_free else (self.k or self.min_k, self.largest_k)
        total, unit = (nodes, "nodes") if weight is None else (weight, "in weight")
        fewest, most = self.size_limits(total, weight is not None)
        slack = 1 if weight is None else 1 + 1e-13
        if high * most * slack < total:
            needed = -(-nodes // high) if weight is None else total / high
            raise InputError(
                f"size.max cannot be met: {high:,} clusters x {most:,.12g} {unit} = "
                f"{high * most:,.12g}, and {total:,.12g} {unit} are to be clustered. Raise "
                f"size.max to {needed:,.12g} or more, or ask for more clusters."
            )
        if low * fewest > total * slack:
            allowed = max(nodes // low, 1) if weight is None else total / low
            raise InputError(
                f"size.min cannot be met: {low:,} clusters x {fewest:,.12g} {unit} = "
                f"{low * fewest:,.12g}, and only {total:,.12g} {unit} are to be clustered. Lower "
                f"size.min to {allowed:,.12g} or less, or ask for fewer clusters."
            )
        if low > nodes:
            key = "k" if self.k else "min_k"
            raise InputError(
                f"{key} is {low:,}, but only {nodes:,} nodes have edges and can be clustered. "
                f"Lower {key}."
            )
        low = max(low, math.ceil(total / slack / most))
        high = min(high, nodes, math.floor(total * slack / fewest) if fewest else nodes)
        if low > high:
            raise InputError(
                f"size.min and size.max cannot both be met: {total:,.12g} {unit} need at least "
                f"{low:,} clusters of at most {most:,.12g}, and fill at most {high:,} of at least "
                f"{fewest:,.12g}. Widen the limits."
            )
        # Without a K, clusters that are too small are merged in the end, however many were found.
        return low, nodes if self.is_free else high


def vectors_held(settings: Settings, problem: Problem) -> int:
    """Eigenvectors of the whole graph that the memory plan must make room for."""
    has_vectors = settings.method_used == "spectral" or settings.keeps_embedding
    return problem.eigenvectors if has_vectors else 0


def _amount(key: str, limit: float, total: float, is_weighted: bool) -> Fraction:
    if limit > 1 and limit % 1 and not is_weighted:
        raise InputError(
            f"{key} is {limit:g}, and counts nodes. Give a whole number, or a share below 1."
        )
    # As it was written: in floating point, a tenth of 30 is just over 3.
    return Fraction(str(limit)) * (Fraction(total) if limit < 1 else 1)
