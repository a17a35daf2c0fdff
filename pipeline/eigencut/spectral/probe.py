"""A few Lanczos steps with one vector, which show where the spectrum lies."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eigencut.spectral import thresholds
from eigencut.spectral.chebyshev import Filter
from eigencut.spectral.laplacian import Laplacian


def first_filter(laplacian: Laplacian, width: int, dtype: np.dtype, seed: int) -> Filter:
    """A filter over all but roughly the lowest `width` eigenvalues.

    Its upper end is an estimate. The solver notices if that was too low.
    """
    for diagonal, beside in _tridiagonal(laplacian, dtype, seed):
        values, S = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[:-1], -1))
        slack = beside[-1] * abs(S[-1, -1])
        if (
            len(values) >= thresholds.PROBE_STEPS // 2
            and slack < thresholds.PROBE_SLACK * values[-1]
        ):
            break
    upper = min(1.01 * values[-1] + slack, laplacian.ceiling)
    # Gauss quadrature: the squared first entries are the shares of the spectrum near each value.
    below = np.cumsum(S[0] ** 2) * laplacian.graph.nodes
    place = int(np.searchsorted(below, thresholds.FIRST_PASS * (width + laplacian.nulls.count)))
    cutoff = values[min(place, len(values) - 1)]
    return Filter(float(np.clip(cutoff, 1e-3 * upper, 0.9 * upper)), float(upper))


def _tridiagonal(
    laplacian: Laplacian, dtype: np.dtype, seed: int
) -> Iterator[tuple[list[float], list[float]]]:
    """The diagonal and the entries beside it, after each step."""
    layout, mass = laplacian.layout, laplacian.mass
    shape: dict[str, Any] = {"dtype": dtype, "width": 1}
    y = previous = layout.keep(laplacian.noise(1, dtype, seed))
    diagonal, beside = [], [0.0]
    length = float(layout.total(_inner, y, y, mass)) ** 0.5
    for _ in range(thresholds.PROBE_STEPS):
        q = layout.map(np.divide, y, length, **shape)
        q, y = layout.persist(
            q, layout.map(_less, laplacian.apply(q), beside[-1], previous, **shape)
        )
        diagonal.append(float(layout.total(_inner, y, q, mass)))
        y, previous = layout.keep(layout.map(_less, y, diagonal[-1], q, **shape)), q
        beside.append(length := float(layout.total(_inner, y, y, mass)) ** 0.5)
        yield diagonal, beside[1:]
        if beside[-1] < 1e-4 * max(diagonal):
            return


def _inner(x: np.ndarray, y: np.ndarray, mass: np.ndarray) -> float:
    return float(x[:, 0] @ (mass.astype(y.dtype) * y[:, 0]))


def _less(y: np.ndarray, factor: float, x: np.ndarray) -> np.ndarray:
    return y - factor * x
