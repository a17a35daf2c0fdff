"""Grouping nodes with their neighbours, by matching and by label propagation.

Rows choose their best partners independently, so that step runs on any thread. The groups
are then formed from those few numbers a node.
"""

from typing import NamedTuple

import numpy as np

from eigencut.kernels import simd
from eigencut.kernels.compiled import helper, int64, kernel, mix, neighbours_value, weight_at

# With fewer, all of a node's partners are often taken, and groups grow uneven.
PARTNERS = 3
# A tie is weak below this share of the node's strongest, as in classical algebraic multigrid.
_STRONG = 0.3
_PLACE = np.uint64(2**31 - 1)


class Choices(NamedTuple):
    """Each node's partners, best first and padded with -1, and its weights to them.

    A node without a positive edge names its most negative neighbour, with weight -1.
    """

    partners: np.ndarray  # nodes x PARTNERS, int32
    ties: np.ndarray  # the same shape, float32, as shares of the node's strongest tie

    @classmethod
    def empty(cls, nodes: int) -> "Choices":
        return cls(np.empty((nodes, PARTNERS), np.int32), np.empty((nodes, PARTNERS), np.float32))


class Groups(NamedTuple):
    """Groups as they form. A leader has the mass and the size of its whole group."""

    leader: np.ndarray  # of each node, or -1 while it is alone
    mass: np.ndarray
    size: np.ndarray  # empty if it has no limit


@kernel
def choose_partners(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    nodes: np.ndarray,
    inverse_mass: np.ndarray,
    labels: np.ndarray,
    seed: int,
    partners: np.ndarray,
    ties: np.ndarray,
) -> None:
    """For the rows of `nodes`, rate strong ties by w (1 / mass + 1 / partner's mass).

    That is the eigenvalue of the mode that merging the pair would hide (Napov and Notay, 2012).
    Chance breaks near ties. If there are `labels`, only nodes that agree in them are partners.
    A node of another block has an inverse mass of 0. It comes last, and in the same order for all.
    """
    for row in range(len(nodes)):
        i, begin, end = nodes[row], np.uint64(indptr[row]), np.uint64(indptr[row + 1])
        strongest, lowest, opposite = 0.0 if weights.size else 1.0, 0.0, -1
        for p in range(begin, end if weights.size else begin):
            if not labels.size or labels[np.uint32(indices[p])] == labels[i]:
                strongest = max(strongest, weights[p])
                if weights[p] < lowest:
                    lowest, opposite = weights[p], int64(indices[p])
        first = second = third = np.uint64(0)
        own, salt = inverse_mass[i], np.uint64(seed + i) * np.uint64(0xBF58476D1CE4E5B9)
        for p in range(begin, end):
            j, weight = np.uint32(indices[p]), weight_at(weights, p)
            other = neighbours_value(inverse_mass, indices, p)
            key = (salt if other > 0 else np.uint64(0)) ^ j
            chance = (key * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)
            rating = weight * (own + other if other > 0 else own * np.float32(0.25))
            rating *= 1.0 + int64(chance) * 2.0**-27
            is_fit = weight >= _STRONG * strongest
            if labels.size:
                is_fit &= labels[j] == labels[i]
            # Positive floats sort as their bits do, and the lowest bits make room for the entry's
            # place. So this insertion sort needs no branch, which the processor could not predict.
            offer = (np.float64(rating).view(np.uint64) & ~_PLACE | (p - begin)) * np.uint64(is_fit)
            third = max(third, min(second, offer))
            second = max(second, min(first, offer))
            first = max(first, offer)
        for place, offer in enumerate((first, second, third)):
            at = begin + (offer & _PLACE)
            partners[row, place] = indices[at] if offer > _PLACE else -1
            ties[row, place] = weight_at(weights, at) / strongest if offer > _PLACE else 0.0
        if first <= _PLACE and opposite >= 0:
            partners[row, 0], ties[row, 0] = opposite, -1.0


