"""Strictly nested partitions above and below the clusters that were kept."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.kernels.modularity import Volumes
from eigencut.methods.communities.leiden import Network, compact, merged_down
from eigencut.methods.communities.method import Goal, find_communities, with_volumes
from eigencut.partition.components import find_components
from eigencut.partition.cuts import measure
from eigencut.partition.labels import cluster_sums, filled, mapped, overlap
from eigencut.partition.links import links_between
from eigencut.refinement.limits import SizeLimits
from eigencut.refinement.settling import adopted
from eigencut.rounding.candidates import group_components

_MOST_COARSER = 4
# A cluster is split as a graph of its own, at this share of the resolution. At the whole, even one
# without any parts would break at random.
_FINER = 0.6


class Level(NamedTuple):
    """One level of the tree."""

    labels: NodeArray
    k: int


def coarser_counts(k: int) -> list[int]:
    """Falling from k to 2 by equal factors."""
    counts = {round(k * (2 / k) ** (step / _MOST_COARSER)) for step in range(1, _MOST_COARSER + 1)}
    return sorted((count for count in counts if 2 <= count < k), reverse=True)


def coarser(level: WeightedGraph, below: Level, k: int) -> Level:
    """Merge the clusters that are most closely tied."""
    clusters = measure(level, *below)
    W = links_between(level.graph, *below).matrix(below.k)
    graph = Network(W, Volumes(clusters.volume, np.empty(0), np.empty(0)))
    group = merged_down(graph, k, SizeLimits())[0]
    # More than k are left only if no edge joins them.
    group = group_components(np.bincount(group, clusters.volume), k)[group]
    return Level(mapped(level.layout, below.labels, group), k)


def finer(level: WeightedGraph, above: Level, goal: Goal) -> Level:
    """Split each cluster into its communities, or all into `goal.k` together."""
    layout, inner = level.layout, inside(level, above)
    pieces = find_components(inner.graph, above.labels)
    if goal.k and goal.k <= len(pieces.sizes):
        # Each cluster keeps its largest piece, and with it those that cannot stand alone.
        largest = np.unique(pieces.cluster, return_index=True)[1]
        others = np.setdiff1d(np.arange(len(pieces.sizes)), largest)[: goal.k - above.k]
        number = pieces.cluster.copy()
        number[others] = np.arange(above.k, goal.k)
        return Level(mapped(layout, pieces.label, number), goal.k)
    inner = with_volumes(inner)
    if goal.k is None:
        totals = [cluster_sums(layout, above.labels, above.k, inner.nodes.item(4))]
        totals += (
            [cluster_sums(layout, above.labels, above.k, inner.nodes.item(5))]
            if level.graph.signed
            else []
        )
        inner = inner.with_nodes(_each_alone, above.labels, np.array(totals))
        goal = replace(goal, resolution=_FINER * goal.resolution)
    return Level(*find_communities(inner, goal))


def inside(level: WeightedGraph, tier: Level) -> WeightedGraph:
    """The level without the edges between clusters."""
    graph = level.graph.within(tier.labels)
    return level.with_graph(graph).with_nodes(_with_degrees, graph.degrees())


def _with_degrees(nodes: Nodes, degrees: np.ndarray) -> Nodes:
    return Nodes(degrees, nodes.mass, nodes.size)


def _each_alone(nodes: Nodes, labels: np.ndarray, totals: np.ndarray) -> Nodes:
    """Volumes as if each cluster were the whole graph."""
    scales = np.sqrt(totals.sum(axis=1, keepdims=True) / np.where(totals > 0, totals, 1))
    negative = nodes.negative * scales[1][labels] if nodes.negative.size else nodes.negative
    return nodes._replace(positive=nodes.positive * scales[0][labels], negative=negative)


def carried_up(level: WeightedGraph, below: Level, earlier: NodeArray) -> Level:
    """Each cluster stays under the earlier one that had most of its nodes.

    A new cluster joins the one that it has most weight to, or else stands alone.
    """
    parent = overlap(level.layout, below.labels, earlier).majority(below.k)
    indptr, others, weights = links_between(level.graph, *below).matrix(below.k)
    for new in np.flatnonzero(parent < 0).tolist():
        row = slice(indptr[new], indptr[new + 1])
        ties = np.bincount(parent[others[row]] + 1, weights[row], 2)[1:]
        parent[new] = ties.argmax() if ties.max() > 0 else parent.max() + 1
    parent, k = compact(parent)
    return Level(mapped(level.layout, below.labels, parent), k)


def carried_down(level: WeightedGraph, above: Level, earlier: NodeArray, count: int) -> Level:
    """Each of the `count` earlier clusters stays within the one that has most of its nodes.

    Its other nodes, and new ones, follow their neighbours.
    """
    layout, parent = level.layout, overlap(level.layout, earlier, above.labels).majority(count)
    labels = layout.keep(layout.map(_staying, earlier, above.labels, parent, dtype=np.int32))
    labels = adopted(inside(level, above), labels, count)
    # Those that reach no earlier cluster form a new one in each of today's.
    labels = filled(layout, labels, mapped(layout, above.labels, count + np.arange(above.k)))
    is_used = cluster_sums(layout, labels, count + above.k) > 0
    return Level(mapped(layout, labels, np.cumsum(is_used) - 1), int(is_used.sum()))


def _staying(earlier: np.ndarray, labels: np.ndarray, parent: np.ndarray) -> np.ndarray:
    return np.where(np.append(parent, -1)[earlier] == labels, earlier, -1)
