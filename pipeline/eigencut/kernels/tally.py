"""Sums over the members of clusters: of their edges, and of their rows of an embedding."""

import numpy as np

from eigencut.kernels.compiled import kernel, neighbours_value, weight_at


@kernel
def tally_cuts(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first: int,
    labels: np.ndarray,
    k: int,
) -> np.ndarray:
    """Rows: each cluster's absolute weight inside, absolute weight out, negative weight inside.

    Edges inside count from both ends. Every term is positive, so tiny cuts keep their digits.
    Nodes with a negative label are left out, with their edges.
    """
    sums = np.zeros((3, k))
    for row in range(len(indptr) - 1):
        own = labels[first + row]
        if own < 0:
            continue
        inside, cut, negative = 0.0, 0.0, 0.0
        for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            other, weight = neighbours_value(labels, indices, p), weight_at(weights, p)
            inside += abs(weight) * (other == own)
            cut += abs(weight) * ((other != own) & (other >= 0))
            negative += max(-weight, 0.0) * (other == own)
        sums[0, own] += inside
        sums[1, own] += cut
        sums[2, own] += negative
    return sums


@kernel
def tally_pairs(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    first: int,
    labels: np.ndarray,
    k: int,
    own_weight: np.ndarray,
) -> np.ndarray:
    """Signed weight between the first k clusters. Also writes each row's weight to its own."""
    between = np.zeros((k + 1, k + 1))
    for row in range(len(indptr) - 1):
        own, inside = labels[first + row], 0.0
        sums = between[min(own, k)]
        for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            other, weight = neighbours_value(labels, indices, p), weight_at(weights, p)
            sums[np.uint32(min(other, k))] += weight
            inside += weight * (other == own)
        own_weight[row] = inside
    return between[:k, :k]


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
