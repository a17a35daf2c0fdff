"""Windows: small exact views of a blocked level, for refinement in bounded memory.

A window keeps some nodes as they are, and merges the rest of each cluster into one node. Every
move in it has the gain that it has in the whole graph.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eigencut.blocked.graph import Block, BlockedGraph
from eigencut.blocked.layout import task
from eigencut.coarsening.levels import BlockedLevel
from eigencut.coarsening.local import gathered
from eigencut.kernels.csr import Csr
from eigencut.kernels.gains import Level, Rules
from eigencut.kernels.moves import grade_rows
from eigencut.kernels.traversal import mark_neighbours
from eigencut.partition.cuts import Clusters
from eigencut.refinement.cycles import NODE_ENTRIES, extent, spare_clusters
from eigencut.refinement.limits import SizeLimits
from eigencut.refinement.search import Effort, search


def entries_of(graph: BlockedGraph) -> int:
    """The window that would hold the whole graph. It also measures the work of one pass."""
    return extent(graph.nodes, graph.nnz)


def totals_of(level: BlockedLevel, labels: np.ndarray, clusters: Clusters) -> np.ndarray:
    """The clusters' totals as the kernels keep them, from sums measured on this level's graph."""
    diagonal, mass, size = (np.bincount(labels, values) for values in level.nodes)
    # Merged nodes hide the cost of their negative edges in the diagonal.
    hidden = np.maximum(diagonal - clusters.volume, 0) * level.graph.signed
    cost = clusters.cut + 2 * clusters.negative_inside + hidden
    return np.array([cost, mass, size, np.zeros(len(mass))])


def grade(level: BlockedLevel, labels: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """For each node: 0 inside its cluster, and otherwise BOUNDARY, LOOSE or GAINING."""
    graph = level.graph
    rules = SizeLimits().rules(spare_clusters(totals, graph.signed))
    nodes = [graph.layout.split(values) for values in level.nodes]
    return np.concatenate(graph.layout.each(_grade, graph.blocks, nodes, labels, totals, rules))


def _grade(
    block: Block, nodes: list[np.ndarray], labels: np.ndarray, totals: np.ndarray, rules: Rules
) -> np.ndarray:
    grades = np.zeros(block.rows, np.uint8)

    def work(first: int, W: Csr) -> None:
        rows = slice(first, first + W.rows)
        level = Level(*W, *(values[rows] for values in nodes))
        grade_rows(level, block.start + first, labels, totals, rules, grades[rows])

    block.in_parallel(work)
    return grades


def sweep(
    level: BlockedLevel, labels: np.ndarray, chosen: np.ndarray, hops: int, effort: Effort
) -> np.ndarray:
    """One cycle in each of the windows that cover the chosen nodes and `hops` rings around them."""
    for nodes in _windows_around(level.graph, chosen, labels, effort.window, hops):
        labels = _search_window(level, labels, nodes, replace(effort, cycles=1))
    return labels


def enforce_limits(level: BlockedLevel, labels: np.ndarray, effort: Effort) -> np.ndarray:
    """Move nodes, window by window, out of clusters that can spare them until the limits hold."""
    limits = effort.limits
    while before := limits.violation(sizes := np.bincount(labels)):
        over = sizes > (limits.most or len(labels))
        donors = over if over.any() else sizes > limits.fewest
        for nodes in _windows_around(level.graph, donors[labels], labels, effort.window, 0):
            labels = _search_window(level, labels, nodes, replace(effort, cycles=0))
            if not limits.violation(np.bincount(labels)):
                return labels
        if limits.violation(np.bincount(labels)) >= before:
            break
    return labels


def _search_window(
    level: BlockedLevel, labels: np.ndarray, nodes: np.ndarray, effort: Effort
) -> np.ndarray:
    k = int(labels.max()) + 1
    group = window_groups(nodes, labels, k)
    start = np.empty(group.max() + 1, np.int32)
    start[group] = labels
    window = gathered(level.merged(group, len(start)))
    searched = task(search, window, [start], k, level.graph.signed, effort)
    return level.graph.runtime.compute(searched)[0][0][group]


def _windows_around(
    graph: BlockedGraph, chosen: np.ndarray, labels: np.ndarray, entries: int, hops: int
) -> Iterator[np.ndarray]:
    """Sets of nodes that cover the chosen ones, each of at most about `entries` entries."""
    # A window holds each edge to the outside twice. A hub's edges to the outside merge.
    lengths = np.concatenate(graph.layout.each(_row_lengths, graph.blocks))
    cost = np.minimum(2 * lengths + NODE_ENTRIES, entries)
    for _ in range(hops):
        if cost[chosen].sum() > entries:
            break
        wider = chosen.copy()
        for reached in graph.layout.each(_neighbours, graph.blocks, chosen):
            wider |= reached
        if cost[wider].sum() > entries:
            break
        chosen = wider
    nodes = np.flatnonzero(chosen)
    nodes = nodes[np.argsort(labels[nodes], kind="stable")]
    window = np.cumsum(cost[nodes]) // entries
    for part in np.split(nodes, np.flatnonzero(np.diff(window)) + 1):
        if len(part):
            yield np.sort(part)


def _row_lengths(block: Block) -> np.ndarray:
    return np.concatenate([np.empty(0, np.int64), *(np.diff(W.indptr) for _, W in block)])


def _neighbours(block: Block, chosen: np.ndarray) -> np.ndarray:
    reached = np.zeros(len(chosen), bool)
    for first, W in block:
        mark_neighbours(W.indptr, W.indices, chosen[block.start + first :], reached)
    return reached


def window_groups(nodes: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    """The window's node for each node of the graph."""
    outside = np.bincount(labels, minlength=k) > np.bincount(labels[nodes], minlength=k)
    group = (len(nodes) + np.cumsum(outside) - 1).astype(np.int32)[labels]
    group[nodes] = np.arange(len(nodes))
    return group
