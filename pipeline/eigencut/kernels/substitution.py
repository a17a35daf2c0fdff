"""The two triangular solves of a Gaussian elimination, in place on some columns of X.

Row i of the matrix has the edges that node `nodes[i]` had when it went.
"""

import numpy as np

from eigencut.kernels.compiled import kernel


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
    """Each node passes its right side on to its neighbours."""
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
    """Each node's right side becomes its solution, given that of the nodes that were kept."""
    for i in range(len(nodes) - 1, -1, -1):
        own, inverse = X[nodes[i], start:stop], X.dtype.type(1 / diagonal[i])
        for j in range(len(own)):
            own[j] *= inverse
        for p in range(indptr[i], indptr[i + 1]):
            share, other = X.dtype.type(weights[p] / diagonal[i]), X[indices[p], start:stop]
            for j in range(len(own)):
                own[j] += share * other[j]
