"""The neighbour graph of points in blocks: index them, choose how far to search, and search."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eigencut import progress
from eigencut.kernels.neighbours import hash_rows
from eigencut.kernels.threads import spans
from eigencut.points.blocks import Blocks, Parcel, Shelf, block_bytes, draw
from eigencut.points.cells import find_cells
from eigencut.points.index import Index, Shard, build_index
from eigencut.points.search import EXACT, Lists, NeighbourSearch, Queries
from eigencut.points.weights import (
    Edges,
    copy_edges,
    distinct_rows,
    first_copies,
    neighbour_count,
    neighbour_edges,
)

TOPIC = "neighbours"
_SAMPLE = 1000  # queries that choose the reach, and as many others that measure its recall
_CHEAP = 2e11  # multiplications of an exact search that are not worth saving: a few seconds


class NeighbourEdges(NamedTuple):
    """The edges that start in one shard."""

    rows: Parcel
    distances: Parcel
    neighbours: Parcel
    radii: Parcel

    def load(self) -> Edges:
        rows, distances, neighbours, radii = (parcel.load() for parcel in self)
        return neighbour_edges(rows, Lists(distances, neighbours), radii)


class CopyEdges(NamedTuple):
    first: Parcel

    def load(self) -> Edges:
        return copy_edges(self.first.load())


@dataclass(frozen=True)
class Finder:
    """An index, and how it is searched."""

    index: Index
    count: int
    reach: float

    def nearest(self, points: np.ndarray) -> Lists:
        """The neighbours of points that are not in the index."""
        queries = Queries(points, np.full(len(points), -1, np.int32), self.index.cells.of(points))
        return NeighbourSearch(self.index, queries, self.count).within(self.reach)


@dataclass(frozen=True)
class NeighbourGraph:
    edges: list[NeighbourEdges | CopyEdges]
    distinct: int  # points
    finder: Finder
    recall: float

    def describe(self) -> dict[str, Any]:
        search = "exact" if self.finder.reach == EXACT else "approximate"
        return {"neighbours": self.finder.count, "search": search, "recall": self.recall}


def neighbour_graph(blocks: Blocks, wanted: int | None, recall: float, seed: int) -> NeighbourGraph:
    """Join each point to its `wanted` nearest by Euclidean distance. The blocks are given up."""
    random, runtime = np.random.default_rng(seed), blocks.runtime
    progress.advance(0, "indexing points")
    first = first_copies(np.concatenate(blocks.map(_codes)))
    rows = distinct_rows(first)
    count = neighbour_count(wanted, len(rows), len(first))
    cells = find_cells(blocks, rows, count, random)
    cell_of = np.concatenate(blocks.map(cells.of))
    is_cheap = recall == 1 or _multiplications(len(rows) ** 2, blocks.width) <= _CHEAP
    tuning, testing = (
        [] if is_cheap else _sample(blocks, draw(rows, _SAMPLE, random), cell_of) for _ in range(2)
    )
    index = build_index(blocks, cells, cell_of, rows, count)

    finder, found = Finder(index, count, EXACT), 1.0
    if not is_cheap:
        trials = runtime.run([partial(_trial, finder, queries) for queries in tuning])
        finder = Finder(index, count, _choose_reach(trials, index, cell_of, recall, blocks.width))
    if finder.reach != EXACT:
        hits = runtime.run([partial(_hits, finder, queries) for queries in testing])
        found = round(float(np.concatenate(hits).mean()), 4)

    edges = [*_search_all(finder, blocks), CopyEdges(blocks.shelf.put(TOPIC, first))]
    return NeighbourGraph(edges, len(rows), finder, found)


def _search_all(finder: Finder, blocks: Blocks) -> list[NeighbourEdges | CopyEdges]:
    runtime, shards = blocks.runtime, finder.index.shards
    radii, shelved = np.zeros(blocks.rows), []
    for batch in spans(len(shards), 4 * runtime.processes * runtime.threads):
        progress.advance(batch.start / len(shards), "finding neighbours")
        calls = [partial(_search, finder, blocks.shelf, shard) for shard in shards[batch]]
        for shard, (lists, own) in zip(shards[batch], runtime.run(calls), strict=True):
            radii[shard.rows.load()] = own
            shelved.append((shard.rows, *lists))
    all_radii = blocks.shelf.put(TOPIC, radii)
    return [NeighbourEdges(*parcels, all_radii) for parcels in shelved]


def _codes(points: np.ndarray) -> np.ndarray:
    codes = np.empty(len(points), np.uint64)
    hash_rows(points, codes)
    return codes


def _multiplications(pairs: float, width: int) -> float:
    return pairs * (width + 16)  # Looking at a product costs about as much as 16 more columns.


def _sample(blocks: Blocks, rows: np.ndarray, cell_of: np.ndarray) -> list[Queries]:
    """The rows as queries, in shares for two tasks or more."""
    points = blocks.take(rows)
    step = min(_SAMPLE // 2, max(block_bytes(blocks.runtime) // (8 * blocks.width), 1))
    return [Queries(points[s], rows[s], cell_of[rows[s]]) for s in spans(len(rows), step)]


class _Trial(NamedTuple):
    neighbours: np.ndarray  # the true ones of each query
    reaches: np.ndarray  # queries x cells: the least reach that searches the cell


def _trial(exact: Finder, queries: Queries) -> _Trial:
    search = NeighbourSearch(exact.index, queries, exact.count)
    cells = np.arange(len(exact.index.cells.centres.load()))
    with np.errstate(all="ignore"):
        reaches = np.nan_to_num(search.margins(cells) / search.radii).T.astype(np.float32)
    return _Trial(search.within(EXACT).rows, reaches)


def _choose_reach(
    trials: list[_Trial], index: Index, cell_of: np.ndarray, recall: float, width: int
) -> float:
    """The reach that has this recall on the sample, unless an exact search costs little more.

    Only neighbours in other cells count. If the few that cross a border were the ones to be missed,
    the graph would tear along the borders, whatever its recall.
    """
    neighbours, reaches = map(np.concatenate, zip(*trials, strict=True))
    needed = np.take_along_axis(reaches, cell_of[neighbours], axis=1)
    reach = float(np.quantile(needed[needed > 0], recall)) if needed.max() > 0 else EXACT
    sizes = np.zeros(reaches.shape[1])
    for shard in index.shards:
        sizes[shard.cells] += shard.sizes
    exact, approximate = (
        _multiplications(sizes.sum() * ((reaches <= r).mean(axis=0) @ sizes), width)
        for r in (EXACT, reach)
    )
    return EXACT if exact <= _CHEAP + approximate else reach


def _hits(finder: Finder, queries: Queries) -> np.ndarray:
    """For each neighbour that is found, whether it is as near as the last true one."""
    found, true = (
        NeighbourSearch(finder.index, queries, finder.count).within(reach).distances
        for reach in (finder.reach, EXACT)
    )
    return found <= true[:, -1:]


def _search(finder: Finder, shelf: Shelf, shard: Shard) -> tuple[tuple[Parcel, Parcel], np.ndarray]:
    """The lists of a shard's points, and the distance of each one's last neighbour."""
    queries = Queries(shard.points.load(), shard.rows.load(), np.repeat(shard.cells, shard.sizes))
    distances, rows = NeighbourSearch(finder.index, queries, finder.count).within(finder.reach)
    return (shelf.put(TOPIC, distances), shelf.put(TOPIC, rows)), distances[:, -1].copy()
