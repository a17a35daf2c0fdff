"""Merging communities that are tied most closely, until few enough are left."""

import numpy as np

from eigencut.kernels.grouping import number_groups
from eigencut.kernels.modularity import join_in_order
from eigencut.methods.communities.leiden import Network
from eigencut.refinement.limits import SizeLimits

# Of the merges still needed, a round makes this share. More would decide on outdated volumes.
_A_ROUND = 0.25


def merged_down(graph: Network, k: int, limits: SizeLimits) -> tuple[np.ndarray, int]:
    """Labels for the nodes, each of which is a community, and their number.

    That is k, unless no edge joins the rest. Those below the least size merge first, and go on
    merging below k. A merge that passes the greatest size comes last.
    """
    labels = np.arange(graph.W.rows, dtype=np.int32)
    while True:
        count, (joiners, targets, is_short) = graph.W.rows, _offers(graph, limits)
        merges = max(int(_A_ROUND * max(count - k, is_short)), 1)
        if count <= k:
            joiners, targets = joiners[:is_short], targets[:is_short]
        if not len(joiners):
            return labels, count
        group, count = number_groups(join_in_order(joiners, targets, count, merges))
        graph, labels = graph.merged(group, count), group[labels]


def _offers(graph: Network, limits: SizeLimits) -> tuple[np.ndarray, np.ndarray, int]:
    """Each community with the larger one that it had best join, the best first.

    A pair is rated by its weight over what chance would give it, and the more so the smaller the
    one is beside the other. Also returns how many offers come from communities that are too small.
    """
    W, (positive, negative, size) = graph
    a, b = np.repeat(np.arange(W.rows, dtype=np.int32), np.diff(W.indptr)), W.indices
    volume = positive + negative if negative.size else positive
    volume = np.maximum(volume / volume.max(), 1e-100)
    weights = W.weights / np.abs(W.weights).max() if W.weights.any() else 1
    rating = weights / (volume[a] ** 1.5 * volume[b] ** 0.5)
    is_smaller = (volume[a] < volume[b]) | ((volume[a] == volume[b]) & (a < b))
    is_short = size[a] < limits.fewest if size.size else np.zeros(len(a), bool)
    is_over = size[a] + size[b] > limits.most if size.size else is_short
    pairs = np.flatnonzero(is_smaller | is_short)
    pairs = pairs[np.lexsort((-rating[pairs], is_over[pairs], ~is_short[pairs]))]
    pairs = pairs[np.sort(np.unique(a[pairs], return_index=True)[1])]
    return a[pairs], b[pairs], int(is_short[pairs].sum())
