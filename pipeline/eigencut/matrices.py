"""Graphs in memory: checking them, and their Laplacian and incidence matrices."""

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from eigencut.errors import InputError
from eigencut.kernels.symmetry import is_clean


def weight_matrix(graph: Any) -> sp.csr_array:
    """The symmetric weights that a SciPy, NumPy or NetworkX graph stands for.

    The rules are those of files: the diagonal and zeros are dropped, and the directions that are
    present are averaged. A matrix that needs none of that is not copied.
    """
    W = _as_csr(graph)
    if is_clean(W.indptr, W.indices, W.data):
        return W
    _check_finite(W)
    W = W.copy()
    W.sum_duplicates()
    W = sp.triu(W, 1, "csr") + sp.tril(W, -1, "csr")
    W.eliminate_zeros()
    present = (W != 0).astype(np.float64)
    directions = present + present.T
    directions.data = 1 / directions.data
    W = sp.csr_array(W.multiply(directions))
    W = W + W.T
    W.eliminate_zeros()
    return W


def _as_csr(graph: Any) -> sp.csr_array:
    if is_networkx(graph):
        import networkx as nx

        if not len(graph):
            raise InputError("The graph has no nodes.")
        graph = nx.to_scipy_sparse_array(graph, dtype=np.float64)
    if not sp.issparse(graph):
        graph = np.asarray(graph)
    if graph.dtype.kind == "c":
        raise InputError("Complex data not supported: weights must be real.")
    if graph.ndim != 2:
        raise InputError(f"A weight matrix must be square, and this one has shape {graph.shape}.")
    W = sp.csr_array(graph.astype(np.float64, copy=False))
    if not W.shape[1]:
        raise InputError(f"Found 0 feature(s) (shape={W.shape}) while a minimum of 2 is required.")
    if W.shape[0] != W.shape[1]:
        _check_finite(W)
        raise InputError(
            f"A weight matrix must be square, and this one has shape {W.shape}. For samples "
            "and features, build a graph first, as with sklearn.neighbors.kneighbors_graph."
        )
    return W


def _check_finite(W: sp.csr_array) -> None:
    if not np.isfinite(W.data).all():
        raise InputError("The weight matrix contains NaN or infinity. Replace or remove them.")


def is_networkx(graph: Any) -> bool:
    return any(kind.__module__.startswith("networkx.") for kind in type(graph).__mro__)


def laplacian(
    graph: Any, form: Literal["plain", "symmetric", "random_walk"] = "plain"
) -> sp.csr_array:
    """L = D - W, D^-1/2 L D^-1/2 or D^-1 L, as a sparse matrix.

    D holds the sums of absolute weights, so negative weights give the signed Laplacian. An isolated
    node has a zero row in every form.

    >>> laplacian([[0, 2, 0], [2, 0, -1], [0, -1, 0]]).toarray()
    array([[ 2., -2.,  0.],
           [-2.,  3.,  1.],
           [ 0.,  1.,  1.]])
    """
    powers = {"plain": (0, 0), "symmetric": (-0.5, -0.5), "random_walk": (-1, 0)}
    if form not in powers:
        raise InputError(f"form is {form!r}, and must be one of {', '.join(powers)}.")
    W = weight_matrix(graph)
    degrees = abs(W).sum(axis=1)
    left, right = (sp.diags_array(np.where(degrees > 0, degrees, 1) ** p) for p in powers[form])
    return sp.csr_array(left @ (sp.diags_array(degrees) - W) @ right)


def incidence_matrix(graph: Any) -> sp.csr_array:
    """The nodes x edges matrix B with B B' = L, for signed graphs too.

    Edges {i, j} with i < j come in the order of i and then j. The column of one with weight w has
    sqrt|w| in row i, and -sign(w) sqrt|w| in row j.

    >>> incidence_matrix([[0, 4, 0], [4, 0, -1], [0, -1, 0]]).toarray()
    array([[ 2.,  0.],
           [-2.,  1.],
           [ 0.,  1.]])
    """
    edges = sp.triu(weight_matrix(graph), 1, "csr").tocoo()
    root, columns = np.sqrt(np.abs(edges.data)), np.arange(edges.nnz)
    entries = np.concatenate([root, -np.sign(edges.data) * root])
    places = np.concatenate([edges.row, edges.col]), np.tile(columns, 2)
    return sp.csr_array((entries, places), shape=(edges.shape[0], edges.nnz))
