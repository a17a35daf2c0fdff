"""What is asked of a graph, apart from how it is computed."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from eigencut.config.model import Settings
from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.spectral.thresholds import FAINTEST

# A component of up to this many nodes is debris, and one of more may be a cluster.
FEW_NODES = 10
# The range of the largest degree in which sums, and for ratio cuts their squares, stay finite.
_SCALES = {"ncut": (1e-250, 1e305), "rcut": (1e-140, 1e140)}


@dataclass(frozen=True)
class Problem:
    k: int | None  # None: chosen from the spectrum
    max_k: int
    objective: str  # ncut or rcut
    regularization: float  # added to every degree
    components: str  # set_aside or keep
    min_k: int = 2
    min_size: float | None = None  # nodes in a cluster: a count, or a share if below 1
    max_size: float | None = None
    earlier_k: int | None = None  # is chosen again, unless the spectrum clearly says otherwise
    least_vectors: int = 0  # so that problems with several K share one solve

    @classmethod
    def of(cls, settings: Settings) -> "Problem":
        return cls(
            k=unless_auto(settings.k),
            max_k=settings.max_k,
            objective=settings.objective,
            regularization=float(unless_auto(settings.regularize) or 0),
            components=settings.components,
            min_k=settings.min_k,
            min_size=settings.size.min,
            max_size=settings.size.max,
            least_vectors=unless_auto(settings.solver.vectors) or 0,
        )

    @property
    def normalized(self) -> bool:
        return self.objective == "ncut"

    @property
    def largest_k(self) -> int:
        return self.k or self.max_k

    @property
    def eigenvectors(self) -> int:
        """How many to solve for. Choosing K takes one more than the largest choice."""
        return max(self.largest_k + (self.k is None), self.least_vectors)

    def diagonal(self, degrees: np.ndarray) -> np.ndarray:
        """Of the Laplacian that is relaxed."""
        if not self.regularization and degrees.min() >= FAINTEST:
            return degrees
        return np.maximum(degrees + self.regularization, FAINTEST)

    def mass(self, degrees: np.ndarray) -> np.ndarray:
        """The diagonal of M in the relaxed problem L z = lambda M z."""
        return self.diagonal(degrees) if self.normalized else np.ones(len(degrees))

    def kept_components(self, sizes: np.ndarray) -> int:
        """How many components take part in the cut, given their sizes in falling order."""
        nodes = sizes.sum()
        large = (sizes > 1) & (sizes * (10 * self.largest_k) >= nodes)
        if self.k and large.sum() < self.k == np.count_nonzero(sizes > FEW_NODES):
            large = sizes > FEW_NODES
        if self.components == "set_aside" and 2 * sizes[large].sum() >= nodes:
            return int(large.sum())
        return int((sizes > 1).sum())

    def check_scale(self, degrees: np.ndarray) -> None:
        low, high = _SCALES[self.objective]
        heaviest = float(degrees.max())
        if not low <= heaviest <= high or heaviest * len(degrees) == np.inf:
            raise InputError(
                f"The heaviest node has a degree of {heaviest:.3g}, too far from 1 to compute "
                "with. Scale all weights by one factor, which changes no cluster."
            )

    def size_limits(self, nodes: int) -> tuple[int, int | None]:
        """The fewest and the most nodes in a cluster, when `nodes` are clustered."""
        fewest = math.ceil(_count(self.min_size, nodes)) if self.min_size else 1
        return fewest, math.floor(_count(self.max_size, nodes)) if self.max_size else None

    def k_range(self, nodes: int) -> tuple[int, int]:
        """The least and the greatest K that `nodes` and the size limits allow, or `InputError`."""
        low, high = (self.k, self.k) if self.k else (self.min_k, self.max_k)
        fewest, most = self.size_limits(nodes)
        if most is not None and high * most < nodes:
            raise InputError(
                f"size.max cannot be met: {high:,} clusters x {most:,} nodes = {high * most:,}, "
                f"and {nodes:,} nodes are to be clustered. Raise size.max to "
                f"{-(-nodes // high):,} or more, or ask for more clusters."
            )
        if fewest > 1 and low * fewest > nodes:
            raise InputError(
                f"size.min cannot be met: {low:,} clusters x {fewest:,} nodes = {low * fewest:,}, "
                f"and only {nodes:,} nodes are to be clustered. Lower size.min to "
                f"{max(nodes // low, 1):,} or less, or ask for fewer clusters."
            )
        if low > nodes:
            key = "k" if self.k else "min_k"
            raise InputError(
                f"{key} is {low:,}, but only {nodes:,} nodes have edges and can be clustered. "
                f"Lower {key}."
            )
        low, high = max(low, -(-nodes // (most or nodes))), min(high, nodes // fewest)
        if low > high:
            raise InputError(
                f"size.min and size.max cannot both be met: {nodes:,} nodes need at least {low:,} "
                f"clusters of at most {most:,}, and fill at most {high:,} of at least {fewest:,}. "
                "Widen the limits."
            )
        return low, high


def vectors_held(settings: Settings, problem: Problem) -> int:
    """Eigenvectors of the whole graph that the memory plan must make room for."""
    return problem.eigenvectors if settings.method == "spectral" or settings.keeps_embedding else 0


def _count(limit: float, nodes: int) -> Fraction:
    # As it was written: in floating point, a tenth of 30 is just over 3.
    return Fraction(str(limit)) * (nodes if limit < 1 else 1)
