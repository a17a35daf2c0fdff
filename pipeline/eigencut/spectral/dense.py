"""Solving graphs of a few hundred nodes as dense matrices, in one task."""

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.kernels.csr import Csr
from eigencut.spectral.laplacian import Laplacian
from eigencut.spectral.spectrum import block_width
from eigencut.spectral.thresholds import DENSE_NODES

# Eigenvalues given past the last vector, which show the gap behind it.
_MORE_VALUES = 8


def is_tiny(laplacian: Laplacian, count: int, direct: bool) -> bool:
    """Whether a dense solve is as quick, or two blocks would exhaust the space."""
    exhausted = 2 * block_width(count - laplacian.nulls.count) + laplacian.nulls.count
    return laplacian.graph.nodes <= max(DENSE_NODES if direct else 0, exhausted)


def scaled_laplacian(W: Csr, diagonal: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """M^-1/2 L M^-1/2."""
    L, root = np.diag(diagonal), np.sqrt(mass)[:, None]
    rows = np.repeat(np.arange(W.rows), np.diff(W.indptr))
    L[rows, W.indices] = -W.weights if W.weights.size else -1.0
    return L / root / root.T


def dense_eigenpairs(laplacian: Laplacian, count: int) -> tuple[np.ndarray, NodeArray, np.ndarray]:
    """The lowest eigenvalues, the first `count` vectors, and the residual norms."""
    nulls = map(laplacian.layout.whole, laplacian.null_vectors(np.dtype(np.float64)))
    Z, (values, residuals) = laplacian.level.in_one_task(_solve, count, *nulls)
    return values, Z, residuals


def _solve(
    level: WeightedGraph, count: int, nulls: np.ndarray | None = None
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    diagonal, mass, *_ = level.nodes[0]
    S, root = (
        scaled_laplacian(level.graph.blocks[0].matrix(), diagonal, mass),
        np.sqrt(mass)[:, None],
    )
    known = np.empty((len(S), 0)) if nulls is None else nulls * root
    # Lifting the known null vectors above the spectrum keeps them out of the answer.
    values, Y = np.linalg.eigh(S + 3 * S.diagonal().max() * known @ known.T)
    shown = min(count + _MORE_VALUES, len(S))
    values = np.concatenate([np.zeros(known.shape[1]), np.maximum(values, 0)])[:shown]
    Y = np.hstack([known, Y])[:, :shown]
    residuals = np.linalg.norm(S @ Y - Y * values, axis=0)
    return np.ascontiguousarray(Y[:, :count] / root), (values, residuals)
