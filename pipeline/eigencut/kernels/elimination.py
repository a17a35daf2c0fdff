"""Gaussian elimination of nodes from a Laplacian, and the triangular solves that it leaves."""

import numpy as np

from eigencut.kernels.compiled import kernel
from eigencut.kernels.csr import Csr


@kernel
def local_minima(indptr: np.ndarray, indices: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """The nodes of finite rank whose neighbours all have a higher one."""
    is_lowest = rank < np.inf
    for i in range(len(rank)):
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            is_lowest[i] &= rank[i] < rank[np.uint32(indices[p])]
    return is_lowest


@kernel
def schur_complement(
    W: Csr, goes: np.ndarray, diagonal: np.ndarray, loads: np.ndarray, out: Csr
) -> None:
    """The weights that are left without an independent set of nodes, in the old numbering.

    Each node that goes hands its column of `loads` to its neighbours, in place.
    """
    indptr, indices, weights = W
    place, end, row = np.full(len(goes), -1, np.int64), 0, 0
    for i in range(len(goes)):
        if goes[i]:
            continue
        for p in range(indptr[i], indptr[i + 1]):
            middle, first, last, share = np.uint32(indices[p]), p, p + 1, 1.0
            if goes[middle]:
                first, last = indptr[middle], indptr[middle + 1]
                share = weights[p] / diagonal[middle]
                for load in range(len(loads)):
                    loads[load, i] += share * loads[load, middle]
            for q in range(first, last):
                j = np.uint32(indices[q])
                if j == i:
                    continue
                if place[j] < out.indptr[row]:
                    place[j], out.indices[end], out.weights[end] = end, j, 0.0
                    end += 1
                out.weights[place[j]] += share * weights[q]
        row += 1
        out.indptr[row] = end


@kernel
def forward(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    nodes: np.ndarray,
    diagonal: np.ndarray,
    X: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Forward substitution in place, on columns `start` to `stop` of X.

    Row i of the matrix has the edges that node `nodes[i]` had when it was eliminated.
    """
    for i in range(len(nodes)):
        own = X[nodes[i], start:stop]
        for p in range(indptr[i], indptr[i + 1]):
            share, other = X.dtype.type(weights[p] / diagonal[i]), X[indices[p], start:stop]
            for j in range(len(own)):
                other[j] += share * own[j]


@kernel
def backward(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    nodes: np.ndarray,
    diagonal: np.ndarray,
    X: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Back substitution in the same way. The rows of the kept nodes hold their solution."""
    for i in range(len(nodes) - 1, -1, -1):
        own, inverse = X[nodes[i], start:stop], X.dtype.type(1 / diagonal[i])
        for j in range(len(own)):
            own[j] *= inverse
        for p in range(indptr[i], indptr[i + 1]):
            share, other = X.dtype.type(weights[p] / diagonal[i]), X[indices[p], start:stop]
            for j in range(len(own)):
                own[j] += share * other[j]
