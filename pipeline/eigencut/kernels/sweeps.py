"""One pass over some rows, in which each node may join a cluster that it has edges to."""

from typing import NamedTuple

import numpy as np

from eigencut.kernels.compiled import inlined, int64, kernel, weight_at

# A gain below this share of the terms that it is the difference of is rounding error.
_NOISE = 1e-9


class Membership(NamedTuple):
    """A partition, with the totals of each cluster that a move changes."""

    labels: np.ndarray  # -1 for a node that has no cluster yet
    size: np.ndarray
    volume: np.ndarray
    cost: np.ndarray  # x'Lx, kept up only by `settle_rows`
    spare: np.ndarray  # one number: how many clusters may still be emptied


@inlined
def _gather(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    row: int,
    labels: np.ndarray,
    links: np.ndarray,
    linked: np.ndarray,
    is_linked: np.ndarray,
) -> int:
    """Add up a node's weight to each cluster in `links`, list those clusters, and count them."""
    indptr, indices, weights = rows
    count = 0
    for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
        cluster = labels[np.uint32(indices[p])]
        if cluster < 0:
            continue
        if not is_linked[cluster]:
            is_linked[cluster], links[cluster], linked[count] = True, 0.0, cluster
            count += 1
        links[cluster] += weight_at(weights, p)
    return count


@inlined
def _move(state: Membership, node: int, to: int, degree: float) -> None:
    own = state.labels[node]
    state.labels[node] = to
    state.size[own] -= 1
    state.size[to] += 1
    state.volume[own] -= degree
    state.volume[to] += degree


@kernel
def raise_modularity(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    first: int,
    state: Membership,
    degrees: np.ndarray,
    gamma: float,
) -> int:
    """Move each node to where modularity gains most, and count the moves.

    `gamma` is the resolution over the graph's volume: times a cluster's volume, it is the share of
    a node's weight that chance would send there.
    """
    labels, size, volume, _, spare = state
    k, moves = len(size), 0
    links, linked, is_linked = np.empty(k), np.empty(k, np.int32), np.zeros(k, np.bool_)
    for row in range(len(rows[0]) - 1):
        node = first + row
        own, degree = int64(labels[node]), degrees[node]
        if size[own] == 1 and spare[0] == 0:
            continue
        count = _gather(rows, row, labels, links, linked, is_linked)
        inside = links[own] if is_linked[own] else 0.0
        best, top = own, inside / degree - gamma * (volume[own] - degree) + _NOISE
        for cluster in linked[:count]:
            is_linked[cluster] = False
            gain = links[cluster] / degree - gamma * volume[cluster]
            if gain > top and cluster != own:
                best, top = int64(cluster), gain
        if best != own:
            _move(state, node, best, degree)
            spare[0] -= size[own] == 0
            moves += 1
    return moves


@kernel
def settle_rows(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    first: int,
    state: Membership,
    degrees: np.ndarray,
    gamma: float,
    normalized: bool,
    fewest: int,
    most: int,
) -> int:
    """Move nodes that another cluster holds more strongly, where that lowers the cut.

    The move must also raise modularity, at that `gamma`. Every term is relative to the node's own
    degree, so the faintest node is judged as surely as any other.
    """
    labels, size, volume, cost, _ = state
    mass = volume if normalized else size
    k, moves = len(size), 0
    links, linked, is_linked = np.empty(k), np.empty(k, np.int32), np.zeros(k, np.bool_)
    for row in range(len(rows[0]) - 1):
        node = first + row
        own, degree = int64(labels[node]), degrees[node]
        if size[own] <= fewest:
            continue
        count = _gather(rows, row, labels, links, linked, is_linked)
        held = links[own] / degree if is_linked[own] else 0.0
        weight = degree if normalized else 1.0
        share = weight / degree
        leaving = (share * cost[own] / mass[own] - 1 + 2 * held) / (mass[own] - weight)
        best, lowest = own, -_NOISE * abs(leaving)
        for cluster in linked[:count]:
            is_linked[cluster] = False
            pull = links[cluster] / degree
            needed = max(gamma * (volume[cluster] - volume[own] + degree), 0.0)
            if pull - held > needed + _NOISE and size[cluster] < most:
                kept = 1 - 2 * pull - share * cost[cluster] / mass[cluster]
                rise = leaving + kept / (mass[cluster] + weight)
                if rise < lowest:
                    best, lowest = int64(cluster), rise
        # What would be left of a cluster must be more than the rounding error of its mass.
        if best != own and mass[own] - weight > _NOISE * mass[own]:
            cost[own] -= degree * (1 - 2 * held)
            cost[best] += degree - 2 * links[best]
            _move(state, node, best, degree)
            moves += 1
    return moves


@kernel
def adopt_rows(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray], first: int, state: Membership
) -> int:
    """Give each node without a cluster the one that it has most positive weight to."""
    labels, k, moves = state.labels, len(state.size), 0
    links, linked, is_linked = np.empty(k), np.empty(k, np.int32), np.zeros(k, np.bool_)
    for row in range(len(rows[0]) - 1):
        if labels[first + row] >= 0:
            continue
        top = 0.0
        for cluster in linked[: _gather(rows, row, labels, links, linked, is_linked)]:
            is_linked[cluster] = False
            if links[cluster] > top:
                labels[first + row], top = cluster, links[cluster]
        moves += top > 0
    return moves
