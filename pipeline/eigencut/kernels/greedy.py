"""Greedy changes to a partition: splitting a cluster, merging clusters and moving single nodes."""

import numpy as np

from eigencut.kernels.compiled import int64, kernel, weight_at
from eigencut.kernels.csr import LocalGraph
from eigencut.kernels.gains import (
    COST,
    COUNT,
    FEWEST,
    MASS,
    MOST,
    NOISE,
    SIZE,
    add_to,
    drop_first,
    gather_links,
    push,
)

# A gain below this share of the terms that it is the difference of is rounding error.
_NOISE = 1e-9


@kernel
def grow_region(
    graph: LocalGraph, labels: np.ndarray, totals: np.ndarray, seed: int
) -> tuple[np.ndarray, float]:
    """Split the seed's cluster: grow a region by its strongest ties, and keep its best extent.

    Returns the region, and the rise in the objective if it became a cluster of its own.
    """
    indptr, indices, weights, diagonal, mass, _, _ = graph[:7]
    own, nodes = labels[seed], len(mass)
    link, taken, region = np.zeros(nodes), np.zeros(nodes, np.bool_), np.empty(nodes, np.int32)
    keys, heap = np.empty(2 * nodes), np.empty(2 * nodes, np.int32)
    keys[0], heap[0], length = 0.0, seed, int64(1)
    cost, weight, rest_cost, rest_weight = 0.0, 0.0, totals[COST, own], totals[MASS, own]
    grown, best, extent = 0, np.inf, 0
    while length and weight < 2 * rest_weight:
        v = heap[0]
        length = drop_first(keys, heap, length)
        if taken[v]:
            continue
        taken[v], region[grown], inside = True, v, 0.0
        grown += 1
        for p in range(indptr[v], indptr[v + 1]):
            u = int64(indices[p])
            if labels[u] == own:
                inside += weight_at(weights, p)
                if not taken[u]:
                    link[u] += weight_at(weights, p)
                    length = push(keys, heap, length, link[u] / diagonal[u], np.uint32(u))
        cost += diagonal[v] - 2 * link[v]
        rest_cost -= diagonal[v] - 2 * (inside - link[v])
        weight, rest_weight = weight + mass[v], rest_weight - mass[v]
        value = cost / weight + rest_cost / rest_weight
        if grown < totals[COUNT, own] and rest_weight > NOISE * weight and value < best:
            best, extent = value, grown
    return region[:extent], best - totals[COST, own] / totals[MASS, own]


@kernel
def absorb(graph: LocalGraph, worst: np.ndarray, largest: float, merges: int) -> np.ndarray:
    """With each node a cluster, merge those of `worst` into the clusters that gain most by them.

    A node that has absorbed another stays. One without a positive edge to a cluster with room joins
    the next of `worst`, so that there is always a merge. Returns each node's leader, or -1.
    """
    indptr, indices, weights, diagonal, mass, size, _ = graph[:7]
    leader, link = np.full(len(mass), -1, np.int32), np.zeros(len(mass))
    cost, load, held = diagonal.copy(), mass.copy(), size.copy()
    for place in range(len(worst) - 1):
        v = worst[place]
        if leader[v] >= 0 or merges == 0:
            continue
        row = indices[indptr[v] : indptr[v + 1]]
        for p, u in enumerate(row):
            link[u if leader[u] < 0 else leader[u]] += weight_at(weights, indptr[v] + p)
        after = worst[place + 1]
        chosen, best = int64(after if leader[after] < 0 else leader[after]), np.inf
        for u in row:
            c = int64(u if leader[u] < 0 else leader[u])
            rise = (cost[c] + cost[v] - 2 * link[c]) / (load[c] + load[v]) - cost[c] / load[c]
            if link[c] > 0 and rise < best and held[c] + size[v] <= largest:
                chosen, best = c, rise
        cost[chosen] += cost[v] - 2 * link[chosen]
        load[chosen] += load[v]
        held[chosen] += held[v]
        for u in row:
            link[u if leader[u] < 0 else leader[u]] = 0.0
        leader[v] = leader[chosen] = chosen
        merges -= 1
    return leader


@kernel
def settle_rows(
    graph: LocalGraph,
    first: int,
    labels: np.ndarray,
    totals: np.ndarray,
    volume: np.ndarray,
    gamma: float,
    active: np.ndarray,
) -> int:
    """Move nodes to a cluster that they have more weight to, where that lowers the cut.

    The move must also raise modularity, for which `gamma` is the resolution over the graph's
    volume. Every term is relative to the node's own degree, so tiny degrees lose no digits. A node
    with no such cluster is not `active` until a neighbour moves.
    """
    indptr, indices, weights, degrees, mass, size, fixed = graph[:7]
    link, targets, moves = np.zeros(len(volume)), np.empty(len(labels) + 1, np.int32), 0
    for v in range(len(mass)):
        if not active[first + v]:
            continue
        own, degree = int64(labels[first + v]), degrees[v]
        if fixed[v] or totals[COUNT, own] == 1 or totals[SIZE, own] - size[v] < totals[FEWEST, own]:
            continue
        found = gather_links(
            indices, weights, indptr[v], indptr[v + 1], labels, targets[:0], link, targets
        )
        held, share, rest = link[own] / degree, mass[v] / degree, totals[MASS, own] - mass[v]
        leaving = (share * totals[COST, own] / totals[MASS, own] - 1 + 2 * held) / rest
        best, lowest = own, -_NOISE * abs(leaving)
        active[first + v] = False
        for c in targets[:found]:
            pull = link[c] / degree
            active[first + v] |= pull > held
            needed = max(gamma * (volume[c] - volume[own] + degree), 0.0)
            if pull - held > needed + _NOISE and totals[SIZE, c] + size[v] <= totals[MOST, c]:
                kept = 1 - 2 * pull - share * totals[COST, c] / totals[MASS, c]
                rise = leaving + kept / (totals[MASS, c] + mass[v])
                if rise < lowest:
                    best, lowest = int64(c), rise
        # What would be left of a cluster must be more than the rounding error of its mass.
        if best != own and rest > _NOISE * totals[MASS, own]:
            add_to(totals, own, degree - 2 * link[own], mass[v], size[v], -1.0)
            add_to(totals, best, degree - 2 * link[best], mass[v], size[v], 1.0)
            volume[own] -= degree
            volume[best] += degree
            labels[first + v], moves = best, moves + 1
            for p in range(indptr[v], indptr[v + 1]):
                active[indices[p]] = True
        for c in targets[:found]:
            link[c] = 0.0
    return moves


@kernel
def adopt_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    volume: np.ndarray,
    out: np.ndarray,
) -> None:
    """Give each row with -1 in `out` the cluster of `labels` that it has most positive weight to.

    Of two that are equal, it joins the one with less volume.
    """
    link = np.zeros(len(volume))
    for v in range(len(out)):
        if out[v] >= 0:
            continue
        top, row = 0.0, range(indptr[v], indptr[v + 1])
        for p in row:
            if labels[indices[p]] >= 0:
                link[labels[indices[p]]] += weight_at(weights, p)
        for p in row:
            c = labels[indices[p]]
            if c >= 0:
                if link[c] > top or (link[c] == top > 0 and volume[c] < volume[out[v]]):
                    out[v], top = c, link[c]
                link[c] = 0.0
