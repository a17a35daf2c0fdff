"""What a solve is asked, what it returns, and what its residuals allow one to claim."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from eigencut.spectral.thresholds import LANES, LEAST_SPARE, NARROW_WIDTHS, SPARE_SHARE

if TYPE_CHECKING:
    from eigencut.blocked.layout import NodeArray


def block_width(wanted: int) -> int:
    """Columns for `wanted` vectors: at least one more, to see the gap behind them."""
    wide = (wanted // LANES + 1) * LANES
    return next((width for width in NARROW_WIDTHS if width > wanted), wide)


def wide_block_width(wanted: int) -> int:
    """The same with enough spare columns to open a gap well past the wanted vectors."""
    return block_width(wanted + max(int(wanted * SPARE_SHARE), LEAST_SPARE))


@dataclass(frozen=True)
class SolverSettings:
    """None leaves a choice to the solver."""

    tol: float | None = None
    precision: str | None = None
    max_iterations: int | None = None
    seed: int = 0
    memory: float = np.inf  # bytes for vectors and the hierarchy, over all workers
    levels_held: int = 0  # bytes of those that a hierarchy takes up already
    memory_remedy: str = "Raise compute.memory_limit."  # for messages, if that is too little
    step: str | None = None  # "lanczos" or "lobpcg"
    direct: bool = True  # allow a dense solve where that is the better way


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The lowest eigenpairs. `values` and `residuals` may run on, roughly, past the vectors."""

    vectors: "NodeArray"  # orthonormal in the mass inner product
    values: np.ndarray
    residuals: np.ndarray
    rounding_error: float  # of one eigenvalue
    method: str
    iterations: int = 0
    products: int = 0
    history: list[dict[str, float]] = field(default_factory=list)


def lower_bound(values: ArrayLike, residuals: ArrayLike, k: int, rounding_error: float) -> float:
    """The sum of the k lowest eigenvalues, less the most that Ritz values can overstate it.

    It assumes that no eigenvalue was missed: that the i-th lies within two residual norms of the
    i-th Ritz value. Pairs that a gap parts from the rest err by only residual^2 / gap (Temple's
    inequality, for sums), so every place for that gap is tried.

    `values` and `residuals` have k entries or more, in rising order of value. That the sum bounds
    every cut is shown in Gallier's survey, "K-Way Clustering Using Normalized Cuts".
    """
    values, residuals = np.asarray(values), np.asarray(residuals)
    excess = 2 * residuals[:k].sum()
    for split in range(1, len(values)):
        gaps = values[split] - 2 * residuals[split] - values[:split]
        if gaps.min() > 0:
            with np.errstate(over="ignore"):  # An infinite term only rules out this place.
                parted = np.sum(residuals[:split] ** 2 / gaps)
            excess = min(excess, parted + 2 * residuals[split:k].sum())
    return max(float(values[:k].sum() - excess - k * rounding_error), 0.0)
