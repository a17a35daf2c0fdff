"""The modularity that the search for communities finds in a graph that has none.

Random graphs have partitions of high modularity too, the more so the sparser they are (Guimera,
Sales-Pardo and Amaral, 2004). That depends on the degrees and hardly on the number of nodes, so a
large graph is stood for by a random one with a sample of its degrees.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from eigencut.blocked.block import Block
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.kernels.csr import Csr
from eigencut.methods.communities.method import Goal, find_communities, with_volumes
from eigencut.partition.cuts import measure

# The sample has this share of the entries, within these bounds, and enough nodes to cluster.
_SHARE, _FEWEST_ENTRIES, _MOST_ENTRIES = 1 / 100, 50_000, 2_000_000
_FEWEST_NODES, _NODES_A_CLUSTER = 200, 20
# Edges are rewired among those of like weight, in classes that have at least so many ends.
_CLASSES, _CLASS_ENDS = 32, 256
_REWIRINGS = 8
# Random graphs with fewer entries than this differ so much that several are drawn.
_TINY, _DRAWS = 1000, 3


def chance_modularity(graph: WeightedGraph, goal: Goal) -> tuple[float, float]:
    """What the search for this goal finds by chance: at resolution 1, and at the goal's."""
    entries, degree = graph.graph.nnz, graph.graph.nnz / graph.rows
    wanted = max(_SHARE * entries, _FEWEST_ENTRIES, _FEWEST_NODES * degree)
    wanted = max(min(wanted, _MOST_ENTRIES), _NODES_A_CLUSTER * (goal.k or 0) * degree)
    step = max(round(entries / wanted), 1)
    samples = graph.layout.tasks(_sample_rows, graph.graph.blocks, step)
    goal = replace(goal, memory=np.inf, entries=graph.entries)
    # K clusters within the limits on size hold as much as they do in the whole graph.
    size = graph.statistics.size / graph.rows * (step if goal.k else 1)
    plain, asked = graph.layout.run(_mean_modularity, list(samples), size, goal).tolist()
    return plain, asked


def _sample_rows(block: Block, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The lengths and weights of one row in `step`, taken in the order of their lengths."""
    is_chosen = np.zeros(block.rows, bool)
    lengths = block.lengths()
    is_chosen[np.argsort(lengths, kind="stable")[step // 2 :: step]] = True
    weights = [
        W.weights[np.repeat(is_chosen[first : first + W.rows], np.diff(W.indptr))]
        for first, W in block
        if W.weights.size
    ]
    return lengths[is_chosen], np.concatenate([np.empty(0), *weights])


def _mean_modularity(
    samples: list[tuple[np.ndarray, np.ndarray]], size: float, goal: Goal
) -> np.ndarray:
    lengths, weights = map(np.concatenate, zip(*samples, strict=True))
    ends, random = np.repeat(np.arange(len(lengths)), lengths), np.random.default_rng(goal.seed)
    weights = weights / np.abs(weights).max() if weights.size else np.ones(len(ends))
    draws = _DRAWS if len(ends) < _TINY else 1
    graphs = (_random_graph(ends, weights, random) for _ in range(draws))
    return np.mean([_search(W, size, goal) if W.nnz else (0.0, 0.0) for W in graphs], axis=0)


def _search(W: sp.csr_array, size: float, goal: Goal) -> tuple[float, float]:
    """With a K, small components are set aside, as each would take a cluster."""
    component = connected_components(W, directed=False)[1]
    sizes = np.bincount(component)
    kept = np.flatnonzero(sizes[component] >= (sizes.max() if goal.k else 2))
    W = W[kept][:, kept]
    matrix, degrees = (
        Csr(W.indptr.astype(np.int64), W.indices.astype(np.int32), W.data),
        abs(W).sum(axis=1),
    )
    nodes = Nodes(degrees, degrees, np.full(len(kept), size))
    graph = WeightedGraph.alone(Block.alone(matrix), nodes, W.nnz, bool(W.data.min() < 0), True)
    goal = replace(goal, k=goal.k and min(goal.k, graph.rows))
    clusters = measure(graph, *find_communities(with_volumes(graph), goal))
    return clusters.modularity(), clusters.modularity(goal.resolution)


def _random_graph(
    ends: np.ndarray, weights: np.ndarray, random: np.random.Generator
) -> sp.csr_array:
    """The configuration model. Nodes keep their degrees, and about their strengths.

    Loops and repeated edges are paired anew among as many sound ones, until few are left.
    """
    nodes, order = int(ends.max(initial=0)) + 1, random.permutation(len(ends))
    order = order[np.argsort(weights[order], kind="stable")][: len(ends) // 2 * 2]
    count = np.clip(len(order) // _CLASS_ENDS, 1, _CLASSES)
    classes = np.arange(len(order)) // 2 * 2 * count // max(len(order), 1) + (weights[order] > 0)
    pairs, is_loose = order.reshape(-1, 2), np.ones(len(order) // 2, bool)
    for _ in range(_REWIRINGS):
        places = np.flatnonzero(np.repeat(is_loose, 2))
        order[places] = order[places[np.argsort(classes[places] + random.random(len(places)))]]
        low, high = np.sort(ends[pairs], axis=1).T
        is_loose[:] = True
        is_loose[np.unique(low * nodes + high, return_index=True)[1]] = False
        is_loose |= low == high
        if not 0.002 < is_loose.mean() < 0.5:  # Beyond that, there are too few nodes to help.
            break
        is_loose |= random.random(len(is_loose)) < is_loose.mean()
    W = sp.csr_array((weights[pairs].mean(axis=1) * (low != high), (low, high)), (nodes, nodes))
    return W + W.T
