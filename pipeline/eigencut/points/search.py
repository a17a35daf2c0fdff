"""The nearest points of many queries at once.

A query first searches its own cell, where its last neighbour lies at some radius. Another cell can
hold a nearer point only if the plane halfway between the two centres is within that radius, so
searching those cells is exact. Searching the cells within a share of the radius, the *reach*,
finds most neighbours for much less. All queries that search a cell do so in one matrix product.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from eigencut.kernels.neighbours import centre_rows, keep_nearest
from eigencut.kernels.threads import spans
from eigencut.points.index import Index, Shard

EXACT = 1 + 1e-6  # as a reach, with room for rounding
_CELLS_AT_ONCE = 16
_TILE_QUERIES, _TILE_POINTS = 256, 1024


class Queries(NamedTuple):
    points: np.ndarray
    rows: np.ndarray  # of the input, which are not their own neighbours; -1 for a new point
    cells: np.ndarray


class Lists(NamedTuple):
    """For each query, its neighbours from the nearest on."""

    distances: np.ndarray  # squared, in any one unit
    rows: np.ndarray

    @staticmethod
    def joined(parts: Sequence["Lists"]) -> "Lists":
        return Lists(*map(np.concatenate, zip(*parts, strict=True)))


class NeighbourSearch:
    def __init__(
        self, index: Index, queries: Queries, count: int, hidden: np.ndarray | None = None
    ) -> None:
        """`hidden` marks rows of the input that are no one's neighbours."""
        self.index, self.queries, self._hidden = index, queries, hidden
        shape = len(queries.points), count
        self.lists = Lists(np.full(shape, np.inf), np.full(shape, -1, np.int32))
        self._centres = index.cells.centres.load()
        self._rescaled = index.cells.rescaling(queries.points)
        self._halves = 0.5 * np.einsum("ij,ij->i", self._centres, self._centres)
        self._query_cells, self._cell_of_query = np.unique(queries.cells, return_inverse=True)
        closeness = np.einsum("ij,ij->i", self._rescaled, self._centres[queries.cells])
        self._closeness = closeness - self._halves[queries.cells]
        for shard in index.shards:
            self._visit(shard, self._own_cells(shard))
        self.radii = np.sqrt(self.lists.distances[:, -1])

    def within(self, reach: float) -> Lists:
        """Finish the search. This may be called once."""
        limits = np.where(np.isinf(self.radii), np.inf, reach * np.minimum(self.radii, 1e300))
        for shard in self.index.shards:
            self._visit(shard, self._in_reach(shard, limits))
        return self.lists

    def margins(self, cells: np.ndarray) -> np.ndarray:
        """Cells x queries: the distance to the plane that parts the cell from the query's own.

        It is NaN for the query's own cell.
        """
        gaps = cdist(self._centres[cells], self._centres[self._query_cells])
        gaps[cells[:, None] == self._query_cells] = np.nan
        margins = self._centres[cells] @ self._rescaled.T
        margins -= self._halves[cells, None]
        np.subtract(self._closeness, margins, out=margins)
        margins /= gaps.take(self._cell_of_query, axis=1)
        return margins

    def _own_cells(self, shard: Shard) -> Iterator[tuple[int, np.ndarray]]:
        for place in np.flatnonzero(np.isin(shard.cells, self._query_cells)).tolist():
            yield place, np.flatnonzero(self.queries.cells == shard.cells[place])

    def _in_reach(self, shard: Shard, limits: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        for span in spans(len(shard.cells), _CELLS_AT_ONCE):
            is_near = self.margins(shard.cells[span]) <= limits
            for place in np.flatnonzero(is_near.any(axis=1)).tolist():
                yield span.start + place, np.flatnonzero(is_near[place])

    def _visit(self, shard: Shard, visits: Iterator[tuple[int, np.ndarray]]) -> None:
        """Each visit is a place among the shard's cells, and the queries that search there."""
        loaded, stops = None, np.cumsum(shard.sizes)
        for place, chosen in visits:
            points, rows = loaded = loaded or (shard.points.load(), shard.rows.load())
            cell: Any = slice(stops[place] - shard.sizes[place], stops[place])
            if self._hidden is not None:
                cell = cell.start + np.flatnonzero(~self._hidden[rows[cell]])
            points, rows = points[cell], rows[cell]
            for span in spans(len(rows), _TILE_POINTS) if len(rows) else ():
                with np.errstate(all="ignore"):  # Only a wild outlier overflows float32.
                    self._compare(points[span], rows[span], chosen)

    def _compare(self, points: np.ndarray, rows: np.ndarray, chosen: np.ndarray) -> None:
        # About a point of the cell, float32 keeps enough digits however far the origin is.
        centre, unit = points[0].astype(np.float64), self.index.cells.rescaling.unit
        right, lengths = _centred(points, np.arange(len(points)), centre, unit)
        right[:, -1] = lengths
        queries, own_rows, _ = self.queries
        for span in spans(len(chosen), _TILE_QUERIES):
            left, lengths = _centred(queries, chosen[span], centre, unit)
            keep_nearest(
                left @ right.T, lengths, chosen[span], queries, own_rows, points, rows, unit,
                *self.lists,
            )  # fmt: skip


def _centred(
    points: np.ndarray, chosen: np.ndarray, centre: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Rows (v, 1) in float32, and -|v|^2 / 2 made smaller by more than any rounding error."""
    rows = np.empty((len(chosen), len(centre) + 1), np.float32)
    centre_rows(points, chosen, centre, unit, rows)
    shortened = 1 - 4 * (len(centre) + 8) * 2.0**-24
    return rows, -0.5 * shortened * np.vecdot(rows[:, :-1], rows[:, :-1])
