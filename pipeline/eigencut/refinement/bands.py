"""Refinement in boundary bands, in all blocks at once and in bounded memory.

A band is a set of one block's nodes near the cut. Its graph keeps those nodes, and contracts the
rest of each cluster into one fixed node. So a move has the same gain there as it had in the whole
graph when the sweep began.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eigencut.blocked.block import Block, held
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import NODE_ENTRIES, LocalGraph, Nodes, WeightedGraph
from eigencut.kernels.csr import Csr
from eigencut.kernels.gains import COST, COUNT, MASS, MOST, SIZE, TOTALS, Rules
from eigencut.kernels.moves import GAINING, classify_rows
from eigencut.kernels.rows import contract, offsets
from eigencut.kernels.traversal import mark_neighbours
from eigencut.partition.cuts import Clusters, block_sums
from eigencut.refinement.cycles import assign, spare_clusters
from eigencut.refinement.search import Effort, search

# This much of a cluster's slack goes to the blocks by their share of its cut, and the rest evenly.
_BY_CUT = 0.8


@dataclass(frozen=True)
class Sweep:
    """Which nodes a sweep may move."""

    least_class: int  # the lowest boundary class that is included
    hops: int  # rings of neighbours around those nodes
    turn: int = 0
    only_block: int | None = None  # if set, it alone moves nodes, with all the slack of the limits


def totals_of(clusters: Clusters) -> np.ndarray:
    """As the kernels keep them."""
    totals = np.zeros((len(TOTALS), clusters.k))
    totals[: COUNT + 1] = clusters.cost, clusters.mass, clusters.weight, clusters.size
    totals[MOST] = np.inf
    return totals


def boundary_classes(level: WeightedGraph, labels: NodeArray, clusters: Clusters) -> NodeArray:
    """0 for an inner node, and otherwise BOUNDARY, LOOSE (a move loses little) or GAINING."""
    graph, totals = level.graph, totals_of(clusters)
    rules = Rules(0.0, spare_clusters(totals, graph.signed))
    arguments = graph.blocks, level.nodes, graph.halo.extended(labels), totals, rules
    return level.layout.map(_boundary_classes, *arguments, dtype=np.uint8)


def count_boundary_classes(level: WeightedGraph, classes: NodeArray) -> np.ndarray:
    """How many nodes are in each boundary class or a higher one."""
    return np.cumsum(level.layout.total(np.bincount, classes, None, GAINING + 1)[::-1])[::-1]


def _boundary_classes(
    block: Block, nodes: Nodes, labels: np.ndarray, totals: np.ndarray, rules: Rules
) -> np.ndarray:
    classes = np.zeros(block.rows, np.uint8)

    def work(first: int, W: Csr) -> None:
        rows = slice(first, first + W.rows)
        classify_rows(
            LocalGraph(*W, *nodes.at(rows)[:4]), first, labels, totals, rules, classes[rows]
        )

    block.in_parallel(work)
    return classes


def sweep(
    level: WeightedGraph,
    labels: NodeArray,
    clusters: Clusters,
    classes: NodeArray | None,
    plan: Sweep,
    effort: Effort,
) -> NodeArray:
    """`effort.cycles` in each of the bands that cover the chosen nodes."""
    graph = level.graph
    arguments = graph.blocks, level.nodes, graph.halo.extended(labels), clusters, classes
    return level.layout.keep(
        level.layout.map(_sweep, *arguments, graph.signed, plan, effort, dtype="i4")
    )


def _sweep(
    block: Block,
    nodes: Nodes,
    labels: np.ndarray,
    clusters: Clusters,
    classes: np.ndarray | None,
    signed: bool,
    plan: Sweep,
    effort: Effort,
) -> np.ndarray:
    labels, totals, k = labels.copy(), totals_of(clusters), clusters.k
    if plan.only_block not in (None, block.index) or not block.rows:
        return labels[: block.rows]
    if classes is None:
        classes = _boundary_classes(
            block, nodes, labels, totals, Rules(0.0, spare_clusters(totals, signed))
        )
    is_free = ~nodes.fixed if nodes.fixed.size else np.ones(block.rows, bool)
    if len(block.sent) > 1 and plan.only_block is None:
        is_free &= ~block.waiting(plan.turn)
        effort = _own_effort(block, nodes, labels, clusters, effort)
    for rows in _bands(
        block, classes >= plan.least_class, is_free, labels, effort.task_entries, plan.hops
    ):
        band, start = band_graph(block, nodes, labels, rows, totals)
        found = search(band, [start], k, signed, effort)[0]
        totals[COUNT] += np.bincount(found, minlength=k) - np.bincount(start, minlength=k)
        totals[:COUNT], labels[rows] = assign(band, found, k).totals[:COUNT], found[: len(rows)]
    return labels[: block.rows]


def slack_share(block: Block, nodes: Nodes, labels: np.ndarray, clusters: Clusters) -> np.ndarray:
    """The block's share of what each cluster may gain or lose. The shares add up to 1."""
    even, cut = 1 / len(block.sent), block_sums(block, nodes, labels, clusters.k)[1]
    of_cut = np.divide(cut, clusters.cut, out=np.full(clusters.k, even), where=clusters.cut > 0)
    return _BY_CUT * of_cut + (1 - _BY_CUT) * even


