"""The levels as bands, in which each cluster lies under the one that it is part of."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eigencut.results.details import TreeLevel
from eigencut.results.palette import colour

# A cluster with a smaller share of the nodes would be about a pixel wide.
_NARROWEST = 0.002


class Branch(NamedTuple):
    number: int
    size: int
    start: float  # in per cent of the band
    width: float
    colour: str


def bands(levels: Sequence[TreeLevel], kept: int, by_size: np.ndarray) -> Iterator[list[Branch]]:
    """Finer clusters have the colour of their kept one, and coarser ones that of their largest."""
    starts, ranks = _starts(levels), _ranks(levels, kept, by_size)
    nodes = levels[kept].sizes.sum()
    for depth, (numbers, sizes, _) in enumerate(levels):
        shown = sizes >= _NARROWEST * nodes
        places = (np.round(100 * each / nodes, 3) for each in (starts[depth], sizes))
        columns = (each[shown].tolist() for each in (numbers, sizes, *places))
        yield list(map(Branch, *columns, map(colour, ranks[depth][shown])))


def _parent_rows(levels: Sequence[TreeLevel], depth: int) -> np.ndarray:
    """A cluster without a parent gets the row after the last."""
    numbers, parents = levels[depth - 1].numbers, levels[depth].parents
    return np.where(parents < 0, len(numbers), numbers.searchsorted(parents))


def _starts(levels: Sequence[TreeLevel]) -> list[np.ndarray]:
    """How many nodes lie to the left of each cluster. Siblings go by falling size."""
    starts: list[np.ndarray] = []
    for depth, (_, sizes, _) in enumerate(levels):
        above = np.zeros_like(sizes)
        if depth:
            above = np.append(starts[-1], np.inf)[_parent_rows(levels, depth)]
        order = np.lexsort((-sizes, above))
        starts.append((np.cumsum(sizes[order]) - sizes[order])[np.argsort(order)])
    return starts


def _ranks(levels: Sequence[TreeLevel], kept: int, by_size: np.ndarray) -> list[np.ndarray]:
    """For each cluster of each level, the rank of the kept cluster that lends it a colour."""
    ranks = [np.argsort(by_size)]
    for depth in range(kept + 1, len(levels)):
        ranks.append(ranks[-1][_parent_rows(levels, depth)])
    for depth in range(kept, 0, -1):
        lowest = np.full(len(levels[depth - 1].numbers) + 1, len(by_size))
        np.minimum.at(lowest, _parent_rows(levels, depth), ranks[0])
        ranks.insert(0, lowest[:-1])
    return ranks
