"""K communities by merging nodes level by level, without eigenvectors."""

import numpy as np

from eigencut import progress
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import task
from eigencut.coarsening.levels import BlockedLevel, Hierarchy, build_hierarchy
from eigencut.coarsening.weak_ties import joined
from eigencut.kernels.csr import Csr
from eigencut.kernels.sweeps import raise_modularity
from eigencut.methods.communities.sweeping import membership, sweep
from eigencut.partition.cuts import measure
from eigencut.rounding.candidates import group_components

# No community grows beyond 1 / resolution of the volume, so the first ones are well below their
# final size. Merging is then let go by halves, so that the surest merges come first.
_LEAST_FIRST_RESOLUTION = 16
# Of the merges still needed below resolution 1, a round makes this share. More would decide on
# outdated volumes.
_FORCED = 0.25
# A level that keeps more than this share of the nodes has used up its resolution.
_STALLED = 0.7
# Later sweeps move few nodes, and the way back up corrects those.
_SWEEPS_DOWN, _SWEEPS_UP = 2, 4
# For each entry of the graph: the levels, and the room to build the first.
_LEVEL_BYTES = 36
_ONE_BLOCK = 20_000  # nodes of a level that is not worth spreading over the workers


def merged_communities(
    graph: BlockedGraph, degrees: np.ndarray, k: int, seed: int, memory: float
) -> np.ndarray:
    """Labels of exactly k communities of an unsigned graph.

    This is the Louvain method (Blondel et al., 2008) with a resolution that falls to 1. It stops
    when k communities are left, and merges on if there are more. On the way back, nodes of every
    level move at the resolution under which modularity is the likelihood of a planted partition
    (Newman, 2016).

    Parameters
    ----------
    graph : N nodes, each with an edge
    degrees : (N,) array
    memory : float
        Bytes for coarse levels, over all workers.
    """
    hierarchy = _merge(_first_levels(graph, degrees, k, seed, memory), k)
    coarsest = hierarchy.levels[-1]
    (labels,) = graph.runtime.compute(task(_force, coarsest.graph.whole(), coarsest.mass, k))
    gamma = _fitted_resolution(coarsest, labels, k) / degrees.sum()
    groups = np.arange(len(labels)), *hierarchy.groups[::-1]
    for level, group in zip(hierarchy.levels[::-1], groups, strict=True):
        state = membership(labels[group], level.mass, k)
        labels = sweep(level.graph, raise_modularity, state, _SWEEPS_UP, level.mass, gamma)
    return labels


def _first_levels(
    graph: BlockedGraph, degrees: np.ndarray, k: int, seed: int, memory: float
) -> Hierarchy:
    """The graph alone, or with one level that is coarse enough for the rest to fit."""
    if _LEVEL_BYTES * graph.nnz <= memory:
        return Hierarchy((BlockedLevel.finest(graph, degrees, degrees),), ())
    progress.chose("first communities", "plain coarsening", "finer levels would not fit in memory")
    smallest = 4 * max(_LEAST_FIRST_RESOLUTION, k)
    coarse = build_hierarchy(
        graph, degrees, degrees, seed=seed, smallest=smallest, memory=memory / 2
    )
    return coarse.down_to(1)


def _merge(hierarchy: Hierarchy, k: int) -> Hierarchy:
    resolution = float(max(_LEAST_FIRST_RESOLUTION, 2 * k))
    while (level := hierarchy.levels[-1]).graph.nodes > k and resolution >= 1:
        nodes, gamma = level.graph.nodes, resolution / level.mass.sum()
        alone = membership(np.arange(nodes), level.mass, nodes, spare=nodes - k)
        labels = sweep(level.graph, raise_modularity, alone, _SWEEPS_DOWN, level.mass, gamma)
        number = np.cumsum(np.bincount(labels) > 0, dtype=np.int32) - 1
        group, count = number[labels], int(number[-1]) + 1
        if count < nodes:
            blocks = level.graph.layout.blocks if count > _ONE_BLOCK else 1
            coarse = level.merged(group, count, blocks)
            hierarchy = Hierarchy((*hierarchy.levels, coarse), (*hierarchy.groups, group))
        if count > _STALLED * nodes:
            resolution /= 2
    return hierarchy


def _force(W: Csr, volume: np.ndarray, k: int) -> np.ndarray:
    """Labels from the merges that lose least modularity (Clauset, Newman and Moore, 2004)."""
    import scipy.sparse as sp

    share, labels = volume / volume.sum(), np.arange(W.rows)
    weights = (W.weights if W.weights.size else np.ones(W.nnz)) / volume.sum()
    links = sp.csr_array((weights, W.indices, W.indptr), shape=(W.rows, W.rows)).tocoo()
    while len(share) > k and links.nnz:
        a, b = links.coords
        loss = share[a] * share[b] - links.data
        # Of each pair, the lighter joins the heavier, and each group joins only one.
        pairs = np.flatnonzero((share[a] < share[b]) | ((share[a] == share[b]) & (a < b)))
        pairs = pairs[np.argsort(loss[pairs], kind="stable")]
        pairs = pairs[np.sort(np.unique(a[pairs], return_index=True)[1])]
        pairs = pairs[: max(int(_FORCED * (len(share) - k)), 1)]
        count, group = joined(len(share), a[pairs], b[pairs])
        apart = group[a] != group[b]
        links = sp.coo_array((links.data[apart], (group[a][apart], group[b][apart])), (count,) * 2)
        links.sum_duplicates()
        share, labels = np.bincount(group, share), group[labels]
    # More than k are left only if no edge joins them.
    return group_components(share, k)[labels]


def _fitted_resolution(level: BlockedLevel, labels: np.ndarray, k: int) -> float:
    """The logarithmic mean of the densities inside and between clusters, relative to chance."""
    volume = level.mass.sum()
    crossing = measure(level.graph, labels, k).cut.sum() / volume
    expected = np.sum((np.bincount(labels, level.mass) / volume) ** 2)
    if not 0 < crossing < 0.99 * (1 - expected):
        return 1.0
    inside, between = (1 - crossing) / expected, crossing / (1 - expected)
    return float((inside - between) / (np.log(inside) - np.log(between)))
