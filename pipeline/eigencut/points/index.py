"""An inverted file: the distinct points, sorted by cell and cut into shards."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from eigencut.points.blocks import Blocks, Segment, SpillStore, block_bytes
from eigencut.points.cells import Cells

TOPIC = "shards"
_SCATTERED = "scattered"
_MOST_ROWS = 2**15  # Enough queries at once to keep the products fast.
_TASKS_A_SLOT = 4


@dataclass(frozen=True)
class Shard:
    """A run of the sorted points. A cell may go on in the next shard."""

    points: Segment
    rows: Segment  # of each point in the input
    cells: np.ndarray  # those that have points here, ascending
    sizes: np.ndarray  # how many each has


@dataclass(frozen=True)
class Index:
    cells: Cells
    shards: list[Shard]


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
    return Index(cells, shards)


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
