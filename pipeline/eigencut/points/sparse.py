"""Exact neighbours among sparse points that are too wide to be made dense, such as documents."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
import xxhash

from eigencut.kernels.threads import spans
from eigencut.points.metrics import check_directions
from eigencut.points.search import Lists
from eigencut.workers.runtime import Runtime

_PRODUCTS_AT_ONCE = 2**21


@dataclass(frozen=True)
class SparsePoints:
    """Row i stands for `matrix[i] - shifts[i]`, so that centring it fills in nothing."""

    matrix: sp.csr_array
    shifts: np.ndarray  # zero, or the means of the rows

    @classmethod
    def in_metric(cls, metric: str, points: sp.csr_array) -> "SparsePoints":
        rows, width = points.shape
        if metric == "euclidean":
            return cls(points, np.zeros(rows))
        high, low = points.max(axis=1).toarray().ravel(), points.min(axis=1).toarray().ravel()
        sizes = np.maximum(high, -low)
        check_directions(metric, sizes > 0 if metric == "cosine" else high > low)
        points = _divided(points, sizes)
        shifts = points.sum(axis=1) / width if metric == "correlation" else np.zeros(rows)
        lengths = np.sqrt(cls(points, shifts).squared_lengths())
        return cls(_divided(points, lengths), shifts / lengths)

    def __getitem__(self, rows: slice | np.ndarray) -> "SparsePoints":
        return SparsePoints(self.matrix[rows], self.shifts[rows])

    def squared_lengths(self) -> np.ndarray:
        return self.matrix.power(2).sum(axis=1) - self.matrix.shape[1] * self.shifts**2

    def codes(self) -> np.ndarray:
        """Equal rows get equal codes."""
        indptr, indices, values = self.matrix.indptr, self.matrix.indices, self.matrix.data
        rows = map(slice, indptr[:-1], indptr[1:])
        texts = (indices[row].tobytes() + values[row].tobytes() for row in rows)
        return np.fromiter(map(xxhash.xxh3_64_intdigest, texts), np.uint64)


def _divided(points: sp.csr_array, by: np.ndarray) -> sp.csr_array:
    values = points.data / np.repeat(by, np.diff(points.indptr))
    return sp.csr_array((values, points.indices, points.indptr), points.shape)


class SparseFinder:
    def __init__(self, points: SparsePoints, rows: np.ndarray, count: int) -> None:
        """`rows` gives each of the points its number in the input."""
        self.rows, self.count = rows, count
        self._columns, self._shifts = points.matrix.T.tocsr(), points.shifts
        self._lengths = points.squared_lengths()

    def shares(self, queries: int) -> list[slice]:
        return spans(queries, max(_PRODUCTS_AT_ONCE // len(self.rows), 1))

    def nearest(self, queries: SparsePoints, runtime: Runtime) -> Lists:
        """The neighbours of points that are not among these."""
        shares = self.shares(len(queries.shifts))
        return Lists.joined(
            runtime.run([partial(self.search, queries[s], self.count) for s in shares])
        )

    def search(
        self,
        queries: SparsePoints,
        count: int,
        own: np.ndarray | None = None,  # the place of each query among the points
        hidden: np.ndarray | None = None,  # by row of the input
    ) -> Lists:
        distances = -2 * (queries.matrix @ self._columns).toarray()
        if self._shifts.any():
            distances += np.outer(2 * self._columns.shape[0] * queries.shifts, self._shifts)
        distances += self._lengths
        if own is not None:
            distances[np.arange(len(own)), own] = np.inf
        if hidden is not None:
            distances[:, hidden[self.rows]] = np.inf
        places = np.argpartition(distances, count - 1, axis=1)[:, :count]
        places = np.take_along_axis(places, np.take_along_axis(distances, places, 1).argsort(), 1)
        lengths = queries.squared_lengths()[:, None]
        found = np.take_along_axis(distances, places, 1) + lengths
        found[found < 1e-13 * lengths] = 0  # what rounding leaves between equal points
        return Lists(found, self.rows[places])
