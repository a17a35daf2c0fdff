"""The neighbour graph of an array or a sparse matrix, and the clusters of new points."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import xxhash

from eigencut.config.input import Points
from eigencut.config.types import unless_auto
from eigencut.kernels.threads import spans
from eigencut.points import graph
from eigencut.points.blocks import Blocks, block_bytes, check_directions, in_metric
from eigencut.points.lists import search_all
from eigencut.points.search import Index, Lists, Share
from eigencut.store.spill import Held, SpillStore
from eigencut.workers.runtime import Runtime

_PRODUCTS_AT_ONCE = 2**21
# A dense product does about this many multiplications in the time of one sparse.
_DENSE_GAIN = 10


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


class SparseIndex:
    def __init__(self, points: SparsePoints, rows: np.ndarray, count: int) -> None:
        """`rows` gives each of the points its number in the input."""
        self.rows, self.count = rows, count
        self._columns, self._shifts = points.matrix.T.tocsr(), points.shifts
        self._lengths = points.squared_lengths()

    def nearest(self, queries: SparsePoints, runtime: Runtime) -> Lists:
        """The neighbours of points that are not among these."""
        calls = [partial(self._search, queries[s], self.count) for s in self._spans(queries)]
        return Lists.joined(runtime.run(calls))

    def shares(self, points: SparsePoints) -> list[Share]:
        """`points` are those that it was made of."""

        def nearest(span: slice, chosen: Any, count: int, hidden: np.ndarray | None) -> Lists:
            own = np.arange(span.start, span.stop)[chosen]
            return self._search(points[own], count, own, hidden)

        return [Share(Held(self.rows[s]), partial(nearest, s)) for s in self._spans(points)]

    def _spans(self, queries: SparsePoints) -> list[slice]:
        return spans(len(queries.shifts), max(_PRODUCTS_AT_ONCE // len(self.rows), 1))

    def _search(
        self, queries: SparsePoints, count: int, own: Any = None, hidden: Any = None
    ) -> Lists:
        """`own` is each query's place among the points, and `hidden` masks rows of the input."""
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


class Memory(SpillStore):
    """Keeps every array in this process, until the last reference to it goes."""

    def __init__(self) -> None: ...

    def put(self, topic: str, array: np.ndarray, cuts: Any = ()) -> Held:
        return Held(array)

    def clear(self, topic: str = "") -> None: ...


@dataclass(frozen=True)
class FittedPoints:
    index: Index | SparseIndex
    metric: str
    dtype: np.dtype
    distinct: int
    recall: float

    def vote(self, points: Any, labels: np.ndarray, runtime: Runtime) -> np.ndarray:
        """The label with the most weight among a point's neighbours, or that of an equal point."""
        lists = self._nearest(points.astype(self.dtype, copy=False), runtime)
        near, (rows, count) = labels[lists.rows], lists.rows.shape
        weights = graph.affinities(lists).ravel(), near.ravel() + 1, np.arange(rows + 1) * count
        votes = sp.csr_array(weights)
        votes.sum_duplicates()
        winners = np.asarray(votes.argmax(axis=1)).ravel() - 1
        return np.where(lists.distances[:, 0] == 0, near[:, 0], winners).astype(labels.dtype)

    def _nearest(self, points: Any, runtime: Runtime) -> Lists:
        if isinstance(self.index, SparseIndex):
            queries = SparsePoints.in_metric(self.metric, sp.csr_array(points))
            return self.index.nearest(queries, runtime)
        return Lists.joined(_blocks(points, self.metric, runtime).map(self.index.nearest))


def fit_points(
    points: Any, settings: Points, seed: int, runtime: Runtime
) -> tuple[sp.csr_array, FittedPoints]:
    """The weights of the graph, for finite floats in an array or in a canonical CSR matrix."""
    wanted, (rows, width) = unless_auto(settings.neighbours), points.shape
    index: Index | SparseIndex
    if sp.issparse(points) and rows * width > _DENSE_GAIN * points.nnz:
        points = points.astype(np.float64, copy=False)
        sparse = SparsePoints.in_metric(settings.metric, points)
        first = graph.first_copies(sparse.codes())
        own = graph.distinct_rows(first)
        sparse, distinct, recall = sparse[own], len(own), 1.0
        index = SparseIndex(sparse, own, graph.neighbour_count(wanted, distinct, rows))
        lists = search_all(index.shares(sparse), index.count, rows, runtime, Memory())
        edges, _ = graph.edges_of(lists, first, settings)
    else:
        found = graph.neighbour_graph(_blocks(points, settings.metric, runtime), settings, seed)
        edges, index, distinct, recall = found.edges, found.index, found.distinct, found.recall
    fitted = FittedPoints(index, settings.metric, points.dtype, distinct, recall)
    source, target, weight = map(np.concatenate, zip(*(load() for load in edges), strict=True))
    W = sp.csr_array((weight, (source, target)), shape=(rows, rows))
    return W + W.T, fitted


def _blocks(points: Any, metric: str, runtime: Runtime) -> Blocks:
    rows, width = points.shape
    shares = spans(rows, min(max(block_bytes(runtime) // (8 * width), 1), 2**14))
    segments = runtime.run([partial(_block, points, share, metric) for share in shares])
    bounds = np.array([0, *(share.stop for share in shares)])
    return Blocks(list(segments), bounds, width, runtime, Memory())


def _block(points: Any, rows: slice, metric: str) -> Held:
    dense = points[rows].toarray() if sp.issparse(points) else points[rows]
    return Held(in_metric(metric, dense, rows.start))
