"""Algebra on tall, skinny matrices: BLAS on runs of rows that stay in cache."""

from collections.abc import Sequence

import numpy as np

from eigencut.kernels.compiled import kernel, mix
from eigencut.kernels.simd import CACHE_LINE
from eigencut.kernels.threads import in_parallel, spans

# Float32 sums over more rows than this lose digits, so runs are added up in float64.
RUN = 2048


def aligned(rows: int, width: int, dtype: np.dtype) -> np.ndarray:
    """An empty matrix that starts on a cache line, so that no row of 16 straddles two."""
    size = rows * width * np.dtype(dtype).itemsize
    raw = np.empty(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(rows, width)


def shares(rows: int) -> list[list[slice]]:
    """Runs of rows, grouped into shares for threads."""
    runs = spans(rows, RUN)
    return [runs[share] for share in spans(len(runs), max(len(runs) // 16, 4))]


def gram(left: Sequence[np.ndarray], right: Sequence[np.ndarray], mass: np.ndarray) -> np.ndarray:
    """`hstack(left).T @ diag(mass) @ hstack(right)` in float64."""
    height, width = sum(A.shape[1] for A in left), sum(B.shape[1] for B in right)

    # The caller tests the result for overflow.
    @np.errstate(over="ignore", invalid="ignore")
    def work(share: list[slice]) -> np.ndarray:
        total = np.zeros((height, width))
        weighted = np.empty((RUN, width), right[0].dtype)
        for run in share:
            column = 0
            for B in right:
                _scale_rows(B[run], mass[run], weighted, column)
                column += B.shape[1]
            total += np.vstack([A[run].T @ weighted[: run.stop - run.start] for A in left])
        return total

    return np.sum(in_parallel(work, shares(len(mass))), axis=0)


def combine(blocks: Sequence[np.ndarray], C: np.ndarray) -> np.ndarray:
    """`hstack(blocks) @ C`, in the type of the blocks."""
    out = aligned(len(blocks[0]), C.shape[1], blocks[0].dtype)
    factors = np.split(C.astype(out.dtype), np.cumsum([A.shape[1] for A in blocks])[:-1])
    terms = sorted(zip(blocks, factors, strict=True), key=lambda term: -term[0].shape[1])

    def work(share: list[slice]) -> None:
        for run in share:
            np.matmul(terms[0][0][run], terms[0][1], out=out[run])
            for A, factor in terms[1:]:
                out[run] += np.dot(A[run], factor)

    in_parallel(work, shares(len(out)))
    return out


def take(X: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`X[rows]` for a matrix."""
    out = aligned(len(rows), X.shape[1], X.dtype)
    in_parallel(lambda s: X.take(rows[s], 0, out[s], "clip"), spans(len(rows), 32 * RUN))
    return out


def stack(blocks: Sequence[np.ndarray], axis: int, dtype: np.dtype) -> np.ndarray:
    shape = list(blocks[0].shape)
    shape[axis] = sum(block.shape[axis] for block in blocks)
    return np.concatenate(blocks, axis, aligned(shape[0], shape[1], dtype), casting="same_kind")


def noise(first: int, mass: np.ndarray, width: int, dtype: np.dtype, seed: int) -> np.ndarray:
    """Random rows `first` onward, white in the inner product that `mass` weighs.

    An entry is a hash of its place, so the matrix is the same however it is cut into blocks.
    """
    out = aligned(len(mass), width, dtype)
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
    in_parallel(lambda s: _noise(first + s.start, mass[s], key, out[s]), spans(len(out), 32 * RUN))
    return out


@kernel
def _noise(first: int, mass: np.ndarray, key: np.uint64, out: np.ndarray) -> None:
    width = out.shape[1]
    for i in range(len(out)):
        factor = 2.0**-31 / np.sqrt(mass[i])
        for j in range(width):
            z = mix(key + np.uint64((first + i) * width + j) * np.uint64(0x9E3779B97F4A7C15))
            out[i, j] = (np.int64(z) >> 32) * factor


@kernel
def _scale_rows(B: np.ndarray, mass: np.ndarray, out: np.ndarray, column: int) -> None:
    for i in range(len(B)):
        factor = out.dtype.type(mass[i])
        source, target = B[i], out[i, column:]
        for j in range(len(source)):
            target[j] = factor * source[j]


def residual_squares(
    X: np.ndarray, AX: np.ndarray, values: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    """For each column, the squared norm of `AX - value * X`."""
    runs = spans(len(X), 32 * RUN)
    return np.sum(in_parallel(lambda s: _residual_squares(X[s], AX[s], values, mass[s]), runs), 0)


@kernel
def _residual_squares(
    X: np.ndarray, AX: np.ndarray, values: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    total = np.zeros(X.shape[1])
    for i in range(len(X)):
        weight = mass[i]
        for j in range(X.shape[1]):
            total[j] += weight * (AX[i, j] - values[j] * X[i, j]) ** 2
    return total
