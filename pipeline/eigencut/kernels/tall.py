"""Algebra on tall, skinny matrices: BLAS on runs of rows that stay in cache."""

from collections.abc import Sequence

import numpy as np

from eigencut.kernels import simd
from eigencut.kernels.buffers import empty_bytes
from eigencut.kernels.compiled import kernel, mix
from eigencut.kernels.simd import CACHE_LINE
from eigencut.kernels.threads import in_parallel, spans

# Float32 sums over more rows than this lose digits, so runs are added up in float64.
RUN = 2048


def aligned(rows: int, width: int, dtype: np.dtype) -> np.ndarray:
    """An empty matrix that starts on a cache line, so that no row of 16 straddles two."""
    size = rows * width * np.dtype(dtype).itemsize
    raw = empty_bytes(size + CACHE_LINE)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(rows, width)


def shares(rows: int) -> list[list[slice]]:
    """Runs of rows, in groups for the threads."""
    runs = spans(rows, RUN)
    return [runs[share] for share in spans(len(runs), max(len(runs) // 16, 4))]


def gram(left: Sequence[np.ndarray], right: Sequence[np.ndarray], mass: np.ndarray) -> np.ndarray:
    """`hstack(left).T @ diag(mass) @ hstack(right)` in float64.

    Each run of rows is multiplied in the type of the last block on the right.
    """
    dtype = right[-1].dtype
    height, width = sum(A.shape[1] for A in left), sum(B.shape[1] for B in right)

    # The caller tests the result for overflow.
    @np.errstate(over="ignore", invalid="ignore")
    def work(share: list[slice]) -> np.ndarray:
        total = np.zeros((height, width))
        weighted = np.empty((RUN, width), dtype)
        for run in share:
            column = 0
            for B in right:
                _scale_rows(B[run], mass[run], weighted, column)
                column += B.shape[1]
            rows = weighted[: run.stop - run.start]
            total += np.vstack([A[run].astype(dtype, copy=False).T @ rows for A in left])
        return total

    return np.sum(in_parallel(work, shares(len(mass))), axis=0)


def combine(
    blocks: Sequence[np.ndarray], C: np.ndarray, added: np.ndarray | None = None
) -> np.ndarray:
    """`hstack(blocks) @ C`, plus `added`, in the wider of their types."""
    dtype = np.result_type(blocks[0], blocks[0] if added is None else added)
    out = aligned(len(blocks[0]), C.shape[1], dtype)
    factors = np.split(C, np.cumsum([A.shape[1] for A in blocks])[:-1])
    terms = [(A, factor.astype(A.dtype)) for A, factor in zip(blocks, factors, strict=True)]
    terms.sort(key=lambda term: -term[0].shape[1])

    def work(share: list[slice]) -> None:
        for run in share:
            np.matmul(terms[0][0][run], terms[0][1], out=out[run])
            for A, factor in terms[1:]:
                out[run] += np.dot(A[run], factor)
            if added is not None:
                out[run] += added[run]

    in_parallel(work, shares(len(out)))
    return out


def rows_like(X: np.ndarray, rows: int) -> np.ndarray:
    return aligned(rows, X.shape[1], X.dtype) if X.ndim == 2 else np.empty(rows, X.dtype)


def take(X: np.ndarray, rows: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """`X[rows]`. Row -1 is the last."""
    into = rows_like(X, len(rows)) if out is None else out
    source, target, runs = np.ascontiguousarray(X), into, spans(len(rows), 32 * RUN)
    if X.ndim == 1 and X.itemsize in (1, 4, 8) and rows.dtype == np.int32 and X.dtype != object:
        # NumPy would first widen the row numbers, and is three times as slow.
        source, rows = (np.require(each, None, ["C", "A", "W"]) for each in (source, rows))
        source, target = source.view(f"u{X.itemsize}"), into.view(f"u{X.itemsize}")
        in_parallel(lambda s: _take(source, rows[s], target[s]), runs)
        return into
    if not source.flags.aligned:  # As another worker sent it. NumPy would copy it for every span.
        source, target = source.view(f"V{X.itemsize}"), into.view(f"V{X.itemsize}")
    in_parallel(lambda s: source.take(rows[s], 0, target[s], "wrap"), runs)
    return into


@kernel
def _take(values: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    for i, row in enumerate(rows):
        out[i] = values[row]


def quantized(X: np.ndarray) -> np.ndarray:
    """Each row in 16-bit fixed point, followed by its exponent. That keeps over four digits."""
    out = np.empty((len(X), X.shape[1] + 1), np.int16)
    in_parallel(lambda s: _quantize(X[s], out[s]), spans(len(X), 32 * RUN))
    return out


@kernel
def _quantize(X: np.ndarray, out: np.ndarray) -> None:
    bits, factors = X.view(np.int32), np.float32(2) ** np.arange(127, -129, -1).astype(np.float32)
    for i in range(len(X)):
        highest = 27  # Exponents are stored with a bias of 127, so this stands for 1e-30.
        for j in range(X.shape[1]):
            highest = max(highest, bits[i, j] >> 23 & 255)
        out[i, -1] = exponent = highest - 127 - 14
        factor = factors[np.uint8(exponent + 127)]
        for j in range(X.shape[1]):
            out[i, j] = np.int16(X[i, j] * factor)


@kernel
def take_quantized(Q: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """`X[rows]`, from `quantized(X)`."""
    factors = np.float32(2) ** np.arange(-128, 128).astype(np.float32)
    for i, row in enumerate(rows):
        source, target = Q[np.uint32(row)], out[i]
        factor = factors[np.uint8(source[-1] + 128)]
        for j in range(len(target)):
            target[j] = factor * np.float32(source[j])


def take_columns(X: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`X[:, columns]`."""
    out = aligned(len(X), len(columns), X.dtype)
    in_parallel(lambda s: X[s].take(columns, 1, out[s], "clip"), spans(len(X), 32 * RUN))
    return out


def sum_rows(
    starts: np.ndarray, rows: np.ndarray, terms: Sequence[np.ndarray], factor: float
) -> np.ndarray:
    """Row i is `factor` times the sum of rows `rows[starts[i] : starts[i + 1]]` of all terms."""
    out = aligned(len(starts) - 1, terms[0].shape[1], terms[0].dtype)
    in_parallel(
        lambda s: _sum_rows(starts[s.start :], rows, tuple(terms), factor, out[s]),
        spans(len(out), 16 * RUN),
    )
    return out


@kernel
def _sum_rows(
    starts: np.ndarray, rows: np.ndarray, terms: tuple, factor: float, out: np.ndarray
) -> None:
    scale, width, lanes = out.dtype.type(factor), out.shape[1], (0, 0, 0, 0)
    whole = width - width % len(lanes)
    for i in range(len(out)):
        begin, end = np.uint64(starts[i]), np.uint64(starts[i + 1])
        for column in range(0, whole, len(lanes)):
            total = simd.zeros(out, lanes)
            for p in range(begin, end):
                for X in terms:
                    total = simd.add(total, scale, simd.load(X, rows[p] * width + column, lanes))
            simd.store(out, i * width + column, total)
        for column in range(whole, width):
            out[i, column] = 0
            for p in range(begin, end):
                for X in terms:
                    out[i, column] += scale * X[rows[p], column]


def stack(blocks: Sequence[np.ndarray], axis: int, dtype: np.dtype) -> np.ndarray:
    shape = list(blocks[0].shape)
    shape[axis] = sum(block.shape[axis] for block in blocks)
    return np.concatenate(blocks, axis, aligned(shape[0], shape[1], dtype), casting="same_kind")


def noise(first: int, mass: np.ndarray, width: int, dtype: np.dtype, seed: int) -> np.ndarray:
    """Random rows `first` onward, white in the inner product that `mass` weighs.

    An entry is a hash of its index, so the matrix is the same however it is cut into blocks.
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


def residuals(
    X: np.ndarray, AX: np.ndarray, values: np.ndarray, mass: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Some ascending columns of `diag(mass) @ (AX - X @ diag(values))`, in the type of AX."""
    out = aligned(len(X), len(columns), AX.dtype)
    in_parallel(
        lambda s: _residuals(X[s], AX[s], values, mass[s], columns, out[s]), spans(len(X), 32 * RUN)
    )
    return out


@kernel
def _residuals(
    X: np.ndarray,
    AX: np.ndarray,
    values: np.ndarray,
    mass: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    everything, row = len(columns) == X.shape[1], np.empty(X.shape[1], out.dtype)
    for i in range(len(X)):
        weight = mass[i]
        # A plain loop over all columns is vectorised, and a loop over the chosen ones is not.
        if everything:
            for j in range(X.shape[1]):
                out[i, j] = weight * (AX[i, j] - values[j] * X[i, j])
        else:
            for j in range(X.shape[1]):
                row[j] = weight * (AX[i, j] - values[j] * X[i, j])
            for j in range(len(columns)):
                out[i, j] = row[np.uint32(columns[j])]
