"""Local search: moving nodes between clusters by their exact gain."""

import numpy as np

from eigencut.kernels.compiled import helper, int64, kernel, neighbours_value, weight_at
from eigencut.kernels.csr import LocalGraph
from eigencut.kernels.gains import (
    COST,
    COUNT,
    FEWEST,
    LEAST,
    MASS,
    MOST,
    SIZE,
    Assignment,
    Rules,
    add_to,
    best_target,
    drop_first,
    gather_links,
    push,
    size_penalty,
)
from eigencut.kernels.traversal import is_dispensable

# A search does not start with a loss at a node this many times as tied to its own cluster.
_FIRM = 3.5
# It gives up after this many moves without a new best, or when it is below its best by this share
# of what one of its nodes would cost as a cluster of its own. Deeper searches seldom recover.
_PATIENCE = 60
_DEPTH = 0.7
# A node whose exact gain is within this share of its estimate is not queued again.
_CLOSE = 0.01
# Searches of one round that may move a node. With one, failed searches block good ones.
_TRIES = 3
# Added to a node's tries while the running search has moved it.
_MOVED = 128
# A neighbour with this many times the edges is not queued: its gain is costly, and hardly changes.
_HUB = 4
# A node is loose if its own cluster leads the next by less than this share of its diagonal.
_LOOSE_LEAD = 0.25
# The most nodes that are searched to show that a cluster stays connected without a moving node.
_DETOUR = 256

BOUNDARY, LOOSE, GAINING = 1, 2, 3


@kernel
def sum_up(graph: LocalGraph, labels: np.ndarray, k: int, boundary: np.ndarray) -> Assignment:
    """Sum up a partition. Only the rows of `boundary` nodes are read: the others cost nothing."""
    indptr, indices, weights, diagonal, mass, size, _ = graph[:7]
    totals, costs = np.zeros((MOST + 1, k)), np.zeros(len(mass))
    totals[MOST, :] = np.inf
    for v in range(len(mass)):
        own, inside = int64(labels[v]), 0.0
        if boundary[v]:
            for p in range(np.uint64(indptr[v]), np.uint64(indptr[v + 1])):
                inside += weight_at(weights, p) * (neighbours_value(labels, indices, p) == own)
            # The two sums were taken in different orders.
            costs[v] = (diagonal[v] - inside) * (diagonal[v] - inside > 1e-15 * diagonal[v])
        add_to(totals, own, costs[v], mass[v], size[v], 1.0)
    return Assignment(labels, totals, costs)


@helper
def _move(
    graph: LocalGraph,
    assignment: Assignment,
    v: int,
    target: int,
    own_link: float,
    target_link: float,
) -> None:
    indptr, indices, weights, diagonal, mass, size, _ = graph[:7]
    labels, totals, costs = assignment
    own = int64(labels[v])
    add_to(totals, own, diagonal[v] - 2 * own_link, mass[v], size[v], -1.0)
    add_to(totals, target, diagonal[v] - 2 * target_link, mass[v], size[v], 1.0)
    labels[v], costs[v] = target, diagonal[v] - target_link
    for p in range(np.uint64(indptr[v]), np.uint64(indptr[v + 1])):
        u = np.uint32(indices[p])
        costs[u] += weight_at(weights, p) * (int64(labels[u] == own) - int64(labels[u] == target))


