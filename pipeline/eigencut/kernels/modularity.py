"""Moves that raise modularity.

A node with the volumes p and n gains, in a cluster with the volumes P and N, its weight to that
cluster, less resolution * p P, plus n N. Without negative edges, `negative` is empty.

A call works within a range of cluster numbers. It writes nothing that a call for another range
depends on, so such calls may run at once, and give the same result in any order.
"""

from typing import NamedTuple

import numpy as np

from eigencut.kernels.compiled import helper, inlined, int64, kernel, neighbours_value, weight_at

# A gain below this share of the terms that it is the difference of is rounding error.
_NOISE = 1e-10


class Volumes(NamedTuple):
    """Of each node, or of each cluster."""

    positive: np.ndarray
    negative: np.ndarray
    size: np.ndarray  # empty without a limit on it


class Communities(NamedTuple):
    labels: np.ndarray
    volumes: Volumes
    members: np.ndarray  # how many each has
    most: np.ndarray  # the greatest size of each


@inlined
def _add(totals: Volumes, cluster: int, nodes: Volumes, v: int, sign: float) -> None:
    totals.positive[cluster] += sign * nodes.positive[v]
    if totals.negative.size:
        totals.negative[cluster] += sign * nodes.negative[v]
    if totals.size.size:
        totals.size[cluster] += sign * nodes.size[v]


@inlined
def _is_within(label: int, clusters: tuple[int, int]) -> bool:
    return bool(np.uint32(label - clusters[0]) < np.uint32(clusters[1] - clusters[0]))


@helper
def _rows_within(
    order: np.ndarray, labels: np.ndarray, first: int, clusters: tuple[int, int]
) -> np.ndarray:
    own, found = np.empty(len(order) + 1, np.int32), np.uint64(0)
    for row in order:
        own[found] = row
        found += np.uint64(_is_within(labels[np.uint32(first + row)], clusters))
    return own[:found]


@kernel
def move_nodes(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first: int,
    nodes: Volumes,
    state: Communities,
    resolution: float,
    order: np.ndarray,
    active: np.ndarray,
    sweeps: int,
    keeps_number: bool,
    clusters: tuple[int, int],
    deferred: np.ndarray,
) -> None:
    """Move each active row of these clusters to where modularity gains most.

    A move makes the neighbours that it leaves behind active (Traag, Waltman and van Eck, 2019).
    Unless it `keeps_number`, a node may leave its cluster empty, or open an empty one. One that
    might gain more outside the range is marked as `deferred`, which takes positive weights.
    """
    labels, totals, count, most = state
    positive, negative, size = totals
    (low, high), signed, moves = clusters, negative.size > 0, 0
    # Slot 0 gathers the weight to all clusters outside the range.
    link, linked = np.zeros(high - low + 1), np.empty(len(labels) + 1, np.int32)
    empty, empties = np.empty(high - low + 1, np.int32), 0
    for cluster in range(low, low if keeps_number else high):
        empty[empties] = cluster
        empties += count[cluster] == 0
    order = _rows_within(order, labels, first, clusters)
    for _ in range(sweeps):
        before = moves
        for row in order:
            v = np.uint32(first + row)
            if not active[v]:
                continue
            active[v], own = False, int64(labels[v])
            if count[own] == 1 and keeps_number:
                continue
            begin, end, found = np.uint64(indptr[row]), np.uint64(indptr[row + 1]), np.uint64(0)
            for e in range(begin, end):
                label = neighbours_value(labels, indices, e)
                slot = np.uint32((label - low + 1) * _is_within(label, clusters))
                linked[found] = slot
                found += np.uint64(link[slot] == 0)
                link[slot] += weight_at(weights, e)
            p, n = nodes.positive[v], nodes.negative[v] if signed else 0.0
            own_expected = resolution * p * (positive[own] - p) - (
                n * (negative[own] - n) if signed else 0.0
            )
            outside, inside = link[0], link[own - low + 1]
            stay = inside - own_expected
            best, top = own, stay + _NOISE * (abs(inside) + abs(stay))
            link[0] = link[own - low + 1] = 0.0
            for place in range(found):
                slot = np.uint32(linked[place])
                if link[slot] > 0:
                    c = np.uint32(slot - 1 + low)
                    expected = resolution * p * positive[c] - (n * negative[c] if signed else 0.0)
                    gain = link[slot] - expected
                    if gain > top and not (size.size and size[c] + nodes.size[v] > most[c]):
                        best, top = int64(c), gain
                link[slot] = 0.0
            if outside > max(top, 0.0):
                deferred[v] = True
                continue
            if top < 0 and empties and count[own] > 1:
                empties -= 1
                best = int64(empty[empties])
            if best != own:
                _add(totals, own, nodes, int64(v), -1.0)
                _add(totals, best, nodes, int64(v), 1.0)
                labels[v], moves = best, moves + 1
                count[own] -= 1
                count[best] += 1
                empty[empties] = own
                empties += count[own] == 0
                for e in range(begin, end):
                    u = np.uint32(indices[e])
                    if outside > 0 and not _is_within(labels[u], clusters):
                        deferred[u] = True
                    else:
                        active[u] |= (labels[u] != best) == (weight_at(weights, e) > 0)
        if moves == before:
            break


@kernel
def form_subgroups(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    nodes: Volumes,
    labels: np.ndarray,
    resolution: float,
    order: np.ndarray,
    leader: np.ndarray,
    totals: Volumes,
    clusters: tuple[int, int],
) -> None:
    """Leiden's refinement: a node that is still alone joins the best group within its cluster.

    `leader` starts as each node's own number, and `totals` as its volumes. A group is connected.
    """
    positive, negative, _ = totals
    signed = negative.size > 0
    link, linked = np.zeros(len(labels)), np.empty(len(labels) + 1, np.int32)
    is_joined = np.zeros(len(labels), np.bool_)
    for v in _rows_within(order, labels, int64(0), clusters):
        if is_joined[v]:
            continue
        own, found = labels[v], np.uint64(0)
        for e in range(np.uint64(indptr[v]), np.uint64(indptr[v + 1])):
            if neighbours_value(labels, indices, e) == own:
                group = np.uint32(leader[np.uint32(indices[e])])
                linked[found] = group
                found += np.uint64(link[group] == 0)
                link[group] += weight_at(weights, e)
        p, n = nodes.positive[v], nodes.negative[v] if signed else 0.0
        best, top = -1, 0.0
        for place in range(found):
            group = np.uint32(linked[place])
            expected = resolution * p * positive[group] - (n * negative[group] if signed else 0.0)
            if link[group] > 0 and link[group] - expected > top:
                best, top = int64(group), link[group] - expected
            link[group] = 0.0
        if best >= 0:
            leader[v], is_joined[best] = best, True
            _add(totals, best, nodes, v, 1.0)


@kernel
def join_in_order(joiners: np.ndarray, targets: np.ndarray, count: int, merges: int) -> np.ndarray:
    """Each node's leader, or -1, once `merges` joiners that are still alone have joined."""
    leader = np.full(count, -1, np.int32)
    for place in range(len(joiners)):
        v, u = joiners[place], targets[place]
        if merges and leader[v] < 0 and (leader[u] < 0 or leader[u] == u):
            leader[v], leader[u], merges = u, u, merges - 1
    return leader
