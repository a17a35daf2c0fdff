"""The solver's decisions between restarts: when to stop, and which filter comes next."""

from dataclasses import dataclass, field
from math import acosh, ceil, log
from typing import Any

import numpy as np

from eigencut.spectral.chebyshev import Filter

ROUGH = 1e-4
SCOUTS = 4  # the random columns of a coarse start
MAX_DEGREE = 1000  # products in one Dask graph
_USUAL_DEPTH = 4


@dataclass
class State:
    """All that a solve needs to go on after a restart. It is also the checkpoint."""

    vectors: Any  # Dask array of Ritz vectors
    values: np.ndarray
    upper: float  # of the spectrum, as far as is known
    reach: int  # most products for the next restart; it grows as the Ritz values earn trust
    # After a coarse start: how much, as a logarithm, the filters must still amplify before the
    # random columns are sure to show an eigenvector that the coarse graph lacked.
    owed: float = 0.0
    scouting: bool = False  # until the restart after that, in which such a vector emerges
    normalized_gap: float | None = None  # for the preconditioner, once it has been asked for
    iterations: int = 0
    products: int = 0
    history: list[dict[str, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Cycle:
    """One restart: `depth` Lanczos steps with a filter of the given degree as the operator."""

    filter: Filter
    degree: int
    depth: int
    unit: float  # the eigenvalue that the filter leaves unscaled

    @property
    def products(self) -> int:
        return self.degree * self.depth


def accuracy_for(work: int) -> float:
    """Relative eigenvalue error to aim at by default. Digits are bought where they are cheap."""
    return 1e-13 if work < 100_000 else 1e-6 if work < 4_000_000 else ROUGH


def noise_floor(dtype: np.dtype, upper: float) -> float:
    """Residual norms below this are lost in the rounding of a product."""
    return float(np.finfo(dtype).eps) * upper * (4 if dtype == np.float32 else 200)


def automatic_target(
    values: np.ndarray, residuals: np.ndarray, wanted: int, accuracy: float
) -> float:
    """The residual norm that gives this accuracy: a Ritz value errs by about residual^2 / gap."""
    last = max(values[wanted - 1], 0.0)
    gap = np.clip(np.max((values - residuals)[wanted:]) - last, 0, last)
    return float(max(np.sqrt(accuracy * last * gap), accuracy * last, accuracy**0.5 * last / 100))


def is_scouting(state: State, residuals: np.ndarray, wanted: int) -> bool:
    """Whether the random columns of a coarse start may yet bring a wanted eigenvector.

    One that is just emerging ranks among the guesses, with a far larger residual than theirs.
    """
    if state.owed or not state.scouting:
        return state.scouting
    lowest = (state.values - residuals)[wanted:-SCOUTS]
    return bool(np.any(lowest < 0.9 * state.values[wanted - 1]))


def next_cycle(
    state: State,
    residuals: np.ndarray,
    wanted: int,
    shrink: float,
    has_nulls: bool,
    most_depth: int,
) -> Cycle:
    """Plan to divide the residuals by `shrink`."""
    last = max(float(state.values[wanted - 1]), 0.0)
    polynomial = _next_filter(state, last, float(residuals[-1]))
    lowest = 0.0 if has_nulls else max(state.values[0] - 2 * residuals[0], 0.0)
    rate = polynomial.rate(last)
    products = min(ceil(max(acosh(1.3 * shrink), state.owed) / rate), state.reach)
    # Eigenvectors below the wanted ones grow faster, and must not swamp them between two
    # orthogonalisations. Neither can one filter gain more digits than the type has.
    digits = -log(np.finfo(state.vectors.dtype).eps)
    lead = max(polynomial.rate(lowest) - rate, 1e-9)
    degree = int(np.clip(min(0.9 * digits / lead, 0.7 * digits / rate), 1, MAX_DEGREE))
    depth = min(ceil(products / degree), most_depth, max(_USUAL_DEPTH, ceil(products / MAX_DEGREE)))
    return Cycle(polynomial, min(degree, ceil(products / depth)), depth, last)


def _next_filter(state: State, last: float, residual: float) -> Filter:
    """Damp all that lies above the block, whose last Ritz vector has the given residual."""
    cutoff, upper = float(state.values[-1]), max(state.upper, 1.1 * state.values[-1])
    if state.owed > 0:
        # The random columns can take in a few more eigenvectors, so the cutoff may lie past them.
        cutoff = min(max(1.35 * state.values[-1 - SCOUTS], 2 * last), (last + upper) / 2)
    elif residual > upper / 10 and 1.3 * residual < 0.7 * (cutoff - last):
        # A vector that is still noise has its Ritz value amid the unwanted spectrum, and its
        # residual tells how wide that is.
        cutoff -= 1.3 * residual
    # If the block ends inside a cluster of equal eigenvalues, its last Ritz value leaves no gap.
    # The cutoff is then the nearest that the products in reach can tell from `last`.
    resolvable = (upper - last) * (1.25 / state.reach) ** 2
    return Filter(max(cutoff, last + resolvable), upper)