@kernel
def fm_pass(
    graph: LocalGraph, assignment: Assignment, rules: Rules, seeds: np.ndarray, budget: int
) -> tuple[np.ndarray, int]:
    """One round of local searches in the manner of Fiduccia and Mattheyses, one from each seed.

    A search takes the best move among the neighbours of what it has moved, even at a loss, and
    in the end undoes the moves since its best point. Once `budget` entries have been read, only
    moves that gain at once are made. Returns a mask of the nodes around the moves that were kept,
    and what is left of the budget.
    """
    indptr, indices, weights, diagonal, mass, size, fixed = graph[:7]
    labels, totals, costs = assignment
    (penalty_weight, spare, connected), nodes = rules, len(mass)
    marks, queue = np.zeros(nodes * connected, np.int8), np.empty(_DETOUR, np.int32)
    link, targets = np.zeros(totals.shape[1]), np.empty(nodes + len(spare) + 1, np.int32)
    tries, active = np.zeros(nodes, np.uint8), np.zeros(nodes, np.bool_)
    keys, heap = np.empty(nodes + 1), np.empty(nodes + 1, np.int32)
    trail, origins, links = np.empty(nodes, np.int32), np.empty(nodes, np.int32), np.empty(nodes)
    for node in range(len(fixed)):
        tries[node] = _TRIES * fixed[node]
    tiny = 0.0
    for c in range(len(link)):
        tiny += 1e-12 * abs(totals[COST, c]) / totals[MASS, c] / len(link)
    for seed in seeds:
        if tries[seed]:
            continue
        keys[0], heap[0], length = np.inf, seed, int64(1)
        total, best, kept, moved, scale = 0.0, 0.0, 0, 0, 0.0
        while length and moved - kept <= _PATIENCE:
            estimate, v = keys[0], np.uint32(heap[0])
            length = drop_first(keys, heap, length)
            own, begin, end = int64(labels[v]), indptr[v], indptr[v + 1]
            if tries[v] >= _TRIES or totals[COUNT, own] == 1:
                continue
            if not penalty_weight and totals[SIZE, own] - size[v] < totals[FEWEST, own]:
                continue
            if totals[MASS, own] - mass[v] < totals[LEAST, own]:
                continue
            budget -= end - begin + 8
            found = gather_links(indices, weights, begin, end, labels, spare, link, targets)
            gain, target, own_link, target_link = best_target(
                own,
                diagonal[v],
                mass[v],
                size[v],
                -np.inf if penalty_weight else size[v],
                False,
                penalty_weight,
                totals,
                link,
                targets,
                found,
            )
            if target < 0:
                continue
            if length and gain < keys[0] and gain < estimate - _CLOSE * abs(estimate):
                length = push(keys, heap, length, gain, v)
                continue
            if not moved and gain <= tiny and (budget < 0 or own_link > _FIRM * abs(target_link)):
                break
            scale = max(scale, diagonal[v] * (1 / totals[MASS, own] + 1 / totals[MASS, target]))
            if best - total - gain > _DEPTH * scale:
                break
            if connected and not is_dispensable(indptr, indices, labels, int64(v), marks, queue):
                continue
            _move(graph, assignment, v, target, own_link, target_link)
            tries[v] += _MOVED
            trail[moved], origins[moved], links[moved] = v, own, own_link
            moved, total = moved + 1, total + gain
            if total > best + tiny:
                best, kept = total, moved
            # A neighbour's gain is estimated as if all its cut weight led to this target.
            to_own, to_target = 1 / totals[MASS, own], 1 / totals[MASS, target]
            pull = (
                totals[COST, target] * to_target * to_target - totals[COST, own] * to_own * to_own
            )
            step = size[v] or 1.0
            rise = size_penalty(totals, target, step) + size_penalty(totals, own, -step)
            rise *= penalty_weight / step
            longest = _HUB * (end - begin + 8) if budget >= 0 else 0
            for p in range(np.uint64(begin), np.uint64(end)):
                u, weight = np.uint32(indices[p]), weight_at(weights, p)
                is_pulled = (labels[u] != target) == (weight > 0)
                if is_pulled and tries[u] < _TRIES and indptr[u + 1] - indptr[u] < longest:
                    guess = (2 * costs[u] - diagonal[u]) * (to_own + to_target) + pull * mass[u]
                    length = push(keys, heap, length, guess - rise * size[u], u)
        for place in range(moved - 1, -1, -1):
            v = np.uint32(trail[place])
            tries[v] -= _MOVED - 1
            if place >= kept:
                link_here = diagonal[v] - costs[v]
                _move(graph, assignment, v, int64(origins[place]), link_here, links[place])
            else:
                for p in range(np.uint64(indptr[v]), np.uint64(indptr[v + 1])):
                    active[np.uint32(indices[p])] = True
    return active, budget


