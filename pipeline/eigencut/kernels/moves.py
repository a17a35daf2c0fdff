"""Local search: moving nodes between clusters by their exact gain."""

import numpy as np

from eigencut.kernels.compiled import int64, kernel, neighbours_value, weight_at
from eigencut.kernels.gains import (
    COST,
    LEAST,
    MASS,
    SIZE,
    Assignment,
    Level,
    Rules,
    add_to,
    best_target,
    gather_links,
    penalty,
)
from eigencut.kernels.heap import drop_first, push

# A search does not start, at a loss, from a node this many times as tied to its own cluster.
_FIRM = 3.5
# It gives up after this many moves without a new best, or when it is below its best by this share
# of what one of its nodes would cost if cut loose. Deeper searches seldom come back.
_PATIENCE = 60
_DEPTH = 0.7
# A node whose gain is within this share of what was guessed keeps its turn.
_CLOSE = 0.01
# Searches of one round that may move a node. With one, failed searches block good ones.
_TRIES = 3
# Added to a node's tries while the running search has moved it.
_MOVED = 128
# A neighbour with this many times the edges hardly feels a move, and is costly to look at.
_HUB = 4
# A node is loose if its own cluster leads the next by less than this share of its diagonal.
_LOOSE_LEAD = 0.25
_FREE = (0, 0, 0.0)  # limits that take no penalty
BOUNDARY, LOOSE, GAINING = 1, 2, 3


@kernel
def sum_up(level: Level, labels: np.ndarray, k: int, boundary: np.ndarray) -> Assignment:
    """Sum up a partition. Only the rows of `boundary` nodes are read: the others cost nothing."""
    indptr, indices, weights, diagonal, mass, size = level
    totals, costs = np.zeros((4, k)), np.zeros(len(mass))
    for v in range(len(mass)):
        own, inside = int64(labels[v]), 0.0
        if boundary[v]:
            for p in range(np.uint64(indptr[v]), np.uint64(indptr[v + 1])):
                inside += weight_at(weights, p) * (neighbours_value(labels, indices, p) == own)
            # The two sums were taken in different orders.
            costs[v] = (diagonal[v] - inside) * (diagonal[v] - inside > 1e-15 * diagonal[v])
        add_to(totals, own, costs[v], mass[v], float(size[v]))
    return Assignment(labels, totals, costs)


@kernel
def _move(
    level: Level, assignment: Assignment, v: int, target: int, own_link: float, target_link: float
) -> None:
    indptr, indices, weights, diagonal, mass, size = level
    labels, totals, costs = assignment
    own = int64(labels[v])
    add_to(totals, own, 2 * own_link - diagonal[v], -mass[v], -float(size[v]))
    add_to(totals, target, diagonal[v] - 2 * target_link, mass[v], float(size[v]))
    labels[v], costs[v] = target, diagonal[v] - target_link
    for p in range(np.uint64(indptr[v]), np.uint64(indptr[v + 1])):
        u = np.uint32(indices[p])
        costs[u] += weight_at(weights, p) * (int64(labels[u] == own) - int64(labels[u] == target))


