"""What a solve holds fixed, and what it carries from one restart to the next."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.errors import ResourceError
from eigencut.spectral import thresholds
from eigencut.spectral.basis import Basis
from eigencut.spectral.laplacian import Laplacian
from eigencut.spectral.multigrid import Multigrid
from eigencut.spectral.spectrum import SolverSettings

FLOAT32: np.dtype = np.dtype(np.float32)
FLOAT64: np.dtype = np.dtype(np.float64)


@dataclass
class State:
    """All that a solve needs to go on after a restart. It is also the checkpoint."""

    vectors: Any  # NodeArray of Ritz vectors
    values: np.ndarray
    upper: float  # of the spectrum, as far as is known
    budget: int  # most products for the next Lanczos restart
    gain: float | None = None  # of a LOBPCG step, as a logarithm, once any has been taken
    values_settled: bool = False  # so that the next multigrid restart only polishes the vectors
    polished: bool = False  # at least once
    confined: bool = False  # to float32 and a goal that it can reach, for lack of memory
    residual_gap: float = 0.0  # how far above the eigenvalues these residuals lie, if measured
    iterations: int = 0
    products: int = 0
    history: list[dict[str, float]] = field(default_factory=list)
    usual_residuals: list[float] = field(default_factory=list)  # geometric means, as in `history`

    @property
    def width(self) -> int:
        return int(self.vectors.shape[1])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.vectors.dtype)

    def has_stalled(self, restarts: int) -> bool:
        """Whether the last few restarts made no headway, on the worst residual or the usual one."""
        worst = [entry["residual"] for entry in self.history]
        return len(worst) > restarts and all(
            min(residuals[-restarts:]) > thresholds.HEADWAY * min(residuals[:-restarts])
            for residuals in (worst, self.usual_residuals)
        )


@dataclass
class Eigenproblem:
    """The `count` lowest pairs, of which the Laplacian's null vectors are the first.

    The first `strict` must meet the tolerance. Columns of a `State` leave the null vectors out.
    """

    laplacian: Laplacian
    count: int
    strict: int
    settings: SolverSettings
    build_multigrid: Callable[[], Multigrid]

    def __post_init__(self) -> None:
        self.wanted = self.count - self.laplacian.nulls.count
        self.wanted_strictly = max(self.strict - self.laplacian.nulls.count, 0)
        self._multigrid: Multigrid | None = None
        self._nulls: dict[np.dtype, list[NodeArray]] = {}

    @property
    def layout(self) -> Layout:
        return self.laplacian.layout

    @property
    def multigrid(self) -> Multigrid:
        if self._multigrid is None:
            self._multigrid = self.build_multigrid()
        return self._multigrid

    def nulls(self, dtype: np.dtype) -> list[NodeArray]:
        if dtype not in self._nulls:
            self._nulls = {dtype: self.laplacian.null_vectors(dtype)}
        return self._nulls[dtype]

    def row_bytes(self, dtype: np.dtype) -> float:
        """The memory for one row of all blocks, beside the hierarchy and the null vectors."""
        levels = max(
            self._multigrid.hierarchy.nbytes if self._multigrid else 0, self.settings.levels_held
        )
        free = self.settings.memory - levels
        return free / self.layout.rows - self.laplacian.nulls.count * dtype.itemsize

    def warn_of_memory(self, action: str) -> None:
        progress.warn(
            f"The eigensolver had too little memory to {action}, which costs time. "
            f"{self.settings.memory_remedy}"
        )

    def out_of_memory(self, cause: str) -> ResourceError:
        return ResourceError(f"{cause}, and has too little memory. {self.settings.memory_remedy}")

    def basis(self, dtype: np.dtype) -> Basis:
        return Basis(self.laplacian, self.nulls(dtype))

    def noise(self, state: State, width: int) -> NodeArray:
        return self.laplacian.noise(width, state.dtype, self.settings.seed + state.products + 1)

    def take_ritz_vectors(self, state: State, basis: Basis, width: int) -> None:
        if basis.rank < width:
            basis.extend(self.noise(state, width))
        values, C = basis.ritz(width)
        state.vectors = self.layout.keep(self.layout.combine(basis.blocks, C))
        state.values = values[:width]
        if values[-1] > state.upper:
            state.upper = self.laplacian.ceiling