@kernel
def touches_other_half(
    indptr: np.ndarray, indices: np.ndarray, half: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    out = np.zeros(len(rows), np.bool_)
    for place, v in enumerate(rows):
        for p in range(np.uint64(indptr[v]), np.uint64(indptr[v + 1])):
            out[place] |= half[np.uint32(indices[p])] != half[v]
    return out


@kernel
def classify_rows(
    graph: LocalGraph,
    first: int,
    labels: np.ndarray,
    totals: np.ndarray,
    rules: Rules,
    out: np.ndarray,
) -> None:
    """Each row's boundary class: 0 inside a cluster, or else BOUNDARY, LOOSE or GAINING."""
    indptr, indices, weights, diagonal, mass, _, fixed = graph[:7]
    spare = rules.spare
    link, targets = np.zeros(totals.shape[1]), np.empty(len(labels) + len(spare) + 1, np.int32)
    for v in range(len(out)):
        found = gather_links(
            indices, weights, indptr[v], indptr[v + 1], labels, spare, link, targets
        )
        gain, target, own_link, target_link = best_target(
            int64(labels[first + v]),
            diagonal[v],
            mass[v],
            0.0,
            -np.inf,
            False,
            0.0,
            totals,
            link,
            targets,
            found,
        )
        if target >= 0 and not (fixed.size and fixed[v]):
            loose = own_link - target_link < _LOOSE_LEAD * diagonal[v]
            out[v] = GAINING if gain > 0 else LOOSE if loose else BOUNDARY


@kernel
def shift(
    graph: LocalGraph, assignment: Assignment, rules: Rules, seeds: np.ndarray, diffuse: bool
) -> int:
    """Move nodes out of clusters that are too large and into ones too small, the cheapest first.

    No move breaks another limit, unless `diffuse`: then it need only lead to a smaller cluster, so
    that an excess travels through full neighbours. The spare clusters, smallest first, are filled
    one after the other. Returns the number of moves.
    """
    indptr, indices, weights, diagonal, mass, size, fixed = graph[:7]
    labels, totals, _ = assignment
    link, targets = np.zeros(totals.shape[1]), np.empty(len(mass) + 2, np.int32)
    keys, heap = np.empty(2 * len(mass) + 64), np.empty(2 * len(mass) + 64, np.int32)
    moved, moves, length, spare = np.zeros(len(mass), np.bool_), 0, len(seeds), rules.spare
    for node in range(len(mass)):
        moved[node] = size[node] == 0 or (fixed.size > 0 and fixed[node])
    marks, queue = np.zeros(len(mass) * rules.connected, np.int8), np.empty(_DETOUR, np.int32)
    for place in range(length):
        keys[place], heap[place] = np.inf, seeds[place]
    filled = FEWEST if len(spare) and totals[SIZE, spare[0]] < totals[FEWEST, spare[0]] else MOST
    while length:
        estimate, v = keys[0], np.uint32(heap[0])
        length = drop_first(keys, heap, length)
        own, begin, end = int64(labels[v]), indptr[v], indptr[v + 1]
        rest, is_over = totals[SIZE, own] - size[v], totals[SIZE, own] > totals[MOST, own]
        if moved[v] or totals[COUNT, own] == 1 or (not diffuse and rest < totals[FEWEST, own]):
            continue
        room = totals[MOST, own] - rest + 1e-6 * size[v] if diffuse else size[v]
        while len(spare) and totals[SIZE, spare[0]] >= totals[filled, spare[0]]:
            spare = spare[1:]
        found = gather_links(indices, weights, begin, end, labels, spare[:1], link, targets)
        gain, target, own_link, target_link = best_target(
            own, diagonal[v], mass[v], size[v], room, not is_over, 0.0, totals, link, targets, found
        )
        if target < 0:
            continue
        # Every move changes all gains a little, so a node that is nearly as good is still taken.
        gain /= size[v]
        if (
            length
            and gain < keys[0]
            and (estimate == np.inf or gain < estimate - _CLOSE * abs(estimate))
        ):
            length = push(keys, heap, length, gain, v)
            continue
        if rules.connected and not is_dispensable(indptr, indices, labels, int64(v), marks, queue):
            continue
        _move(graph, assignment, v, target, own_link, target_link)
        moved[v], moves = True, moves + 1
        for p in range(begin, end):
            u = np.uint32(indices[p])
            if labels[u] != target and indptr[u + 1] - indptr[u] < _HUB * (end - begin + 8):
                length = push(keys, heap, length, np.inf, u)
    return moves
