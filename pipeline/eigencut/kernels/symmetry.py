"""Checking that a matrix in memory is symmetric, and making a dense one so."""

import numpy as np

from eigencut.kernels.compiled import inlined, int64, kernel, mix
from eigencut.kernels.threads import in_parallel, row_spans, spans

_ENTRIES_AT_ONCE = 2**17


def is_clean(indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray) -> bool:
    """Whether it is symmetric and finite, with sorted rows and no zero, repeat or diagonal entry.

    The entries above and below the diagonal are compared by sums of 64-bit hashes, as looking
    each one up would cost a cache miss. A wrong yes has a chance of 2^-64.
    """
    parts = in_parallel(
        lambda s: _scan(indptr, indices, weights, s.start, s.stop), row_spans(indptr)
    )
    return all(sound for sound, _ in parts) and sum(int(part) for _, part in parts) % 2**64 == 0


@kernel
def _scan(
    indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray, start: int, stop: int
) -> tuple[bool, np.uint64]:
    bits, balance, sound = weights.view(np.uint64), np.uint64(0), True
    for i in range(start, stop):
        last = -1
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j = int64(indices[p])
            sound &= (j > last) & (j != i) & (j < len(indptr) - 1) & (0 < abs(weights[p]) < np.inf)
            last = j
            code = mix(mix(np.uint64((min(i, j) << 32) + max(i, j))) ^ bits[p])
            balance += code * np.uint64(1 - 2 * (j < i))
    return sound, balance


def symmetric_csr(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights, indices and row pointers. The directions that are present are averaged."""
    nodes = len(matrix)
    strips = spans(nodes, max(_ENTRIES_AT_ONCE // nodes, 8))

    def both_ways(rows: slice) -> tuple[np.ndarray, ...]:
        # Copies, so that one compiled kernel serves every type and layout.
        return tuple(np.array(M[rows], np.float64, order="C") for M in (matrix, matrix.T))

    indptr = np.zeros(nodes + 1, np.int64)
    in_parallel(lambda s: _count(*both_ways(s), s.start, indptr[1:][s]), strips)
    np.cumsum(indptr, out=indptr)
    weights, indices = np.empty(indptr[-1]), np.empty(indptr[-1], np.int32)
    in_parallel(lambda s: _fill(*both_ways(s), s.start, indptr[s.start], indices, weights), strips)
    # SciPy would widen the indices to the type of the pointers.
    return weights, indices, indptr.astype(np.int32) if indptr[-1] < 2**31 else indptr


@inlined
def _merged(forth: float, back: float) -> float:
    if forth == back or back == 0:
        return forth
    return back if forth == 0 else forth / 2 + back / 2


@kernel
def _count(forth: np.ndarray, back: np.ndarray, top: int, counts: np.ndarray) -> None:
    for i in range(len(forth)):
        for j in range(forth.shape[1]):
            counts[i] += j != top + i and _merged(forth[i, j], back[i, j]) != 0


@kernel
def _fill(
    forth: np.ndarray, back: np.ndarray, top: int, at: int, indices: np.ndarray, weights: np.ndarray
) -> None:
    for i in range(len(forth)):
        for j in range(forth.shape[1]):
            weight = _merged(forth[i, j], back[i, j])
            if j != top + i and weight != 0:
                indices[at], weights[at] = j, weight
                at += 1
