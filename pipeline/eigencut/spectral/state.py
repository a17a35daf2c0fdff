"""What a solve holds fixed, what it carries between restarts, and when it may stop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.coarsening.hierarchy import build_hierarchy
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
    gain: float | None = None  # the logarithm of LOBPCG's convergence rate, once it has run
    values_settled: bool = False  # so that the next multigrid restart only polishes the vectors
    polished: bool = False  # at least once
    float32_only: bool = False  # for lack of memory, with a goal that float32 can reach
    residual_gap: float = 0.0  # how far above the eigenvalues these residuals lie, if measured
    is_guessed: bool = False  # so that what it lacks has yet to grow out of the noise mixed in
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
        """Whether the last few restarts lowered neither the worst residual nor the mean."""
        worst = [entry["residual"] for entry in self.history]
        return len(worst) > restarts and all(
            min(residuals[-restarts:]) > thresholds.STALL_RATE * min(residuals[:-restarts])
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
    build_multigrid: Callable[[], Multigrid] | None = None  # by default, on a new hierarchy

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
            self._multigrid = (self.build_multigrid or self._new_multigrid)()
        return self._multigrid

    def _new_multigrid(self) -> Multigrid:
        seed, memory = self.settings.seed, thresholds.HIERARCHY_BUILD * self.settings.memory
        return Multigrid.of(build_hierarchy(self.laplacian.level, seed=seed, memory=memory), seed)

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


def accuracy_for(problem: Eigenproblem) -> float:
    """The relative error in the eigenvalues to aim at by default."""
    entries = problem.laplacian.graph.nnz
    finer = (error for most, error in thresholds.ACCURACY_BY_ENTRIES if entries < most)
    return next(finer, thresholds.ROUGH) if problem.wanted_strictly else thresholds.ROUGH


def is_rough(problem: Eigenproblem) -> bool:
    return problem.settings.tol is None and accuracy_for(problem) >= thresholds.ROUGH


def noise_floor(dtype: np.dtype, upper: float) -> float:
    """Residual norms below this are lost in the rounding of a product."""
    errors = thresholds.NOISE_FLOAT32 if dtype == FLOAT32 else thresholds.NOISE_FLOAT64
    return float(np.finfo(dtype).eps) * upper * errors


def rounding_error(dtype: np.dtype, upper: float) -> float:
    """The most that rounding can move a Ritz value."""
    return max(float(np.finfo(dtype).eps) * upper, noise_floor(dtype, upper) / 4)


def goals(problem: Eigenproblem, state: State, residuals: np.ndarray) -> np.ndarray:
    """For each wanted column, the residual norm at which it has converged."""
    loose = thresholds.LOOSE * state.values[problem.wanted - 1]
    result = np.full(problem.wanted, max(loose, noise_floor(FLOAT64, state.upper)))
    if problem.wanted_strictly:
        goal = _strict_goal(problem, state, residuals)
        result[: problem.wanted_strictly] = min(goal, _goal_of_guesses(problem, state, residuals))
    return result


def aims(problem: Eigenproblem, state: State) -> np.ndarray:
    """The goals that a restart works towards, in the state's type.

    Goals are looser once the spare vectors have converged and show the gap. This assumes they have.
    """
    settled = goals(problem, state, np.zeros(state.width))
    return np.maximum(settled, noise_floor(state.dtype, state.upper))


def _goal_of_guesses(problem: Eigenproblem, state: State, residuals: np.ndarray) -> float:
    """A loose goal alone could be met while a low eigenvector is missing."""
    if not state.is_guessed:
        return np.inf
    first = state.history[0]["residual"] if state.history else residuals.min()
    last = state.values[problem.wanted_strictly - 1]
    goal = np.clip(
        first / thresholds.LEAST_FALL, thresholds.REVEALING * last, thresholds.LOOSE * last
    )
    return float(max(goal, thresholds.NEAR_FLOOR * noise_floor(FLOAT32, state.upper)))


def _strict_goal(problem: Eigenproblem, state: State, residuals: np.ndarray) -> float:
    wanted, settings, accuracy = problem.wanted_strictly, problem.settings, accuracy_for(problem)
    last, floor = max(float(state.values[wanted - 1]), 0.0), noise_floor(FLOAT64, state.upper)
    if last <= (negligible := thresholds.NEGLIGIBLE * float(np.finfo(float).eps) * state.upper):
        # Eigenvalues lie between 0 and the Ritz values, so these are right whatever the residuals.
        return float(np.sqrt(negligible * state.upper))
    if settings.tol is not None:
        return max(settings.tol * last, floor)
    if settings.precision == "float32" or is_rough(problem):
        easy = thresholds.NEAR_FLOOR * noise_floor(FLOAT32, state.upper)
        floor = max(min(easy, last * thresholds.FLOAT32_ALLOWANCE), floor)
    if state.float32_only and state.dtype == FLOAT32:
        floor = thresholds.FLOAT32_ONLY_FLOORS * noise_floor(FLOAT32, state.upper)
    # A Ritz value errs by about residual^2 / gap, and by no more than the residual.
    gap = np.clip(np.max((state.values - residuals)[wanted:]) - last, thresholds.TIE * last, last)
    rough = min(np.sqrt(accuracy * last * state.residual_gap), thresholds.ROUGH_RESIDUAL * last)
    return max(float(np.sqrt(accuracy * last * gap)), float(rough), accuracy * last, floor)
