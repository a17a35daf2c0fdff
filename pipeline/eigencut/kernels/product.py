"""The sparse product, fused with a three-term recurrence."""

from typing import NamedTuple

import numpy as np

from eigencut.kernels import simd
from eigencut.kernels.compiled import kernel
from eigencut.kernels.csr import Csr
from eigencut.kernels.threads import in_parallel, row_spans

# Entries between asking for a row of X and using it. Fewer leave the memory system idle.
_LOOKAHEAD = 96
# Rows, for `previous`. The processor loses track of that stream among the scattered reads.
_ROWS_AHEAD = 12


class Step(NamedTuple):
    """`next = alpha * A @ current + beta * current + gamma * previous`."""

    alpha: float = 1.0
    beta: float = 0.0
    gamma: float = 0.0


def multiply(
    W: Csr,
    first: int,
    diagonal: np.ndarray,
    mass: np.ndarray,
    step: Step,
    X: np.ndarray,
    previous: np.ndarray,
    out: np.ndarray,
) -> None:
    """Take one step with A = (diag(diagonal) - W) / mass, on the rows that W holds.

    Row i of W is row `first + i` of every other argument. `out` may be `previous`, but not X.
    """
    lanes = (0,) * _panel_width(X)
    # With one panel the width is a constant to the compiler, which saves a sixth of the time.
    columns = None if len(lanes) == X.shape[1] else X.shape[1]
    coefficients = float(step.alpha), float(step.beta), float(step.gamma)

    def work(span: slice) -> None:
        rows = first, span.start, span.stop
        _multiply(*W, rows, diagonal, mass, coefficients, X, previous, out, lanes, columns)

    in_parallel(work, row_spans(W.indptr, X.shape[1] * X.itemsize // 16 + 1))


def _panel_width(X: np.ndarray) -> int:
    """The most columns that divide X's and fit the registers. Each value compiles once."""
    widths = (64, 48, 32, 16, 1) if X.itemsize == 4 else (32, 16, 1)
    return next(width for width in widths if X.shape[1] % width == 0)


@kernel
def _multiply(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    rows: tuple[int, int, int],
    diagonal: np.ndarray,
    mass: np.ndarray,
    coefficients: tuple[float, float, float],
    X: np.ndarray,
    previous: np.ndarray,
    out: np.ndarray,
    lanes: tuple[int, ...],
    columns: int | None,
) -> None:
    first, start, stop = rows
    alpha, beta, gamma = coefficients
    width = len(lanes) if columns is None else columns
    # Unsigned counters spare Numba's test for negative indices.
    last, ahead = np.uint64(indices.size - 1), np.uint64(_LOOKAHEAD)
    for i in range(start, stop):
        row = first + i
        begin, end = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        factor = alpha / mass[row]
        for column in range(0, width, len(lanes)):
            total = simd.zeros(X, lanes)
            if weights.size:
                for p in range(begin, end):
                    simd.prefetch(X, indices[min(p + ahead, last)] * width + column, lanes)
                    total = simd.add_scaled(X, indices[p] * width + column, weights[p], total)
            else:
                for p in range(begin, end):
                    simd.prefetch(X, indices[min(p + ahead, last)] * width + column, lanes)
                    total = simd.add_scaled(X, indices[p] * width + column, 1.0, total)
            here = row * width + column
            total = simd.scale(-factor, total)
            total = simd.add_scaled(X, here, factor * diagonal[row] + beta, total)
            if gamma != 0.0:
                simd.prefetch(previous, here + _ROWS_AHEAD * width, lanes)
                total = simd.add_scaled(previous, here, gamma, total)
            simd.store(out, here, total)
