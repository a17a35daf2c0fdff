"""The nearest points of many queries at once, in an inverted file.

That has the distinct points, sorted into the cells of k-means and cut into shards. A query first
searches its own cell, where its last neighbour lies at some radius. Another cell can hold a nearer
point only if the plane halfway between the two centres is within that radius, so searching those
cells is exact. Searching the cells within a share of the radius, the *reach*, finds most
neighbours for much less. All queries that search a cell do so in one matrix product.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from eigencut.kernels.neighbours import centre_rows, keep_nearest
from eigencut.kernels.threads import spans
from eigencut.points.blocks import SAMPLE_NUMBERS, Blocks, block_bytes, draw
from eigencut.store.spill import Segment, SpillStore

_LLOYD_STEPS = 8
_SAMPLE_A_CELL = 32
_PRODUCTS_AT_ONCE = 2**17  # They stay in the processor's cache.
TOPIC = "shards"
_SCATTERED = "scattered"
_MOST_ROWS = 2**15  # Enough queries at once to keep the products fast.
_TASKS_A_SLOT = 4
EXACT = 1 + 1e-6  # as a reach, with room for rounding
_CELLS_AT_ONCE = 16
_TILE_QUERIES, _TILE_POINTS = 256, 1024


@dataclass(frozen=True)
class Rescaling:
    """Coordinates in which a typical point has length near 1, whatever the user's units."""

    origin: np.ndarray
    unit: float  # a power of two, which changes no digit of a distance

    @classmethod
    def around(cls, sample: np.ndarray) -> "Rescaling":
        origin = np.median(sample, axis=0).astype(np.float64)
        sizes = np.abs(sample - origin).max(axis=1)
        typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
        return cls(origin, 2.0 ** min(-math.frexp(typical)[1], 1000))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        rescaled = points - self.origin
        rescaled *= self.unit
        return rescaled


@dataclass(frozen=True)
class Cells:
    rescaling: Rescaling
    centres: Segment  # rescaled

    def of(self, points: np.ndarray) -> np.ndarray:
        return _nearest(self.rescaling(points), self.centres.load())


def find_cells(
    blocks: Blocks, rows: np.ndarray, neighbours: int, random: np.random.Generator
) -> Cells:
    """Cells for some distinct rows. Near cells get near numbers, and so share blocks."""
    # Smaller cells would make the products slow, and more cells the choice among them.
    wanted = min(len(rows) // max(256, 8 * neighbours), 2 * math.isqrt(len(rows)))
    size = min(_SAMPLE_A_CELL * max(wanted, 1), max(SAMPLE_NUMBERS // blocks.width, 16))
    sample = blocks.take(draw(rows, size, random))
    rescaling = Rescaling.around(sample)
    centres = _lloyd(rescaling(sample), max(min(wanted, len(sample) // 8), 1), random)
    return Cells(rescaling, blocks.spill.put("cells", centres[KDTree(centres, leafsize=1).indices]))


def _lloyd(points: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    centres, rows = random.choice(points, count, replace=False), np.arange(len(points))
    for _ in range(_LLOYD_STEPS):
        cells = np.unique(_nearest(points, centres), return_inverse=True)[1]
        centres = sp.csr_array((1 / np.bincount(cells)[cells], (cells, rows))) @ points
    return centres


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    halves, cells = 0.5 * np.einsum("ij,ij->i", centres, centres), np.empty(len(points), np.int32)
    for span in spans(len(points), max(_PRODUCTS_AT_ONCE // len(centres), 64)):
        closeness = points[span] @ centres.T
        closeness -= halves
        cells[span] = closeness.argmax(axis=1)
    return cells


@dataclass(frozen=True)
class Shard:
    """A run of the sorted points. A cell may go on in the next shard."""

    points: Segment
    rows: Segment  # of each point in the input
    cells: np.ndarray  # those that have points here, ascending
    sizes: np.ndarray  # how many each has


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


class Share(NamedTuple):
    """Distinct points that one task searches for."""

    rows: Segment
    # From some of them, a count and a mask of hidden rows, to their neighbours among the others.
    nearest: Callable[[np.ndarray | slice, int, np.ndarray | None], Lists]


@dataclass(frozen=True)
class Index:
    cells: Cells
    shards: list[Shard]
    count: int  # of each point's neighbours
    reach: float = EXACT

    def nearest(self, points: np.ndarray) -> Lists:
        """The neighbours of points that are not in the index."""
        queries = Queries(points, np.full(len(points), -1, np.int32), self.cells.of(points))
        return NeighbourSearch(self, queries, self.count).within(self.reach)

    def shares(self) -> list[Share]:
        return [Share(shard.rows, partial(self._nearest_in, shard)) for shard in self.shards]

    def _nearest_in(self, shard: Shard, chosen: Any, count: int, hidden: Any) -> Lists:
        arrays = shard.points.load(), shard.rows.load(), np.repeat(shard.cells, shard.sizes)
        queries = Queries(*(array[chosen] for array in arrays))
        return NeighbourSearch(self, queries, count, hidden).within(self.reach)


def build_index(
    blocks: Blocks, cells: Cells, cell_of: np.ndarray, rows: np.ndarray, neighbours: int
) -> Index:
    """Shuffle some rows of the blocks into shards. The blocks are given up, to free them."""
    order = rows[np.argsort(cell_of[rows], kind="stable")].astype(np.int32)
    cuts = _shard_bounds(blocks, len(order), neighbours)
    places = np.full(blocks.rows, -1, np.int32)
    places[order] = np.arange(len(order))
    scattered = blocks.map(partial(_scatter, blocks.spill, cuts), [places[s] for s in blocks.spans])
    blocks.segments.clear()
    owned = [order[start:stop] for start, stop in pairwise(cuts)]
    calls = [
        partial(_join, blocks.spill, list(slices), own, cell_of[own])
        for slices, own in zip(zip(*scattered, strict=True), owned, strict=True)
    ]
    shards = blocks.runtime.run(calls)
    blocks.spill.clear(_SCATTERED)
    return Index(cells, shards, neighbours)


def _shard_bounds(blocks: Blocks, points: int, neighbours: int) -> np.ndarray:
    """A shard is also the queries of one task, so there are enough to keep every slot busy."""
    slots = blocks.runtime.processes * blocks.runtime.threads
    row_bytes = 8 * (blocks.width + 2 * neighbours + 16)
    most = min(max(block_bytes(blocks.runtime) // row_bytes, 1), _MOST_ROWS)
    count = max(-(-points // most), min(_TASKS_A_SLOT * slots, points // 2048))
    return np.arange(count + 1) * points // count


def _scatter(
    spill: SpillStore, cuts: np.ndarray, points: np.ndarray, places: np.ndarray
) -> list[Segment]:
    """The block's rows for each shard, in the input's order."""
    kept = np.flatnonzero(places >= 0)
    shards = np.searchsorted(cuts[1:], places[kept], "right")
    sizes = np.bincount(shards, minlength=len(cuts) - 1)
    grouped = points[kept[np.argsort(shards, kind="stable")]]
    return list(spill.put_slices(_SCATTERED, grouped, [0, *np.cumsum(sizes).tolist()]))


def _join(spill: SpillStore, slices: list[Segment], rows: np.ndarray, cells: np.ndarray) -> Shard:
    points = np.concatenate([part.load() for part in slices])[np.searchsorted(np.sort(rows), rows)]
    segments = spill.put(TOPIC, points), spill.put(TOPIC, rows.copy())
    return Shard(*segments, *np.unique(cells, return_counts=True))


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