def _own_effort(
    block: Block, nodes: Nodes, labels: np.ndarray, clusters: Clusters, effort: Effort
) -> Effort:
    effort = replace(effort, seed=effort.seed + block.start)
    if not effort.limits.binding and effort.least is None:
        return effort
    share, least = slack_share(block, nodes, labels, clusters), effort.least
    if least is not None:
        least = clusters.mass + share * (least - clusters.mass)
    return replace(effort, least=least, limits=effort.limits.shared(clusters.weight, share))


def _bands(
    block: Block,
    chosen: np.ndarray,
    is_free: np.ndarray,
    labels: np.ndarray,
    entries: int,
    hops: int,
) -> Iterator[np.ndarray]:
    """Sets of free rows that cover the chosen ones, each of at most about `entries` entries."""
    # A band holds each edge to the outside twice. A hub's edges to the outside merge.
    cost = np.minimum(2 * block.lengths() + NODE_ENTRIES, entries)
    for _ in range(hops):
        reached = np.zeros(block.columns, bool)
        for first, W in block:
            mark_neighbours(W.indptr, W.indices, chosen[first:], reached)
        if cost @ (wider := chosen | reached[: block.rows]) > entries:
            break
        chosen = wider
    rows = np.flatnonzero(chosen & is_free).astype(np.int32)
    if cost[rows].sum() > entries:
        rows = rows[np.argsort(labels[rows], kind="stable")]
    band = (np.cumsum(cost[rows]) - 1) // entries
    yield from (np.sort(p) for p in np.split(rows, np.flatnonzero(np.diff(band)) + 1) if len(p))


def band_graph(
    block: Block, nodes: Nodes, labels: np.ndarray, rows: np.ndarray, totals: np.ndarray
) -> tuple[LocalGraph, np.ndarray]:
    """The band's graph and labels: the `rows`, and then one node for the rest of each cluster."""
    count, k, own = len(rows), totals.shape[1], labels[rows]
    has_rest = totals[COUNT] > np.bincount(own, minlength=k)
    start = np.concatenate([own, np.flatnonzero(has_rest).astype(np.int32)])
    columns = (count + np.cumsum(has_rest, dtype=np.int32) - 1)[labels]
    columns[rows] = np.arange(count, dtype=np.int32)
    same = np.arange(len(start), dtype=np.int32)
    W = contract(held(block.selections(rows, columns))[0].matrix, same[:count], same, len(start))[0]
    W = _with_mirror_rows(W, count)
    inside = np.repeat(start, np.diff(W.indptr)) == start[W.indices]
    inside = np.bincount(np.repeat(start, np.diff(W.indptr)), W.weights * inside, k)
    # Each total less that of the band's nodes, with a floor against cancellation.
    parts = nodes.at(rows)[:3]
    left = totals[[COST, MASS, SIZE]] - [np.bincount(own, values, k) for values in parts]
    left = np.maximum(left + np.outer([1, 0, 0], inside), 1e-15 * totals[[COST, MASS, SIZE]])
    diagonal, mass, size = map(np.concatenate, zip(parts, left[:, has_rest], strict=True))
    return LocalGraph(*W, diagonal, mass, size, same >= count), start


def _with_mirror_rows(W: Csr, count: int) -> Csr:
    """Fill the rows from `count` on, which are empty, with the transposes of their columns."""
    entries = np.flatnonzero(W.indices >= count)
    entries = entries[np.argsort(W.indices[entries], kind="stable")]
    lengths = np.diff(W.indptr) + np.bincount(W.indices[entries], minlength=W.rows)
    sources = (W.indptr.searchsorted(entries, "right") - 1).astype(np.int32)
    return Csr(
        offsets(lengths), np.append(W.indices, sources), np.append(W.weights, W.weights[entries])
    )
