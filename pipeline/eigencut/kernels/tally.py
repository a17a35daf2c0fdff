"""Sums over the members of clusters: of their edges, and of their rows of an embedding."""

import numpy as np

from eigencut.kernels.compiled import kernel, neighbours_value, weight_at


@kernel
def tally_cuts(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first: int,
    diagonal: np.ndarray,
    mass: np.ndarray,
    size: np.ndarray,
    labels: np.ndarray,
    k: int,
) -> np.ndarray:
    """For each cluster: the absolute weight inside and out, the negative weight inside and out, the
    diagonal beyond the degree, and the mass, size and number of the nodes.

    Edges inside count from both ends. Every term is positive, so tiny cuts keep their digits.
    Nodes with a negative label are left out, with their edges.
    """
    sums = np.zeros((k, 8))
    for row in range(len(indptr) - 1):
        node = first + row
        own = labels[node]
        if own < 0:
            continue
        inside, cut, negative, negative_cut, degree = 0.0, 0.0, 0.0, 0.0, 0.0
        for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            other, weight = neighbours_value(labels, indices, p), weight_at(weights, p)
            is_cut = (other != own) & (other >= 0)
            inside += abs(weight) * (other == own)
            cut += abs(weight) * is_cut
            negative += max(-weight, 0.0) * (other == own)
            negative_cut += max(-weight, 0.0) * is_cut
            degree += abs(weight)
        hidden = (diagonal[node] - degree) * (diagonal[node] - degree > 1e-13 * degree)
        terms = inside, cut, negative, negative_cut, hidden, mass[node], size[node], 1.0
        for place, term in enumerate(terms):
            sums[own, place] += term
    return sums.T


@kernel
def tally_strength(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first: int,
    labels: np.ndarray,
    k: int,
    figures: np.ndarray,
    runner_up: np.ndarray,
) -> None:
    """For each row, the share of its absolute weight that agrees with its cluster: positive inside,
    or negative outside. Also the other cluster that it has most positive weight to, if any.

    The rows of `figures` are that share, the same for the runner-up, and the weight to its own.
    """
    link, linked = np.zeros(k), np.empty(len(labels) + 1, np.int32)
    for row in range(len(indptr) - 1):
        node, found, degree, negative = first + row, 0, 0.0, 0.0
        for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            cluster, weight = np.uint32(neighbours_value(labels, indices, p)), weight_at(weights, p)
            linked[np.uint64(found)] = cluster
            found += link[cluster] == 0
            link[cluster] += weight
            degree += abs(weight)
            negative += max(-weight, 0.0)
        own, best, top = link[labels[node]], -1, 0.0
        link[labels[node]] = 0.0
        for place in range(found):
            other = linked[place]
            if link[other] > top or (link[other] == top and other < best):
                best, top = other, link[other]
            link[other] = 0.0
        figures[0, node], figures[2, node] = min(max((negative + own) / degree, 0.0), 1.0), own
        figures[1, node], runner_up[node] = min((negative + top) / degree, 1.0) * (best >= 0), best


@kernel
def heaviest_members(
    labels: np.ndarray, weights: np.ndarray, names: np.ndarray, top: np.ndarray, members: np.ndarray
) -> None:
    """Keep each cluster's greatest weights in its row of `top`, and the names of their nodes."""
    for node in range(len(weights)):
        c, place = labels[node], top.shape[1]
        while place and (weights[node], -names[node]) > (top[c, place - 1], -members[c, place - 1]):
            if place < top.shape[1]:
                top[c, place], members[c, place] = top[c, place - 1], members[c, place - 1]
            place -= 1
            top[c, place], members[c, place] = weights[node], names[node]


@kernel
def leftmost_largest(scores: np.ndarray, bias: np.ndarray, labels: np.ndarray) -> None:
    for i in range(len(scores)):
        best, top = 0, scores[i, 0] + bias[0]
        for j in range(1, scores.shape[1]):
            score = scores[i, j] + bias[j]
            best = j if score > top else best
            top = max(score, top)
        labels[i] = best


@kernel
def add_rows(Z: np.ndarray, weights: np.ndarray, labels: np.ndarray, sums: np.ndarray) -> None:
    """Add each weighted row to its cluster's sum. The last column gathers the weights."""
    for i in range(len(Z)):
        row, total, weight = Z[i], sums[labels[i]], weights[i]
        for j in range(len(row)):
            total[j] += weight * row[j]
        total[-1] += weight


@kernel
def tally_ties(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    first: int,
    group: np.ndarray,
    cut: np.ndarray,
    heaviest: np.ndarray,
    partner: np.ndarray,
) -> None:
    """Add up the weight that leaves each group, and note where its heaviest such edge leads."""
    indptr, indices, weights = rows
    for row in range(len(indptr) - 1):
        own = group[first + row]
        for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            other, weight = group[np.uint32(indices[p])], weight_at(weights, p)
            if other != own:
                cut[own] += weight
                if weight > heaviest[own]:
                    heaviest[own], partner[own] = weight, other
