"""The exact gain of moving a node to another cluster.

The objective is the sum over clusters of cost / mass, where a cluster's cost is x'Lx for its
indicator x. A node that joins a cluster adds its diagonal entry to the cost, less twice its signed
weight to that cluster. That holds for all four objectives, and for merged groups of nodes.
"""

from typing import NamedTuple

import numpy as np

from eigencut.kernels.compiled import inlined, int64, kernel, neighbours_value, weight_at

# Rows of the clusters' totals. No move takes a cluster's mass below its LEAST.
COST, MASS, SIZE, LEAST = range(4)
# What is left of a sum after a subtraction is noise below this share of what was taken.
NOISE = 1e-10


class Level(NamedTuple):
    """A graph in one process's memory, whose nodes may stand for `size` nodes each."""

    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray
    diagonal: np.ndarray
    mass: np.ndarray
    size: np.ndarray


class Assignment(NamedTuple):
    """A partition of a level, and the sums that moves keep up to date."""

    labels: np.ndarray
    totals: np.ndarray
    costs: np.ndarray  # each node's share of its cluster's cost: 0 if it has no reason to move


class Rules(NamedTuple):
    """Moves keep clusters between `fewest` and `most` in size.

    With a `penalty_weight` they may leave that range, and pay it times the square of the distance.
    """

    fewest: int
    most: int
    penalty_weight: float
    spare: np.ndarray  # clusters that a node may join without an edge to them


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
    """Add up a row's weight to each cluster, and list the clusters that are worth a look."""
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


@kernel
def penalty(before: float, change: float, limits: tuple[int, int, float]) -> float:
    """What a cluster pays for a change in its size."""
    fewest, most, penalty_weight = limits
    after = before + change
    old, new = max(before - most, fewest - before, 0.0), max(after - most, fewest - after, 0.0)
    return penalty_weight * (new * new - old * old)


@inlined
def best_target(
    own: int,
    diagonal: float,
    mass: float,
    size: float,
    fullest: float,
    limits: tuple[int, int, float],
    totals: np.ndarray,
    link: np.ndarray,
    targets: np.ndarray,
    found: int,
) -> tuple[float, int, float, float]:
    """Gain and target of the best move, and the links to both clusters. Clears `link`.

    The target's size is at most `fullest` before the move. It is -1 if there is none.
    """
    own_link, rest = link[own], totals[MASS, own] - mass
    best, target, target_link = -np.inf, -1, 0.0
    for place in range(found):
        c = np.uint32(targets[place])
        if c != own and totals[SIZE, c] <= fullest:
            ratio = totals[COST, c] / totals[MASS, c]
            gain = (2 * link[c] - diagonal + ratio * mass) / (totals[MASS, c] + mass)
            if limits[2]:
                gain -= penalty(totals[SIZE, c], float(size), limits)
            if gain > best:
                best, target, target_link = gain, int64(c), link[c]
    for place in range(found):
        link[np.uint32(targets[place])] = 0.0
    if limits[2]:
        best -= penalty(totals[SIZE, own], -float(size), limits)
    if rest <= NOISE * mass:
        target = -1
    ratio = totals[COST, own] / totals[MASS, own]
    return best + (diagonal - 2 * own_link - ratio * mass) / rest, target, own_link, target_link


@kernel
def add_to(totals: np.ndarray, cluster: int, cost: float, mass: float, size: float) -> None:
    totals[COST, cluster] += cost
    totals[MASS, cluster] += mass
    totals[SIZE, cluster] += size
