"""Preconditioned steps, for ratio cuts of graphs whose degrees differ widely.

The largest eigenvalue of L is about the largest degree, and a polynomial in L pays for its square
root. D^-1 L has its spectrum within [0, 2] whatever the degrees, so a far shorter polynomial in
that gives an inverse of L. With it the steps are those of LOBPCG (Knyazev, 2001).

The inverse must hold down to the lowest eigenvalue of D^-1 L. A cheaper one converges too, but may
do so without the eigenvectors that are smooth across heavy edges.
"""

import dask.array as da
import numpy as np

from eigencut.kernels.product import Step
from eigencut.spectral.basis import Basis, check
from eigencut.spectral.laplacian import Laplacian
from eigencut.spectral.schedule import MAX_DEGREE, State

BLOCKS = 5  # that a step holds in float64, beside the solver's spare ones
_LEAST_DEGREE, _MOST_DEGREE = 8, 16_384
_SHRINK = 5  # the inverse errs by at most one part in this
_STEPS = 4  # in one restart
_ALGEBRA = 30  # a step's dense algebra costs about this many products
_LEAST_SPREAD = 16


def may_pay(laplacian: Laplacian, state: State, wanted: int) -> bool:
    """Whether the largest degree is so far above those where the vectors lie as to be worth it."""
    usual = laplacian.ceiling / 2 / _LEAST_SPREAD
    if np.min(laplacian.diagonal / laplacian.mass) > usual:
        return False
    if _worth(state, wanted) < _LEAST_DEGREE + _ALGEBRA:
        return False
    X = [state.vectors]
    return bool(laplacian.layout.gram(X, X, laplacian.blocked_diagonal).diagonal().mean() < usual)


def pays(state: State, wanted: int) -> bool:
    degree = _degree(state)
    return degree <= _MOST_DEGREE and degree + _ALGEBRA < _worth(state, wanted)


def _worth(state: State, wanted: int) -> float:
    """The products that a polynomial in L needs to gain as much as one step."""
    cutoff = max(state.values[-1], 1e-15 * state.upper)
    gap = np.clip(1 - state.values[wanted - 1] / cutoff, 0, 1)
    # A few steps between restarts do not get the square root of a small gap, as a polynomial does.
    return float(np.sqrt(state.upper / cutoff) * min(_STEPS * np.sqrt(gap), 1))


def _degree(state: State) -> int:
    needed = np.arccosh(_SHRINK) / np.sqrt(2 * max(state.normalized_gap or 0, 1e-30))
    return max(2 ** int(needed).bit_length(), _LEAST_DEGREE)


def restart(
    laplacian: Laplacian, nulls: list[da.Array], state: State, wanted: int, goal: float
) -> None:
    """Improve the state's float64 vectors by a few steps, or until their residuals are `goal`."""
    scaled, previous = laplacian.with_mass(laplacian.diagonal), None
    width, steps = len(state.values), _richardson_steps(_degree(state))
    for _ in range(_STEPS):
        X, basis = state.vectors, Basis(laplacian, nulls)
        residuals, products = check(laplacian, nulls, X, state.values)
        if previous is not None and residuals[:wanted].max() <= goal:
            break
        basis.add(X, products)
        basis.extend(_corrections(laplacian, scaled, X, state.values, steps))
        if previous is not None:
            basis.extend(previous)
        values, following = basis.ritz(width)
        previous, state.vectors, state.values = X, laplacian.layout.keep(following), values[:width]
        state.products += len(steps) + 4
    state.iterations += 1


def _corrections(
    laplacian: Laplacian, scaled: Laplacian, X: da.Array, values: np.ndarray, steps: list[Step]
) -> da.Array:
    """Roughly L^-1 (L X - M X diag(values)), where `scaled` is D^-1 L."""
    layout = laplacian.layout
    arguments = X, laplacian.apply(X), values, laplacian.blocked_mass, scaled.blocked_mass
    Y = R = layout.keep(layout.map(_scaled_residuals, *arguments, dtype=X.dtype, width=X.shape[1]))
    for start in range(0, len(steps), MAX_DEGREE):
        Y = layout.keep(scaled.apply(Y, steps[start : start + MAX_DEGREE], source=R))
    return Y


def _scaled_residuals(
    X: np.ndarray, AX: np.ndarray, values: np.ndarray, mass: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    R = X * -values
    R += AX
    R *= (mass / diagonal)[:, None]
    return R


def _richardson_steps(degree: int) -> list[Step]:
    """y += (r - B y) / root, for the Chebyshev roots of an interval that ends at 2.

    `degree` is a power of two. Roots from the two ends take turns, so that no partial product
    grows large (Lebedev and Finogenov, 1971).
    """
    order = [0]
    while len(order) < degree:
        order = [index for i in order for index in (i, 2 * len(order) - 1 - i)]
    low = 2 * (np.arccosh(_SHRINK) / (2 * degree)) ** 2
    roots = low + (2 - low) * np.cos(np.pi * (np.array(order) + 0.5) / (2 * degree)) ** 2
    return [Step(-1 / root, 1.0, 1 / root) for root in roots]
