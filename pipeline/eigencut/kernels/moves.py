"""Moving nodes between clusters by their exact gain.

The objective is the sum over clusters of cost / mass, where a cluster's cost is x'Lx for its
indicator x. A node that joins a cluster adds its diagonal entry to the cost, less twice its signed
weight to that cluster. That holds for all four objectives, and for merged groups of nodes.
"""

import heapq
from typing import NamedTuple

import numpy as np

from eigencut.kernels.compiled import inlined, int64, kernel, neighbours_value, weight_at

# Rows of the clusters' totals. No move takes a cluster's mass below its LEAST.
COST, MASS, COUNT, LEAST = range(4)


class Level(NamedTuple):
    """A graph whose nodes may stand for groups of nodes."""

    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray
    diagonal: np.ndarray
    mass: np.ndarray


@kernel
def survey(level: Level, labels: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The clusters' totals, and the nodes with a foreign or a negative edge."""
    indptr, indices, weights, diagonal, mass = level
    totals, boundary = np.zeros((4, k)), np.empty(len(mass), np.int32)
    found = 0
    for v in range(len(mass)):
        own, inside, restless = labels[v], 0.0, False
        for p in range(np.uint64(indptr[v]), np.uint64(indptr[v + 1])):
            same, weight = neighbours_value(labels, indices, p) == own, weight_at(weights, p)
            inside += weight * same
            restless |= (not same) | (weight < 0)
        totals[COST, own] += diagonal[v] - inside
        totals[MASS, own] += mass[v]
        totals[COUNT, own] += 1
        boundary[found] = v
        found += restless
    return totals, boundary[:found]


@inlined
def _gather_links(
    indices: np.ndarray,
    weights: np.ndarray,
    begin: int,
    end: int,
    labels: np.ndarray,
    link: np.ndarray,
    targets: np.ndarray,
    signed: bool,
) -> int:
    """Add up a row's weight to each cluster, and list the clusters that are worth a look."""
    found = 0
    for p in range(np.uint64(begin), np.uint64(end)):
        cluster = np.uint32(neighbours_value(labels, indices, p))
        targets[found] = cluster
        found += (link[cluster] == 0) & (not signed)
        link[cluster] += weight_at(weights, p)
    if signed:
        # With negative edges, the best cluster may be one that the node has no edge to.
        found = len(link)
        for other in range(found):
            targets[other] = other
    return found


@inlined
def _best_target(
    own: int,
    diagonal: float,
    mass: float,
    totals: np.ndarray,
    link: np.ndarray,
    targets: np.ndarray,
    found: int,
) -> tuple[float, int, float, float]:
    """Gain and target of the best move, and the links to both clusters. Clears `link`."""
    own_link, rest = link[own], totals[MASS, own] - mass
    best, target, target_link = -np.inf, -1, 0.0
    for place in range(found):
        c = int64(targets[place])
        ratio = totals[COST, c] / totals[MASS, c]
        gain = (2 * link[c] - diagonal + ratio * mass) / (totals[MASS, c] + mass)
        if c != own and gain > best:
            best, target, target_link = gain, c, link[c]
        link[c] = 0.0
    if totals[COUNT, own] < 2 or rest < max(1e-10 * mass, totals[LEAST, own]):
        return -np.inf, -1, 0.0, 0.0
    ratio = totals[COST, own] / totals[MASS, own]
    return best + (diagonal - 2 * own_link - ratio * mass) / rest, target, own_link, target_link


@inlined
def _join(
    totals: np.ndarray, cluster: int, sign: float, diagonal: float, mass: float, link: float
) -> None:
    totals[COST, cluster] += sign * (diagonal - 2 * link)
    totals[MASS, cluster] += sign * mass
    totals[COUNT, cluster] += sign


@kernel
def improve(
    level: Level,
    labels: np.ndarray,
    totals: np.ndarray,
    seeds: np.ndarray,
    signed: bool,
    patience: int,
    budget: int,
) -> np.ndarray:
    """One round of local searches in the manner of Fiduccia and Mattheyses, one from each seed.

    A search takes the best move among the neighbours of what it has moved, even at a loss, gives
    up after `patience` moves without a new best, and undoes those. Once `budget` entries have been
    read, only moves that gain at once are made. Returns the nodes around the moves that were kept.
    """
    indptr, indices, weights, diagonal, mass = level
    link, targets = np.zeros(totals.shape[1]), np.empty(totals.shape[1] + 1, np.int32)
    tried, stirred = np.zeros(len(mass), np.bool_), np.zeros(len(mass), np.bool_)
    heap, trail = [(0.0, 0)], [(0, 0, 0.0, 0.0)]
    tiny = 1e-12 * np.sum(np.abs(totals[COST]) / totals[MASS]) / len(link)
    for seed in seeds:
        heap.clear()
        trail.clear()
        heap.append((-np.inf, int64(seed)))
        total, best, kept = 0.0, 0.0, 0
        while heap and len(trail) - kept <= patience:
            promised, v = heapq.heappop(heap)
            if tried[v]:
                continue
            own, begin, end = int64(labels[v]), indptr[v], indptr[v + 1]
            budget -= end - begin + 8
            found = _gather_links(indices, weights, begin, end, labels, link, targets, signed)
            gain, target, own_link, target_link = _best_target(
                own, diagonal[v], mass[v], totals, link, targets, found
            )
            if target < 0:
                continue
            if heap and -gain > heap[0][0] and -gain > promised:
                heapq.heappush(heap, (-gain, v))
                continue
            if not trail and gain <= tiny and (budget < 0 or own_link > 2.5 * abs(target_link)):
                break
            _join(totals, own, -1.0, diagonal[v], mass[v], own_link)
            _join(totals, target, 1.0, diagonal[v], mass[v], target_link)
            labels[v], tried[v] = target, True
            trail.append((v, own, own_link, target_link))
            total += gain
            if total > best + tiny:
                best, kept = total, len(trail)
            if budget < 0:
                break
            for p in range(begin, end):
                u = int64(indices[p])
                drawn = (labels[u] != target) == (weight_at(weights, p) > 0)
                # A hub hardly feels a small neighbour, and is costly to look at each time.
                if drawn and not tried[u] and indptr[u + 1] - indptr[u] < 4 * (end - begin) + 32:
                    heapq.heappush(heap, (-np.inf, u))
        for place in range(len(trail) - 1, -1, -1):
            v, own, own_link, target_link = trail[place]
            if place >= kept:
                _join(totals, labels[v], -1.0, diagonal[v], mass[v], target_link)
                _join(totals, own, 1.0, diagonal[v], mass[v], own_link)
                labels[v] = own
            else:
                for u in indices[indptr[v] : indptr[v + 1]]:
                    stirred[u] = True
    return np.nonzero(stirred)[0].astype(np.int32)


@kernel
def grade_rows(
    level: Level, first: int, labels: np.ndarray, totals: np.ndarray, signed: bool, out: np.ndarray
) -> None:
    """Grade these rows: 0 inside a cluster, 1 firm on its boundary, 2 loose, 3 gains by a move."""
    indptr, indices, weights, diagonal, mass = level
    link, targets = np.zeros(totals.shape[1]), np.empty(totals.shape[1] + 1, np.int32)
    for v in range(len(out)):
        found = _gather_links(
            indices, weights, indptr[v], indptr[v + 1], labels, link, targets, signed
        )
        gain, target, own_link, target_link = _best_target(
            int64(labels[first + v]), diagonal[v], mass[v], totals, link, targets, found
        )
        if target >= 0:
            out[v] = 3 if gain > 0 else 2 if own_link - target_link < 0.25 * diagonal[v] else 1


@kernel
def grow_region(
    level: Level, labels: np.ndarray, totals: np.ndarray, seed: int
) -> tuple[np.ndarray, float]:
    """Split the seed's cluster: grow a region by its strongest ties, and keep its best extent.

    Returns the region, and the rise in the objective if it became a cluster of its own.
    """
    indptr, indices, weights, diagonal, mass = level
    own = labels[seed]
    link, taken = np.zeros(len(mass)), np.zeros(len(mass), np.bool_)
    region, heap = np.empty(len(mass), np.int32), [(0.0, seed)]
    cost, weight, rest_cost, rest_weight = 0.0, 0.0, totals[COST, own], totals[MASS, own]
    size, best, extent = 0, np.inf, 0
    while heap and size + 1 < totals[COUNT, own] and weight < 2 * rest_weight:
        v = heapq.heappop(heap)[1]
        if taken[v]:
            continue
        taken[v], region[size], inside = True, v, 0.0
        size += 1
        for p in range(indptr[v], indptr[v + 1]):
            u = int64(indices[p])
            if labels[u] == own:
                inside += weight_at(weights, p)
                if not taken[u]:
                    link[u] += weight_at(weights, p)
                    heapq.heappush(heap, (-link[u] / diagonal[u], u))
        cost += diagonal[v] - 2 * link[v]
        rest_cost -= diagonal[v] - 2 * (inside - link[v])
        weight, rest_weight = weight + mass[v], rest_weight - mass[v]
        if rest_weight > 1e-10 * weight and cost / weight + rest_cost / rest_weight < best:
            best, extent = cost / weight + rest_cost / rest_weight, size
    return region[:extent], best - totals[COST, own] / totals[MASS, own]
