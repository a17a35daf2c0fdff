"""The exact gain of moving a node to another cluster, and a priority queue for such gains.

The objective is the sum over clusters of cost / mass, where a cluster's cost is x'Lx for its
indicator x. A node that joins a cluster adds its diagonal entry to the cost, less twice its signed
weight to that cluster. That holds for all four objectives, and for merged groups of nodes.
"""

from typing import NamedTuple

import numpy as np

from eigencut.kernels.compiled import helper, inlined, int64, neighbours_value, weight_at

# Rows of the clusters' totals. The last three are limits: LEAST on a cluster's mass, and FEWEST and
# MOST on its size.
COST, MASS, SIZE, COUNT, LEAST, FEWEST, MOST = TOTALS = range(7)
# A difference below this share of what was subtracted is rounding error.
NOISE = 1e-10


class Assignment(NamedTuple):
    """A partition of a graph, and the sums that moves keep up to date."""

    labels: np.ndarray
    totals: np.ndarray
    costs: np.ndarray  # each node's share of its cluster's cost: 0 if it has no reason to move


class Rules(NamedTuple):
    """With a `penalty_weight`, a size outside its range pays that times the squared excess."""

    penalty_weight: float
    spare: np.ndarray  # clusters that a node may join without an edge to them
    connected: bool = False  # whether a node must not leave its cluster in pieces


@inlined
def gather_links(
    indices: np.ndarray,
    weights: np.ndarray,
    begin: int,
    end: int,
    labels: np.ndarray,
    spare: np.ndarray,
    link: np.ndarray,
    targets: np.ndarray,
) -> int:
    """Add up a row's weight to each cluster, and list the clusters that it may move to."""
    found = 0
    for p in range(np.uint64(begin), np.uint64(end)):
        cluster = np.uint32(neighbours_value(labels, indices, p))
        targets[np.uint64(found)] = cluster
        found += link[cluster] == 0
        link[cluster] += weight_at(weights, p)
    for place in range(len(spare)):
        targets[np.uint64(found)] = spare[place]
        found += link[spare[place]] == 0
    return found


@helper
def penalty(before: float, change: float, fewest: float, most: float) -> float:
    """The rise in a cluster's squared distance from its range of sizes."""
    after = before + change
    old, new = max(before - most, fewest - before, 0.0), max(after - most, fewest - after, 0.0)
    return new * new - old * old


@inlined
def size_penalty(totals: np.ndarray, c: int, change: float) -> float:
    return penalty(totals[SIZE, c], change, totals[FEWEST, c], totals[MOST, c])


@inlined
def best_target(
    own: int,
    diagonal: float,
    mass: float,
    size: float,
    room: float,
    only_short: bool,
    penalty_weight: float,
    totals: np.ndarray,
    link: np.ndarray,
    targets: np.ndarray,
    found: int,
) -> tuple[float, int, float, float]:
    """Gain and target of the best move, and the links to both clusters. Clears `link`.

    The target has at least that `room` below its MOST. It is -1 if there is none.
    """
    own_link, rest = link[own], totals[MASS, own] - mass
    # Numba types a plain -1 as a literal, and would compile the callers' helpers once more for it.
    best, target, target_link = -np.inf, int64(-1), 0.0
    for place in range(found):
        c = np.uint32(targets[place])
        is_open = not only_short or totals[SIZE, c] < totals[FEWEST, c]
        if c != own and totals[MOST, c] - totals[SIZE, c] >= room and is_open:
            ratio = totals[COST, c] / totals[MASS, c]
            gain = (2 * link[c] - diagonal + ratio * mass) / (totals[MASS, c] + mass)
            if penalty_weight:
                gain -= penalty_weight * size_penalty(totals, c, size)
            if gain > best:
                best, target, target_link = gain, int64(c), link[c]
    for place in range(found):
        link[np.uint32(targets[place])] = 0.0
    if penalty_weight:
        best -= penalty_weight * size_penalty(totals, own, -size)
    if rest <= NOISE * mass:
        target = int64(-1)
    ratio = totals[COST, own] / totals[MASS, own]
    return best + (diagonal - 2 * own_link - ratio * mass) / rest, target, own_link, target_link


@inlined
def add_to(totals: np.ndarray, c: int, cost: float, mass: float, size: float, sign: float) -> None:
    """Add a node to a cluster, or with a sign of -1 take it away."""
    totals[COST, c] += sign * cost
    totals[MASS, c] += sign * mass
    totals[SIZE, c] += sign * size
    totals[COUNT, c] += sign


@helper
def push(keys: np.ndarray, nodes: np.ndarray, length: int, key: float, node: int) -> int:
    """Add to a max-heap in two arrays, and return its length. A full one drops its last leaf."""
    length = min(length, len(keys) - 1)
    place = length
    while place and keys[np.uint64((place - 1) >> 1)] <= key:
        parent = np.uint64((place - 1) >> 1)
        keys[np.uint64(place)], nodes[np.uint64(place)] = keys[parent], nodes[parent]
        place = (place - 1) >> 1
    keys[np.uint64(place)], nodes[np.uint64(place)] = key, node
    return length + 1


@helper
def drop_first(keys: np.ndarray, nodes: np.ndarray, length: int) -> int:
    """Remove the top of the heap, and return its length."""
    length -= 1
    key, node, place, child = keys[length], nodes[length], 0, 1
    while child < length:
        child += keys[np.uint64(child + 1)] > keys[np.uint64(child)]
        if keys[np.uint64(child)] <= key:
            break
        keys[np.uint64(place)] = keys[np.uint64(child)]
        nodes[np.uint64(place)] = nodes[np.uint64(child)]
        place, child = child, 2 * child + 1
    keys[place], nodes[place] = key, node
    return length
