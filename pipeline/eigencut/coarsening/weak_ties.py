"""Graphs that fall into nearly separate pieces, as those of a narrow kernel do.

Each piece has an eigenvalue below the rounding error of a product, so eigenvectors cannot tell
which ties are the weakest. Comparing the weights themselves can, at any scale.
"""

from typing import NamedTuple

import numpy as np

from eigencut.blocked.graph import Block, BlockedGraph
from eigencut.kernels.ties import tally_ties

# Eigenvalues below this share of the largest are within a few dozen times a solver's noise.
UNRESOLVED = 1e-12


class Separation(NamedTuple):
    labels: np.ndarray
    pieces: int  # nearly separate ones, of which the clusters consist


def separate(graph: BlockedGraph, mass: np.ndarray, ceiling: float, k: int) -> Separation | None:
    """K clusters cut along the weakest ties, or None if there are fewer than k pieces.

    This is Boruvka's maximum spanning forest. In each round, every group that is not yet nearly
    separate joins the far end of its heaviest edge. Then the pieces that are most strongly tied do
    the same, until k are left.

    Parameters
    ----------
    graph : N nodes with positive weights, in fewer than k components
    mass : (N,) array
    ceiling : float
        The largest ratio of a node's degree to its mass.
    """
    weak = UNRESOLVED * ceiling
    if min(graph.layout.each(_lightest, graph.blocks)) > weak * mass.sum():
        return None
    group, count, pieces = np.arange(graph.nodes, dtype=np.int32), graph.nodes, 0
    while count >= k:
        ties, partner = _ties(graph, group, mass)
        joiners = np.flatnonzero(ties > np.log(weak))
        if pieces or not len(joiners):
            pieces = pieces or count
            if count == k:
                return Separation(group, pieces)
            joiners = np.argsort(-ties, kind="stable")[: (count - k + 1) // 2]
        count, wider = joined(count, joiners, partner[joiners])
        group = wider[group]
    return None


def _lightest(block: Block) -> float:
    return min(
        (W.weights.min(initial=np.inf) if W.weights.size else 1 for _, W in block), default=1
    )


def _ties(
    graph: BlockedGraph, group: np.ndarray, mass: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's cut over its mass, as a logarithm, and the group that it is most tied to."""
    masses = np.bincount(group, mass)
    parts = graph.layout.each(_tally, graph.blocks, group, len(masses))
    cut, heaviest, partner = map(np.array, zip(*parts, strict=True))
    with np.errstate(divide="ignore"):
        ties = np.log(cut.sum(axis=0)) - np.log(masses)
    return ties, partner[heaviest.argmax(axis=0), np.arange(len(masses))]


def _tally(block: Block, group: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    totals = np.zeros(count), np.zeros(count), np.arange(count, dtype=np.int32)
    for first, W in block:
        tally_ties(tuple(W), block.start + first, group, *totals)
    return totals


def joined(count: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    """How many sets are left of `count` once these pairs are joined, and the set of each."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    edges = np.ones(len(first)), (first, second)
    return connected_components(coo_array(edges, shape=(count, count)), directed=False)
