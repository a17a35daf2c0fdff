"""Nearest neighbours: a float32 product picks candidates, and float64 distances rank them."""

import numpy as np

from eigencut.kernels.compiled import inlined, kernel, mix

_STRETCH = 64  # products that are tested at once
_UNDERFLOW = 1e-30


@kernel
def hash_rows(points: np.ndarray, codes: np.ndarray) -> None:
    """Equal rows get equal codes, and two others with a chance of 2^-64."""
    for i in range(len(points)):
        code = np.uint64(1)
        for value in points[i]:
            # Adding zero turns -0.0 into 0.0.
            code = mix(code + np.float64(np.float64(value) + 0.0).view(np.uint64)) + np.uint64(1)
        codes[i] = code


@kernel
def centre_rows(
    points: np.ndarray, chosen: np.ndarray, centre: np.ndarray, unit: float, out: np.ndarray
) -> None:
    """Row i of `out` starts with `unit * (points[chosen[i]] - centre)`, and ends with 1."""
    for i in range(len(chosen)):
        row = np.uint64(chosen[i])
        for j in range(len(centre)):
            out[i, j] = (np.float64(points[row, j]) - centre[j]) * unit
        out[i, -1] = 1


@kernel
def keep_nearest(
    products: np.ndarray,
    lengths: np.ndarray,
    chosen: np.ndarray,
    queries: np.ndarray,
    own_rows: np.ndarray,
    points: np.ndarray,
    rows: np.ndarray,
    unit: float,
    distances: np.ndarray,
    neighbours: np.ndarray,
) -> None:
    """Offer `points` to the ascending lists of the chosen queries.

    -2 (products[i, j] + lengths[i]) is at most the squared distance from query chosen[i] to point
    j. Ties go to the lower row, so the lists do not depend on the order of the offers.
    """
    count, last = len(points), distances.shape[1] - 1
    for i in range(len(chosen)):
        q = chosen[i]
        least = np.float32(-0.5 * distances[q, last] - lengths[i] - _UNDERFLOW)
        if not _candidates(products, i, 0, count, least):
            continue
        for start in range(0, count, _STRETCH):
            stop = min(start + _STRETCH, count)
            if not _candidates(products, i, start, stop, least):
                continue
            for j in range(np.uint64(start), np.uint64(stop)):
                if products[i, j] < least or rows[j] == own_rows[q]:
                    continue
                distance = _squared_distance(queries, q, points, j, unit)
                _insert(distances, neighbours, q, distance, rows[j])
                least = np.float32(-0.5 * distances[q, last] - lengths[i] - _UNDERFLOW)


@inlined
def _candidates(products: np.ndarray, i: int, start: int, stop: int, least: np.float32) -> bool:
    """With no early exit, this loop runs in vector registers. NaN is a candidate."""
    found = False
    for j in range(np.uint64(start), np.uint64(stop)):
        found |= not products[np.uint64(i), j] < least
    return found


@inlined
def _squared_distance(A: np.ndarray, a: int, B: np.ndarray, b: int, unit: float) -> float:
    total = 0.0
    for j in range(A.shape[1]):
        total += ((np.float64(A[np.uint64(a), j]) - np.float64(B[np.uint64(b), j])) * unit) ** 2
    return min(total, 1e300)


@inlined
def _insert(
    distances: np.ndarray, neighbours: np.ndarray, q: int, distance: float, row: int
) -> None:
    at = last = distances.shape[1]
    while at and (distance, row) < (distances[q, at - 1], neighbours[q, at - 1]):
        if at < last:
            distances[q, at], neighbours[q, at] = distances[q, at - 1], neighbours[q, at - 1]
        at -= 1
    if at < last:
        distances[q, at], neighbours[q, at] = distance, row
