"""Space cut into the Voronoi cells of k-means centres, so that a search can pass over most."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from eigencut.kernels.threads import spans
from eigencut.points.blocks import SAMPLE_NUMBERS, Blocks, Segment, draw

_LLOYD_STEPS = 8
_SAMPLE_A_CELL = 32
_PRODUCTS_AT_ONCE = 2**17  # They stay in the processor's cache.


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
