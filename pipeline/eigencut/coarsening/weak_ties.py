"""Graphs that fall into nearly separate pieces, as those of a narrow kernel do.

Each piece has an eigenvalue below the rounding error of a product, so eigenvectors cannot tell
which ties are the weakest. Comparing the weights themselves can, at any scale.
"""

from typing import NamedTuple

import numpy as np

from eigencut.blocked.block import Block
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.coarsening.grouping import joined_sets
from eigencut.coarsening.hierarchy import Hierarchy
from eigencut.kernels.tally import tally_ties

# Eigenvalues below this share of the largest are within a few dozen times a solver's noise.
UNRESOLVED = 1e-12


class Separation(NamedTuple):
    labels: NodeArray
    parts: int  # nearly separate ones, of which the clusters consist


def separate(level: WeightedGraph, k: int) -> Separation | None:
    """K clusters cut along the weakest ties, or None if there are fewer than k such parts.

    This is Boruvka's maximum spanning forest. In each round, every group that is not yet nearly
    separate joins the far end of its heaviest edge. Then the parts that are most strongly tied do
    the same, until k are left. The level has positive weights, and fewer than k components.
    """
    layout, weak = level.layout, UNRESOLVED * level.statistics.quotient
    # No edge above this can leave a nearly separate part.
    strong = weak * level.statistics.mass
    if min(layout.each(_lightest, level.graph.blocks)) > strong:
        return None
    if layout.is_eager:
        labels, parts = _separate(level, weak, k)
        return Separation(labels, parts) if parts else None
    groups = layout.hold(_strongly_tied, level.graph.blocks, strong)
    hierarchy = Hierarchy((level,)).extended(groups.item(1), list(layout.each(int, groups.item(0))))
    labels, parts = hierarchy.coarsest.in_one_task(_separate, weak, k)
    return Separation(hierarchy.project(labels), parts) if parts else None


def _lightest(block: Block) -> float:
    return min(
        (W.weights.min(initial=np.inf) if W.weights.size else 1 for _, W in block), default=1
    )


def _strongly_tied(block: Block, strong: float) -> tuple[int, np.ndarray]:
    count, group = block.rows, np.arange(block.rows, dtype=np.int32)
    for first, W in block:
        rows = np.repeat(np.arange(first, first + W.rows, dtype=np.int32), np.diff(W.indptr))
        ties = (W.indices < rows) & (W.weights > strong)
        count, wider = joined_sets(count, group[rows[ties]], group[W.indices[ties]])
        group = wider[group]
    return count, group


def _separate(level: WeightedGraph, weak: float, k: int) -> tuple[np.ndarray, int]:
    group, count, parts = np.arange(level.rows, dtype=np.int32), level.rows, 0
    while count >= k:
        ties, partner = _ties(level.graph.blocks[0], group, level.nodes[0].mass)
        joiners = np.flatnonzero(ties > np.log(weak))
        if parts or not len(joiners):
            parts = parts or count
            if count == k:
                return group, parts
            joiners = np.argsort(-ties, kind="stable")[: (count - k + 1) // 2]
        count, wider = joined_sets(count, joiners, partner[joiners])
        group = wider[group]
    return group, 0


def _ties(block: Block, group: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's cut over its mass, as a logarithm, and the group that it is most tied to."""
    masses = np.bincount(group, mass)
    cut, heaviest = np.zeros((2, len(masses)))
    partner = np.arange(len(masses), dtype=np.int32)
    for first, W in block:
        tally_ties(tuple(W), first, group, cut, heaviest, partner)
    with np.errstate(divide="ignore"):
        return np.log(cut) - np.log(masses), partner
