"""A one-pass test that a SciPy CSR matrix is already what the kernels expect."""

import numpy as np

from eigencut.kernels.compiled import int64, kernel, mix
from eigencut.kernels.threads import in_parallel, row_spans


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
