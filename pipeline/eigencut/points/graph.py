"""The neighbour graph of points in blocks: index them, search, and weigh the edges."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.edges import Edges
from eigencut.config.input import Points
from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.kernels.neighbours import hash_rows
from eigencut.kernels.threads import spans
from eigencut.points.blocks import Blocks, block_bytes, draw
from eigencut.points.lists import TOPIC, AllLists, SpilledLists, search_all, without_near_copies
from eigencut.points.search import (
    EXACT,
    Index,
    Lists,
    NeighbourSearch,
    Queries,
    build_index,
    find_cells,
)
from eigencut.store.spill import Segment

_USUAL_NEIGHBOURS = 15
# Edges between groups are mostly those of a stray point to neighbours that do not choose it back.
_ONE_SIDED = 0.2
_SAMPLE = 1000  # queries that choose the reach, and as many others that measure its recall
_CHEAP = 2e11  # multiplications of an exact search that are not worth saving: a few seconds


def neighbour_count(wanted: int | None, distinct: int, points: int) -> int:
    if distinct < 2:
        raise InputError(
            f"There are not two different points to tell apart (n_samples = {points:,}). Check "
            "the table, its columns and the metric."
        )
    return min(wanted or min(_USUAL_NEIGHBOURS, math.isqrt(distinct - 1) + 1), distinct - 1)


def affinities(lists: Lists) -> np.ndarray:
    """A Gaussian kernel with a width for each point, which is 1 at its nearest neighbour.

    The nearest distance is taken off first. In many dimensions, and around an outlier, all
    neighbours are about equally far, and only the excess tells them apart.
    """
    excess = lists.distances - lists.distances[:, :1]
    width = excess.mean(axis=1, keepdims=True)
    return np.exp(-excess / np.where(width > 0, width, 1))


def first_copies(codes: np.ndarray) -> np.ndarray:
    """For each row, the first that has its code."""
    _, first, kinds = np.unique(codes, return_index=True, return_inverse=True)
    return first.astype(np.int32)[kinds]


def distinct_rows(first: np.ndarray) -> np.ndarray:
    return np.flatnonzero(first == np.arange(len(first))).astype(np.int32)


def _edges_of_copies(spilled: Segment) -> Edges:
    """Copies hang on the first of them, by one unit of weight in all.

    As one another's neighbours they would cut themselves off, and as heavy nodes they would draw a
    cluster around themselves.
    """
    first = spilled.load()
    copies = np.flatnonzero(first != np.arange(len(first))).astype(np.int32)
    originals = first[copies]
    return Edges(copies, originals, 1 / np.bincount(originals)[originals])


def _edges_of_share(spilled: SpilledLists, all_radii: Segment) -> Edges:
    """`all_radii` has, for every row of the input, the distance of its last neighbour."""
    (rows, lists), radii = spilled.load(), all_radii.load()
    if (is_copy := np.isnan(radii[rows])).any():
        rows, lists = rows[~is_copy], Lists(*(array[~is_copy] for array in lists))
    is_mutual = lists.distances <= radii[lists.rows] * (1 + 1e-9)
    weight = affinities(lists) * np.where(is_mutual, 0.5, 0.5 * _ONE_SIDED)
    return Edges(np.repeat(rows, lists.rows.shape[1]), lists.rows.ravel(), weight.ravel())


@dataclass(frozen=True)
class NeighbourGraph:
    edges: list[Callable[[], Edges]]  # one for each task; a pair weighs both its directions
    distinct: int  # points
    near_copies: int  # among those
    index: Index
    recall: float

    def describe(self) -> dict[str, Any]:
        kind = "exact" if self.index.reach == EXACT else "approximate"
        return {"neighbours": self.index.count, "search": kind, "recall": self.recall}


def neighbour_graph(blocks: Blocks, settings: Points, seed: int) -> NeighbourGraph:
    """Join each point to its nearest by Euclidean distance. The blocks are given up."""
    random, runtime, recall = np.random.default_rng(seed), blocks.runtime, settings.recall
    progress.advance(0, "indexing points")
    first = first_copies(np.concatenate(blocks.map(_codes)))
    rows = distinct_rows(first)
    count = neighbour_count(unless_auto(settings.neighbours), len(rows), len(first))
    cells = find_cells(blocks, rows, count, random)
    cell_of = np.concatenate(blocks.map(cells.of))
    is_cheap = recall == 1 or _multiplications(len(rows) ** 2, blocks.width) <= _CHEAP
    tuning, testing = (
        [] if is_cheap else _sample(blocks, draw(rows, _SAMPLE, random), cell_of) for _ in range(2)
    )
    index = build_index(blocks, cells, cell_of, rows, count)

    found = 1.0
    if not is_cheap:
        trials = runtime.run([partial(_trial, index, queries) for queries in tuning])
        index = replace(index, reach=_choose_reach(trials, index, cell_of, recall, blocks.width))
    if index.reach != EXACT:
        hits = runtime.run([partial(_hits, index, queries) for queries in testing])
        found = round(float(np.concatenate(hits).mean()), 4)

    lists = search_all(index.shares(), count, blocks.rows, runtime, blocks.spill)
    edges, near_copies = edges_of(lists, first, settings)
    return NeighbourGraph(edges, len(rows), near_copies, index, found)


def edges_of(
    lists: AllLists, first: np.ndarray, settings: Points
) -> tuple[list[Callable[[], Edges]], int]:
    """The edges, and the number of distinct points that were joined as near copies."""
    distinct = len(distinct_rows(first))
    if settings.near_copies:
        lists, first = without_near_copies(lists, first)
    radii, copies = (lists.spill.put(TOPIC, array) for array in (lists.radii, first))
    edges = [partial(_edges_of_share, own, radii) for own in lists.spilled]
    return [*edges, partial(_edges_of_copies, copies)], distinct - len(distinct_rows(first))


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


def _trial(index: Index, queries: Queries) -> tuple[np.ndarray, np.ndarray]:
    """Each query's true neighbours, and for each query and cell the least reach that gets there."""
    trial = NeighbourSearch(index, queries, index.count)
    cells = np.arange(len(index.cells.centres.load()))
    with np.errstate(all="ignore"):
        reaches = np.nan_to_num(trial.margins(cells) / trial.radii).T.astype(np.float32)
    return trial.within(EXACT).rows, reaches


def _choose_reach(
    trials: list[tuple], index: Index, cell_of: np.ndarray, recall: float, width: int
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


def _hits(index: Index, queries: Queries) -> np.ndarray:
    """For each neighbour that is found, whether it is as near as the last true one."""
    found, true = (
        NeighbourSearch(index, queries, index.count).within(reach).distances
        for reach in (index.reach, EXACT)
    )
    return found <= true[:, -1:]
