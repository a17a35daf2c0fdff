"""Bringing earlier labels up to date with today's graph, moving as few nodes as will do."""

import numpy as np

from eigencut.blocked.layout import Layout, NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.methods.guided import guided, matched
from eigencut.partition.components import find_components
from eigencut.partition.cuts import measure
from eigencut.partition.labels import cluster_sums, filled, mapped, overlap, without_empty
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.settling import adopted

# With fewer of the nodes known than this share, the labels serve only as hints.
_MOSTLY_KNOWN = 0.5
# New nodes form a group of their own if they are more than a few, and keep this share of their
# weight among themselves.
_FEW, _CLOSED = 10, 0.75


def continued(
    level: WeightedGraph,
    earlier: NodeArray,
    fresh: NodeArray,
    k: int,
    keeps_number: bool,
    seed: int,
    memory: float,
) -> tuple[NodeArray, int]:
    """Labels and their number. `earlier` is numbered by falling size, and `fresh` has k clusters.

    The fresh answer supplies what the earlier one cannot: missing clusters, and a place for nodes
    that no labelled node leads to. If the number is kept, the smallest clusters beyond it dissolve.
    Otherwise a fresh cluster of mostly new nodes is added.
    """
    layout, shared = level.layout, overlap(level.layout, fresh, earlier)
    present = np.unique(shared.of_both().second)
    known = min(len(present), k) if keeps_number else len(present)
    number = np.full(shared.second.max() + 1, -1)
    number[present[:known]] = np.arange(known)
    labels = mapped(layout, earlier, number)
    is_mostly_new = shared.of_both().nodes.sum() < _MOSTLY_KNOWN * level.rows
    if keeps_number and known and is_mostly_new:
        return guided(level, labels, fresh, k, seed, memory)[0], k
    if keeps_number:
        guide = matched(level, fresh, labels, k)
        missing = mapped(layout, guide, np.where(np.arange(k) < known, -1, range(k)))
        labels = filled(layout, missing, labels)
        return without_empty(layout, filled(layout, adopted(level, labels, k), guide), k), k
    new = shared.where(shared.second < 0)
    is_new = 2 * np.bincount(new.first, new.nodes, k) > np.bincount(shared.first, shared.nodes, k)
    own = known + np.arange(k)
    labels = filled(layout, labels, mapped(layout, fresh, np.where(is_new, own, -1)))
    labels = filled(layout, adopted(level, labels, known + k), mapped(layout, fresh, own))
    is_used = cluster_sums(layout, labels, known + k) > 0
    return mapped(layout, labels, np.cumsum(is_used) - 1), int(is_used.sum())


def unsettled(layout: Layout, earlier: NodeArray, labels: NodeArray) -> np.ndarray:
    """In each cluster, the nodes that are new, or no longer with most of their earlier cluster."""
    before, after, nodes = shared = overlap(layout, earlier, labels)
    successors = np.append(shared.majority(before.max() + 1), -1)
    return np.bincount(after, nodes * (successors[before] != after))


def new_groups(level: WeightedGraph, earlier: NodeArray, state: Refinement) -> list[int]:
    """The sizes of the groups of new nodes that are communities, and got no cluster."""
    layout = level.layout
    is_old = layout.keep(layout.map(np.clip, earlier, -1, 0, dtype=np.int32))
    if not _MOSTLY_KNOWN * level.rows <= cluster_sums(layout, is_old, 1)[0] < level.rows - _FEW:
        return []
    pieces = find_components(level.graph, is_old)
    sizes, clusters = pieces.sizes, measure(level, pieces.label, len(pieces.sizes))
    is_closed = clusters.cost < (1 - _CLOSED) * clusters.volume
    host = overlap(layout, pieces.label, state.labels).majority(len(sizes))
    is_guest = sizes < _CLOSED * state.clusters.size[host]
    return list(sizes[(pieces.cluster < 0) & (sizes > _FEW) & is_closed & is_guest].tolist())
