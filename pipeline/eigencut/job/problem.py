"""What is asked of a graph, apart from how it is computed."""

from dataclasses import dataclass

import numpy as np

from eigencut.config.model import Settings
from eigencut.config.types import unless_auto


@dataclass(frozen=True)
class Problem:
    k: int | None  # None: chosen from the spectrum
    max_k: int
    objective: str  # ncut or rcut
    regularization: float  # added to every degree
    components: str  # set_aside or keep
    least_vectors: int = 0  # so that problems with several K share one solve

    @classmethod
    def of(cls, settings: Settings) -> "Problem":
        return cls(
            k=unless_auto(settings.k),
            max_k=settings.max_k,
            objective=settings.objective,
            regularization=float(unless_auto(settings.regularize) or 0),
            components=settings.components,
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
        return degrees + self.regularization if self.regularization else degrees

    def mass(self, degrees: np.ndarray) -> np.ndarray:
        """The diagonal of M in the relaxed problem L z = lambda M z."""
        return self.diagonal(degrees) if self.normalized else np.ones(len(degrees))

    def kept_components(self, sizes: np.ndarray) -> int:
        """How many components take part in the cut, given their sizes in falling order."""
        nodes = sizes.sum()
        large = (sizes > 1) & (sizes * (10 * self.largest_k) >= nodes)
        if self.components == "set_aside" and 2 * sizes[large].sum() >= nodes:
            return int(large.sum())
        return int((sizes > 1).sum())
