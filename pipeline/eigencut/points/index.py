"""An inverted file: the distinct points, sorted into the cells of k-means and cut into shards."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from eigencut.kernels.threads import spans
from eigencut.points.blocks import SAMPLE_NUMBERS, Blocks, Segment, SpillStore, block_bytes, draw

_LLOYD_STEPS = 8
_SAMPLE_A_CELL = 32
_PRODUCTS_AT_ONCE = 2**17  # They stay in the processor's cache.
TOPIC = "shards"
_SCATTERED = "scattered"
_MOST_ROWS = 2**15  # Enough queries at once to keep the products fast.
_TASKS_A_SLOT = 4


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
        _, cells, sizes = np.unique(
            _nearest(points, centres), return_inverse=True, return_counts=True
        )
        centres = sp.csr_array((1 / sizes[cells], (cells, rows))) @ points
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
