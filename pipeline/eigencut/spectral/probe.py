"""A few Lanczos steps with one vector, which show where the spectrum lies."""

from collections.abc import Iterator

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
    layout, mass = laplacian.layout, laplacian.mass.astype(dtype)
    q = layout.fetch(laplacian.noise(1, dtype, seed))[:, 0]
    q, previous = q / float(q @ (mass * q)) ** 0.5, q
    diagonal, beside = [], [0.0]
    for _ in range(thresholds.PROBE_STEPS):
        y = layout.fetch(laplacian.apply(layout.spread(q[:, None])))[:, 0] - beside[-1] * previous
        diagonal.append(float(y @ (mass * q)))
        y -= diagonal[-1] * q
        beside.append(float(y @ (mass * y)) ** 0.5)
        yield diagonal, beside[1:]
        if beside[-1] < 1e-4 * max(diagonal):
            return
        q, previous = y / beside[-1], q
