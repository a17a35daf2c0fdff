"""The sparse product, fused with a three-term recurrence."""

from typing import NamedTuple

import numpy as np

from eigencut.kernels import simd
from eigencut.kernels.compiled import helper, int64, kernel
from eigencut.kernels.csr import Csr
from eigencut.kernels.threads import in_parallel, row_spans

# Entries between prefetching a row of X and using it. Fewer leave the memory system idle.
_LOOKAHEAD = 96
# The same in rows, for `previous`, which the hardware does not prefetch among scattered reads.
_ROWS_AHEAD = 12


class Step(NamedTuple):
    """`next = alpha * A @ current + beta * current + gamma * previous + delta * previous / mass`.

    The last term serves iterations on a linear system, whose right side stands in for `previous`.
    """

    alpha: float = 1.0
    beta: float = 0.0
    gamma: float = 0.0
    delta: float = 0.0


def multiply(
    W: Csr,
    first: int,
    diagonal: np.ndarray,
    mass: np.ndarray,
    step: Step,
    X: np.ndarray,
    previous: np.ndarray,
    out: np.ndarray,
    halo: np.ndarray | None = None,
) -> None:
    """Take one step with A = (diag(diagonal) - W) / mass, on the rows that W holds.

    Row i of W is row `first + i` of every other argument. `out` may be `previous`, but not X.
    It may be float32 beside a float64 X, and the sums are then rounded only once they are whole.
    Columns beyond the rows of X stand for the rows of `halo`.
    """
    jump = None
    if halo is not None and len(halo):
        # Addressing the halo from the start of X spares a copy of both into one array.
        X, halo = (np.require(rows, X.dtype, ["C", "A"]) for rows in (X, halo))
        jump = len(X), (halo.ctypes.data - X.ctypes.data) // X.itemsize - X.size
    lanes = (0,) * _panel_width(X)
    # With one panel the width is a constant to the compiler, which saves a sixth of the time.
    columns = None if len(lanes) == X.shape[1] else X.shape[1]
    coefficients = tuple(map(float, step))

    def work(span: slice) -> None:
        rows = first, span.start, span.stop
        _multiply(*W, rows, diagonal, mass, coefficients, X, previous, out, lanes, columns, jump)

    in_parallel(work, row_spans(W.indptr, X.shape[1] * X.itemsize // 16 + 1))


def _panel_width(X: np.ndarray) -> int:
    """The most columns that divide X's and fit the registers. Each value compiles once."""
    widths = (64, 48, 40, 32, 24, 20, 16, 1) if X.itemsize == 4 else (32, 24, 20, 16, 1)
    return next(width for width in widths if X.shape[1] % width == 0)


@helper
def _row_start(row: int, width: int, jump: tuple[int, int] | None) -> int:
    if jump is None:
        return row * width
    return row * width + (jump[1] if row >= jump[0] else 0)


@kernel
def _multiply(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    rows: tuple[int, int, int],
    diagonal: np.ndarray,
    mass: np.ndarray,
    coefficients: tuple[float, float, float, float],
    X: np.ndarray,
    previous: np.ndarray,
    out: np.ndarray,
    lanes: tuple[int, ...],
    columns: int | None,
    jump: tuple[int, int] | None,
) -> None:
    first, start, stop = rows
    alpha, beta, gamma, delta = coefficients
    width = int64(len(lanes) if columns is None else columns)
    # Unsigned counters spare Numba's test for negative indices.
    last, ahead = np.uint64(indices.size - 1), np.uint64(_LOOKAHEAD)
    for i in range(start, stop):
        row = first + i
        begin, end = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        inverse = 1 / mass[row]
        for column in range(0, width, len(lanes)):
            here = row * width + column
            # Summing w (x_j - x_i) keeps the digits of a smooth vector. Summing w x_j and then
            # taking the degree's share away would lose them, the more so the larger the degree.
            own, total = simd.load(X, here, lanes), simd.zeros(X, lanes)
            excess = diagonal[row]
            for p in range(begin, end):
                coming = _row_start(indices[min(p + ahead, last)], width, jump)
                simd.prefetch(X, coming + column, lanes)
                other = simd.load(X, _row_start(indices[p], width, jump) + column, lanes)
                weight = weights[p] if weights.size else 1.0
                total = simd.add(total, weight, simd.add(other, -1.0, own))
                excess -= weight
            factor = alpha * inverse
            total = simd.add(simd.scale(-factor, total), factor * excess + beta, own)
            if gamma != 0.0 or delta != 0.0:
                simd.prefetch(previous, here + _ROWS_AHEAD * width, lanes)
                total = simd.add(total, gamma + delta * inverse, simd.load(previous, here, lanes))
            simd.store(out, here, total)