@kernel
def fm_pass(
    level: Level, assignment: Assignment, rules: Rules, seeds: np.ndarray, budget: int
) -> tuple[np.ndarray, int]:
    """One round of local searches in the manner of Fiduccia and Mattheyses, one from each seed.

    A search takes the best move among the neighbours of what it has moved, even at a loss, and
    in the end undoes the moves since its best point. Once `budget` entries have been read, only
    moves that gain at once are made. Returns a mask of the nodes around the moves that were kept,
    and what is left of the budget.
    """
    indptr, indices, weights, diagonal, mass, size = level
    labels, totals, costs = assignment
    limits, spare = (rules.fewest, rules.most, rules.penalty_weight), rules.spare
    fewest, most = (1, 2**31) if rules.penalty_weight else (rules.fewest, rules.most)
    nodes = len(mass)
    link, targets = np.zeros(totals.shape[1]), np.empty(nodes + len(spare) + 1, np.int32)
    tries, active = np.zeros(nodes, np.uint8), np.zeros(nodes, np.bool_)
    keys, waiting = np.empty(nodes + 1), np.empty(nodes + 1, np.int32)
    trail, origins, links = np.empty(nodes, np.int32), np.empty(nodes, np.int32), np.empty(nodes)
    tiny = 0.0
    for c in range(len(link)):
        tiny += 1e-12 * abs(totals[COST, c]) / totals[MASS, c] / len(link)
    for seed in seeds:
        if tries[seed]:
            continue
        keys[0], waiting[0], length = np.inf, seed, 1
        total, best, kept, moved, scale = 0.0, 0.0, 0, 0, 0.0
        while length and moved - kept <= _PATIENCE:
            promised, v = keys[0], np.uint32(waiting[0])
            length = drop_first(keys, waiting, length)
            own, begin, end = int64(labels[v]), indptr[v], indptr[v + 1]
            if tries[v] >= _TRIES or totals[SIZE, own] - size[v] < fewest:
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
                most - size[v],
                limits,
                totals,
                link,
                targets,
                found,
            )
            if target < 0:
                continue
            if length and gain < keys[0] and gain < promised - _CLOSE * abs(promised):
                length = push(keys, waiting, length, gain, v)
                continue
            if not moved and gain <= tiny and (budget < 0 or own_link > _FIRM * abs(target_link)):
                break
            scale = max(scale, diagonal[v] * (1 / totals[MASS, own] + 1 / totals[MASS, target]))
            if best - total - gain > _DEPTH * scale:
                break
            _move(level, assignment, v, target, own_link, target_link)
            tries[v] += _MOVED
            trail[moved], origins[moved], links[moved] = v, own, own_link
            moved, total = moved + 1, total + gain
            if total > best + tiny:
                best, kept = total, moved
            # A neighbour's gain is guessed as if all its foreign weight led to this target.
            to_own, to_target = 1 / totals[MASS, own], 1 / totals[MASS, target]
            pull = (
                totals[COST, target] * to_target * to_target - totals[COST, own] * to_own * to_own
            )
            size_penalty = penalty(totals[SIZE, target], 1.0, limits) + penalty(
                totals[SIZE, own], -1.0, limits
            )
            longest = _HUB * (end - begin + 8) if budget >= 0 else 0
            for p in range(np.uint64(begin), np.uint64(end)):
                u, weight = np.uint32(indices[p]), weight_at(weights, p)
                drawn = (labels[u] != target) == (weight > 0)
                if drawn and tries[u] < _TRIES and indptr[u + 1] - indptr[u] < longest:
                    guess = (2 * costs[u] - diagonal[u]) * (to_own + to_target) + pull * mass[u]
                    length = push(keys, waiting, length, guess - size_penalty * size[u], u)
        for place in range(moved - 1, -1, -1):
            v = np.uint32(trail[place])
            tries[v] -= _MOVED - 1
            if place >= kept:
                link_here = diagonal[v] - costs[v]
                _move(level, assignment, v, int64(origins[place]), link_here, links[place])
            else:
                for p in range(np.uint64(indptr[v]), np.uint64(indptr[v + 1])):
                    active[np.uint32(indices[p])] = True
    return active, budget


@kernel
def grade_rows(
    level: Level, first: int, labels: np.ndarray, totals: np.ndarray, rules: Rules, out: np.ndarray
) -> None:
    """Grade these rows: 0 inside a cluster, and otherwise BOUNDARY, LOOSE or GAINING."""
    indptr, indices, weights, diagonal, mass, _ = level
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
            0,
            np.inf,
            _FREE,
            totals,
            link,
            targets,
            found,
        )
        if target >= 0:
            loose = own_link - target_link < _LOOSE_LEAD * diagonal[v]
            out[v] = GAINING if gain > 0 else LOOSE if loose else BOUNDARY


@kernel
def shift(
    level: Level, assignment: Assignment, rules: Rules, seeds: np.ndarray, diffuse: bool
) -> int:
    """Move nodes out of clusters that are too large and into ones too small, the cheapest first.

    No move breaks another limit, unless `diffuse`: then it need only lead to a smaller cluster, so
    that an excess travels through full neighbours. The spare clusters, smallest first, are filled
    one after the other. Returns the number of moves.
    """
    indptr, indices, weights, diagonal, mass, size = level
    labels, totals, _ = assignment
    fewest, most, spare = rules.fewest, rules.most, rules.spare
    link, targets = np.zeros(totals.shape[1]), np.empty(len(mass) + 2, np.int32)
    keys, waiting = np.empty(2 * len(mass) + 64), np.empty(2 * len(mass) + 64, np.int32)
    moved, moves, length = np.zeros(len(mass), np.bool_), 0, len(seeds)
    for place in range(length):
        keys[place], waiting[place] = np.inf, seeds[place]
    filled = fewest if len(spare) and totals[SIZE, spare[0]] < fewest else most
    while length:
        promised, v = keys[0], np.uint32(waiting[0])
        length = drop_first(keys, waiting, length)
        own, begin, end = int64(labels[v]), indptr[v], indptr[v + 1]
        rest = totals[SIZE, own] - size[v]
        if moved[v] or rest < (1 if diffuse else fewest):
            continue
        fullest = rest - 1 if diffuse else float(most - size[v])
        if totals[SIZE, own] <= most:
            fullest = min(fullest, fewest - 1.0)
        while len(spare) and totals[SIZE, spare[0]] >= filled:
            spare = spare[1:]
        found = gather_links(indices, weights, begin, end, labels, spare[:1], link, targets)
        gain, target, own_link, target_link = best_target(
            own, diagonal[v], mass[v], size[v], fullest, _FREE, totals, link, targets, found
        )
        if target < 0:
            continue
        if length and gain / size[v] < min(keys[0], promised):
            length = push(keys, waiting, length, gain / size[v], v)
            continue
        _move(level, assignment, v, target, own_link, target_link)
        moved[v], moves = True, moves + 1
        for p in range(begin, end):
            u = np.uint32(indices[p])
            if labels[u] != target and indptr[u + 1] - indptr[u] < _HUB * (end - begin + 8):
                length = push(keys, waiting, length, np.inf, u)
    return moves