@kernel
def join_partners(
    choices: Choices,
    order: np.ndarray,
    groups: Groups,
    largest: float,
    merges: int,
    among: tuple[int, int],
) -> tuple[np.ndarray, int]:
    """Let each node of `order` that is still alone join its best partner's group.

    Partners are rated again by their groups' masses, which keeps the groups even. No group grows
    past `largest` in size, and at most `merges` nodes join. A node waits unless all its partners
    are `among` that range of nodes. Returns the nodes that found no group, and the merges made.
    """
    (partners, ties), (leader, mass, size), (low, high) = choices, groups, among
    waiting, count, made = np.empty_like(order), 0, 0
    for place in range(len(order)):
        i = order[place]
        for coming in partners[order[min(place + 16, len(order) - 1)]]:
            simd.prefetch(leader, coming, (0,))
            simd.prefetch(mass, coming, (0,))
        if leader[i] >= 0:
            continue
        chosen, best, waits = -1, 0.0, made >= merges
        for choice in range(PARTNERS):
            j = partners[i, choice]
            if low <= j < high:
                head = int64(j if leader[j] < 0 else leader[j])
                rating = ties[i, choice] * (1 + mass[i] / mass[head])
                if rating > best and (not size.size or size[head] + size[i] <= largest):
                    chosen, best = head, rating
            elif 0 <= j < len(mass):
                waits = True
        if chosen >= 0 and not waits:
            leader[i] = leader[chosen] = chosen
            mass[chosen] += mass[i]
            if size.size:
                size[chosen] += size[i]
            made += 1
        else:
            waiting[count] = i
            count += 1
    return waiting[:count], made


@kernel
def pair_siblings(
    choices: Choices,
    order: np.ndarray,
    size: np.ndarray,
    largest: float,
    merges: int,
    leader: np.ndarray,
    columns: int,
) -> None:
    """Pair nodes that are still alone and chose the same node, by edges of the same sign.

    These are the leaves of a hub whose group is full (LaSalle and others, 2015).
    """
    partners, ties = choices
    waiting = np.full((columns, 2), -1, np.int32)
    for i in order:
        if leader[i] < 0 and partners[i, 0] >= 0 and merges > 0:
            hub, kind = partners[i, 0], int64(ties[i, 0] < 0)
            other = waiting[hub, kind]
            if other >= 0 and size[other] + size[i] <= largest:
                leader[i] = leader[other] = other
                waiting[hub, kind] = -1
                merges -= 1
            elif other < 0 or size[i] < size[other]:
                waiting[hub, kind] = i


@kernel
def number_groups(leader: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the groups in the order of their first nodes, which keeps the graph's locality."""
    group, count = np.full(len(leader), -1, np.int32), 0
    for i in range(len(leader)):
        head = i if leader[i] < 0 else leader[i]
        fresh = group[head] < 0
        group[i] = group[head] = count if fresh else group[head]
        count += fresh
    return group, count


@kernel
def propagate(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    out: np.ndarray,
) -> float:
    """One round: each row takes the label, any node number, with most of its absolute weight.

    A node also votes for its own label with its heaviest weight, or two neighbours could swap
    labels for ever. Ties follow one random order of all labels, so that neighbours decide alike.
    Returns the sum over the rows of the share of their weight that agreed with their old label.
    """
    slots = 16
    while slots < 2 * np.diff(indptr).max() + 2:
        slots *= 2
    keys, votes = np.full(slots, -1, np.int32), np.zeros(slots)
    used, agreement = np.empty(slots, np.uint32), 0.0
    for v in range(len(out)):
        begin, end, mask = np.uint64(indptr[v]), np.uint64(indptr[v + 1]), np.uint64(63)
        while mask < 4 * (end - begin):
            mask = np.uint64(2) * mask + np.uint64(1)
        mask, found, total, heaviest = min(mask, np.uint64(slots - 1)), 0, 0.0, 0.0
        for p in range(begin, end):
            label, weight = neighbours_value(labels, indices, p), abs(weight_at(weights, p))
            slot = (np.uint64(label) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & mask
            while keys[slot] >= 0 and keys[slot] != label:
                slot = (slot + np.uint64(1)) & mask
            used[found] = slot
            found += keys[slot] < 0
            keys[slot] = label
            votes[slot] += weight
            total, heaviest = total + weight, max(heaviest, weight)
        own = labels[v]
        best, top = own, heaviest * _tie_breaker(own)
        for slot in used[:found]:
            label, vote = keys[slot], votes[slot]
            agreement += (label == own) * vote / total
            vote = (vote + heaviest * (label == own)) * _tie_breaker(label)
            if vote > top:
                best, top = label, vote
            keys[slot], votes[slot] = -1, 0.0
        out[v] = best
    return agreement


@helper
def _tie_breaker(label: int) -> float:
    return 1 + int64(mix(np.uint64(label) + np.uint64(1)) >> np.uint64(40)) * 2.0**-27
