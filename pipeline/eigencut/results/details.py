"""What a result holds only for its report."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.partition.numbering import Overlap
from eigencut.results.profiles import Profiles
from eigencut.results.tables import numbers_of


class ClassCounts(NamedTuple):
    names: list[str]
    cells: Overlap  # rows of the table of clusters against places in `names`


class TreeLevel(NamedTuple):
    """Its clusters, by rising number."""

    numbers: np.ndarray
    sizes: np.ndarray
    parents: np.ndarray  # their numbers on the next coarser level; empty on the coarsest


@dataclass(frozen=True, eq=False)
class Details:
    by_size: np.ndarray  # the rows of the table of clusters, from the largest cluster down
    centres: np.ndarray  # on the map, of the first of those
    numbers: np.ndarray  # for each row
    colours: np.ndarray  # for each row, a code of the palette
    nodes: pa.Table  # the rows of nodes.parquet that it lists, from the most central on
    central: list[list[str]]  # for each row, the names or else the ids of its most central nodes
    profiles: Profiles | None
    classes: ClassCounts | None
    scatter: dict[str, Any] | None  # a sample of the embedding
    levels: list[TreeLevel]  # coarsest first

    @property
    def points(self) -> np.ndarray:
        x, y = (numbers_of(self.nodes, name, np.float64) for name in ("map_x", "map_y"))
        return x + 1j * y
