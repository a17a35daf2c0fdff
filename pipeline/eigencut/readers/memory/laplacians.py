"""The Laplacian and incidence matrices of a graph in memory."""

import warnings
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from eigencut.errors import InputError
from eigencut.readers.memory.attributes import USUAL
from eigencut.readers.memory.graphs import as_graph


def weight_matrix(graph: Any, weight: Hashable | None = USUAL) -> sp.csr_array:
    """The symmetric weights that a matrix, DataFrame or graph stands for."""
    found = as_graph(graph, weight)
    for warning in found.warnings:
        warnings.warn(warning, UserWarning, stacklevel=3)
    return found.W


def laplacian(
    graph: Any,
    form: Literal["plain", "symmetric", "random_walk"] = "plain",
    *,
    weight: Hashable | None = USUAL,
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
    W = weight_matrix(graph, weight)
    degrees = abs(W).sum(axis=1)
    left, right = (sp.diags_array(np.where(degrees > 0, degrees, 1) ** p) for p in powers[form])
    return sp.csr_array(left @ (sp.diags_array(degrees) - W) @ right)


def incidence_matrix(graph: Any, *, weight: Hashable | None = USUAL) -> sp.csr_array:
    """The nodes x edges matrix B with B B' = L, for signed graphs too.

    Edges {i, j} with i < j come in the order of i and then j. The column of one with weight w has
    sqrt|w| in row i, and -sign(w) sqrt|w| in row j.

    >>> incidence_matrix([[0, 4, 0], [4, 0, -1], [0, -1, 0]]).toarray()
    array([[ 2.,  0.],
           [-2.,  1.],
           [ 0.,  1.]])
    """
    edges = sp.triu(weight_matrix(graph, weight), 1, "csr").tocoo()
    root, columns = np.sqrt(np.abs(edges.data)), np.arange(edges.nnz)
    entries = np.concatenate([root, -np.sign(edges.data) * root])
    places = np.concatenate([edges.row, edges.col]), np.tile(columns, 2)
    return sp.csr_array((entries, places), shape=(edges.shape[0], edges.nnz))
