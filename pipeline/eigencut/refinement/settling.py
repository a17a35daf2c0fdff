"""The fewest moves that bring a partition up to date with its graph."""

from dataclasses import replace

import numpy as np

from eigencut.blocked.block import Block
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import LocalGraph, Nodes, WeightedGraph
from eigencut.kernels.gains import COUNT
from eigencut.kernels.greedy import adopt_rows, settle_rows
from eigencut.partition.cuts import Clusters, measure
from eigencut.partition.labels import cluster_sums, without_empty
from eigencut.refinement.bands import slack_share, totals_of
from eigencut.refinement.limits import SizeLimits
from eigencut.refinement.refinement import Refinement

# Every move adds weight to the inside of clusters, so sweeps end by themselves, mostly within five.
_MOST_SWEEPS = 30


def adopted(level: WeightedGraph, labels: NodeArray, k: int) -> NodeArray:
    """Nodes labelled -1 take their neighbours' cluster. Those far from any keep -1.

    All clusters grow by one ring at a time. If nodes saw those that were adopted just before them,
    the first cluster to be reached would run through the whole graph.
    """
    layout, graph, before = level.layout, level.graph, -1
    for _ in range(_MOST_SWEEPS):
        if (known := cluster_sums(layout, labels, k).sum()) in (before, level.rows):
            break
        volume = cluster_sums(layout, labels, k, level.diagonal)
        arguments = graph.blocks, graph.halo.extended(labels), volume
        labels, before = layout.keep(layout.map(_adopt, *arguments, dtype=np.int32)), known
    return labels


def _adopt(block: Block, labels: np.ndarray, volume: np.ndarray) -> np.ndarray:
    out = labels[: block.rows].copy()
    for first, W in block:
        adopt_rows(*W, labels, volume, out[first:][: W.rows])
    return out


def settled(state: Refinement, limits: SizeLimits, resolution: float = 1.0) -> Refinement:
    """Move single nodes until none has a gain, which gives a fixed point.

    A node moves only to a cluster that holds more of its weight than its own does, and only if
    that lowers the cut, raises modularity and keeps the size limits. The cut alone would drain
    communities into the largest, a little more on every run.
    """
    level, labels, clusters, k = state.level, state.labels, state.clusters, state.clusters.k
    layout, graph, active, quiet = level.layout, level.graph, None, 0
    for turn in range(_MOST_SWEEPS if layout.blocks > 1 else 1):
        arguments = graph.blocks, level.nodes, graph.halo.extended(labels), clusters
        found = layout.hold(_settle, *arguments, limits, resolution, turn, active)
        moves, changes = zip(*layout.each(tuple, found.item(1)), strict=True)
        quiet, active = 0 if any(moves) else quiet + 1, found.item(2)
        if not quiet:
            labels = layout.array(found.item(0), np.int32)
            # The blocks' shares of the slack need each cluster's cut, which takes a pass.
            is_shared = limits.binding and layout.blocks > 1
            clusters = measure(level, labels, k) if is_shared else _changed(clusters, changes)
        if not clusters.size.all():  # Blocks that move nodes at once can empty a cluster.
            return Refinement.of(level, without_empty(layout, labels, k), k)
        if quiet >= 2:
            break
    return state if labels is state.labels else Refinement.of(level, labels, k)


def _changed(clusters: Clusters, changes: tuple[np.ndarray, ...]) -> Clusters:
    """Updates only the totals that `_settle` reads."""
    names, change = ("cost", "mass", "weight", "size", "volume"), np.sum(changes, axis=0)
    return replace(clusters, **{n: getattr(clusters, n) + change[i] for i, n in enumerate(names)})


def _settle(
    block: Block,
    nodes: Nodes,
    labels: np.ndarray,
    clusters: Clusters,
    limits: SizeLimits,
    resolution: float,
    turn: int,
    active: np.ndarray | None,
) -> tuple[np.ndarray, tuple[int, np.ndarray], np.ndarray]:
    """Labels, the number of moves and what they did to the totals, and the nodes still active."""
    active = np.ones(block.columns, bool) if active is None else active.copy()
    active[np.concatenate(block.sent)] = True  # Their neighbours in other blocks may have moved.
    if len(block.sent) > 1 and limits.binding:
        limits = limits.shared(clusters.weight, slack_share(block, nodes, labels, clusters))
    labels, totals, volume, moves = labels.copy(), totals_of(clusters), clusters.volume.copy(), 0
    before = totals[: COUNT + 1].copy()
    limits.impose(totals)
    stays = block.waiting(turn) | (nodes.fixed if nodes.fixed.size else False)
    nodes, gamma = nodes._replace(fixed=stays), resolution / volume.sum()
    for _ in range(_MOST_SWEEPS):
        earlier = moves
        for first, W in block:
            rows = LocalGraph(*W, *nodes.at(slice(first, first + W.rows))[:4])
            moves += settle_rows(rows, first, labels, totals, volume, gamma, active)
        if moves == earlier:
            break
    change = np.vstack([totals[: COUNT + 1] - before, volume - clusters.volume])
    return labels[: block.rows], (moves, change), active
