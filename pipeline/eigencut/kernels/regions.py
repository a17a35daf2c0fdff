"""Changing the number of clusters: growing a new one, and absorbing the worst."""

import numpy as np

from eigencut.kernels.compiled import int64, kernel, weight_at
from eigencut.kernels.gains import COST, COUNT, MASS, NOISE, LocalLevel
from eigencut.kernels.heap import drop_first, push


@kernel
def grow_region(
    level: LocalLevel, labels: np.ndarray, totals: np.ndarray, seed: int
) -> tuple[np.ndarray, float]:
    """Split the seed's cluster: grow a region by its strongest ties, and keep its best extent.

    Returns the region, and the rise in the objective if it became a cluster of its own.
    """
    indptr, indices, weights, diagonal, mass, _, _ = level
    own, nodes = labels[seed], len(mass)
    link, taken, region = np.zeros(nodes), np.zeros(nodes, np.bool_), np.empty(nodes, np.int32)
    keys, waiting = np.empty(2 * nodes), np.empty(2 * nodes, np.int32)
    keys[0], waiting[0], length = 0.0, seed, int64(1)
    cost, weight, rest_cost, rest_weight = 0.0, 0.0, totals[COST, own], totals[MASS, own]
    grown, best, extent = 0, np.inf, 0
    while length and weight < 2 * rest_weight:
        v = waiting[0]
        length = drop_first(keys, waiting, length)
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
                    length = push(keys, waiting, length, link[u] / diagonal[u], np.uint32(u))
        cost += diagonal[v] - 2 * link[v]
        rest_cost -= diagonal[v] - 2 * (inside - link[v])
        weight, rest_weight = weight + mass[v], rest_weight - mass[v]
        value = cost / weight + rest_cost / rest_weight
        if grown < totals[COUNT, own] and rest_weight > NOISE * weight and value < best:
            best, extent = value, grown
    return region[:extent], best - totals[COST, own] / totals[MASS, own]


@kernel
def absorb(level: LocalLevel, worst: np.ndarray, largest: float, merges: int) -> np.ndarray:
    """With each node a cluster, merge those of `worst` into the clusters that gain most by them.

    A node that has taken one in stays. One without a friend of a fitting size joins the next
    of `worst`, so that there is always a merge. Returns each node's leader, or -1 if it is alone.
    """
    indptr, indices, weights, diagonal, mass, size, _ = level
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
