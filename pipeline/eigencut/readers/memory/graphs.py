"""The types of graph that Python callers may give, and their Laplacian and incidence matrices."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal, NamedTuple
from warnings import warn

import numpy as np
import scipy.sparse as sp

from eigencut.errors import InputError
from eigencut.readers.memory.weights import (
    USUAL,
    Entries,
    as_weights,
    choose_weight,
    not_numbers,
    symmetric_weights,
    two_sided_entries,
)

_ACCEPTED = (
    "a square NumPy array or SciPy sparse matrix, a DataFrame of such weights or of edges "
    "(source, target and perhaps weight), or a NetworkX or igraph graph"
)


class Graph(NamedTuple):
    W: sp.csr_array  # symmetric, with no diagonal
    nodes: Sequence[Any]
    self_loops: int
    warnings: list[str]
    bipartite: bool  # then the nodes are such as left:1 and right:1


def as_graph(given: Any, weight: Hashable | None = USUAL, bipartite: bool = False) -> Graph:
    warnings: list[str] = []
    matrix, nodes, bipartite = _entries(given, weight, bipartite, warnings)
    if nodes is not None and not len(nodes):
        raise InputError("The graph has no nodes.")
    W, loops = symmetric_weights(matrix)
    if weight is None and not (is_from(given, "networkx") or is_from(given, "igraph")):
        W = sp.csr_array((np.ones(W.nnz), W.indices, W.indptr), W.shape)
    return Graph(W, range(W.shape[0]) if nodes is None else nodes, loops, warnings, bipartite)


def _entries(given: Any, weight: Hashable | None, bipartite: bool, warnings: list[str]) -> Entries:
    if is_from(given, "networkx", "Graph") or is_from(given, "igraph", "Graph"):
        if bipartite:
            raise InputError(
                f"A {type(given).__name__} has one set of nodes, so bipartite does not apply. "
                "Leave it out."
            )
        read = _from_networkx if is_from(given, "networkx") else _from_igraph
        return Entries(*read(given, weight, warnings))
    if (frame := as_frame(given)) is not None:
        from eigencut.readers.memory.frames import from_frame

        return from_frame(frame, weight, bipartite, warnings)
    matrix = given if sp.issparse(given) else _as_array(given)
    if bipartite and matrix.ndim == 2:
        return two_sided_entries(matrix, *map(range, matrix.shape))
    return Entries(matrix)


def is_from(given: Any, library: str, name: str | None = None) -> bool:
    return any(
        kind.__module__.partition(".")[0] == library and name in (None, kind.__name__)
        for kind in type(given).__mro__
    )


def as_frame(given: Any) -> Any:
    """A pandas DataFrame for the tables of pandas, Dask, Polars, Arrow and xarray, or None."""
    if is_from(given, "dask", "DataFrame"):
        given = given.compute()
    elif is_from(given, "polars", "LazyFrame"):
        given = given.collect()
    table = given.to_pandas() if hasattr(type(given), "to_pandas") else given
    return table if is_from(table, "pandas", "DataFrame") else None


def _as_array(given: Any) -> np.ndarray:
    refusal = f"Cannot take weights from this {type(given).__name__}. Give {_ACCEPTED}."
    try:
        array = np.asarray(given)
        if array.ndim == 2 or (isinstance(given, np.ndarray) and array.dtype.kind in "biufc"):
            return array if array.dtype.kind in "biufc" else array.astype(np.float64)
    except ValueError as error:  # ragged lists, or words
        raise InputError(f"{refusal} NumPy says: {error}") from None
    raise InputError(refusal)


def _from_networkx(
    graph: Any, weight: Hashable | None, warnings: list[str]
) -> tuple[Any, Sequence[Any]]:
    import networkx as nx

    samples: dict[Hashable, Any] = {}
    for _, _, attributes in graph.edges(data=True):
        if attributes:
            samples.update(attributes)
            if weight in attributes:
                break
    name = choose_weight(samples, weight, warnings)
    try:
        matrix = nx.to_scipy_sparse_array(graph, weight=name, dtype=np.float64) if graph else None
    except (TypeError, ValueError) as error:
        raise not_numbers(name, error) from None
    return matrix, list(graph)


def _from_igraph(
    graph: Any, weight: Hashable | None, warnings: list[str]
) -> tuple[Any, Sequence[Any]]:
    samples = {
        name: next((value for value in graph.es[name] if value is not None), None)
        for name in graph.es.attributes()
    }
    name = choose_weight(samples, weight, warnings)
    weights = np.ones(graph.ecount())
    if name is not None:  # As in NetworkX, an edge without the attribute has weight 1.
        weights = as_weights([1 if value is None else value for value in graph.es[name]], name)
    ends = np.array(graph.get_edgelist(), np.int64).reshape(-1, 2)
    if not graph.is_directed():
        ends.sort(axis=1)
    names = [key for key in ("name", "_nx_name") if key in graph.vs.attributes()]
    nodes = graph.vs[names[0]] if names else range(graph.vcount())
    return sp.csr_array((weights, tuple(ends.T)), shape=(len(nodes),) * 2), nodes


def weight_matrix(graph: Any, weight: Hashable | None = USUAL) -> sp.csr_array:
    """The symmetric weights that a matrix, DataFrame or graph stands for."""
    found = as_graph(graph, weight)
    for warning in found.warnings:
        warn(warning, UserWarning, stacklevel=3)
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
