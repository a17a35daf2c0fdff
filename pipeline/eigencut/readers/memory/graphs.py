"""The types of graph that Python callers may give, and their Laplacian and incidence matrices."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from numbers import Real
from typing import Any, Literal, NamedTuple
from warnings import warn

import numpy as np
import scipy.sparse as sp

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edge_weights import weight_attribute
from eigencut.readers.memory.weights import (
    USUAL,
    Entries,
    as_weights,
    symmetric_weights,
    two_sided,
    weight_setting,
)
from eigencut.readers.messages import for_python, merged_edge_warnings
from eigencut.readers.table import Table, spell

_ACCEPTED = (
    "a square NumPy array or SciPy sparse matrix, a DataFrame of such weights or of edges "
    "(source, target and perhaps weight), or a NetworkX or igraph graph"
)


class SortedNodes(list[Any]):
    """The nodes of a NetworkX or igraph graph, sorted as those of a file are.

    Clustering in this order makes the answer independent of the order in which the graph was built.
    """

    def __init__(self, given: Sequence[Any]) -> None:
        self.given, self.order = given, np.array(_sorted_rows(given), np.int64)
        self.ranks = np.argsort(self.order)  # the place here of each of the caller's nodes
        super().__init__(given[row] for row in self.order.tolist())


def _sorted_rows(nodes: Sequence[Any]) -> list[int]:
    """Nodes that have no total order go by their text, unless that is a memory address."""
    with suppress(TypeError, ValueError):
        rows = sorted(range(len(nodes)), key=nodes.__getitem__)
        if all(nodes[a] <= nodes[b] for a, b in pairwise(rows)):
            return rows
    texts = [re.sub(r" at 0x\w+", "", repr(node)) for node in nodes]
    return sorted(range(len(nodes)), key=texts.__getitem__)


class Graph(NamedTuple):
    W: sp.csr_array  # symmetric, with no diagonal
    nodes: Sequence[Any]
    self_loops: int
    warnings: list[str]
    bipartite: bool  # then the nodes are such as left:1 and right:1
    is_shared: bool = False  # whether W may have the arrays of the caller's matrix


def as_graph(
    given: Any, weight: Hashable | None = USUAL, bipartite: bool = False, sort: bool = False
) -> Graph:
    """With `sort`, the nodes of a graph that has no order of rows become `SortedNodes`."""
    warnings: list[str] = []
    matrix, nodes, bipartite = _entries(given, weight, bipartite, warnings)
    if nodes is not None and not len(nodes):
        raise InputError("The graph has no nodes.")
    if sort and is_graph_object(given) and isinstance(nodes, list):
        nodes = SortedNodes(nodes)
        matrix = matrix[nodes.order][:, nodes.order]
    W, loops = symmetric_weights(matrix)
    if weight is None:
        W.data = np.ones(W.nnz)
    warnings = list(map(for_python, warnings))
    nodes = range(W.shape[0]) if nodes is None else nodes
    is_shared = sp.issparse(matrix) and matrix.format == "csr"
    return Graph(W, nodes, loops, warnings, bipartite, is_shared)


def _entries(given: Any, weight: Hashable | None, bipartite: bool, warnings: list[str]) -> Entries:
    if is_graph_object(given):
        if bipartite:
            raise InputError(
                f"A {type(given).__name__} has one set of nodes, so bipartite does not apply. "
                "Leave it out."
            )
        return _from_library(given, weight, warnings)
    if (frame := as_frame(given)) is not None:
        from eigencut.readers.memory.frames import from_frame

        return from_frame(frame, weight, bipartite, warnings)
    matrix = given if sp.issparse(given) else _as_array(given)
    if bipartite and matrix.ndim == 2:
        return two_sided(matrix, *map(range, matrix.shape))
    return Entries(matrix)


def is_from(given: Any, library: str, name: str | None = None) -> bool:
    return any(
        kind.__module__.partition(".")[0] == library and name in (None, kind.__name__)
        for kind in type(given).__mro__
    )


def is_graph_object(given: Any) -> bool:
    return is_from(given, "networkx", "Graph") or is_from(given, "igraph", "Graph")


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


def _from_library(graph: Any, weight: Hashable | None, warnings: list[str]) -> Entries:
    """NetworkX and igraph. As in those, an edge without the attribute has weight 1."""
    nodes, ends, columns = _edge_list(graph)
    names = list(columns)
    numbers = (islice((v for v in column if isinstance(v, Real)), 1) for column in columns.values())
    table = Table("The graph", list(map(str, names)), [[*map(spell, column)] for column in numbers])
    settings = Input(path="", weight=weight_setting(weight, dict(enumerate(names))))
    name = weight_attribute(table, settings, warnings, may_guess=False)
    if name is None:
        weights = np.ones(len(ends), bool)  # Their sum counts a pair once.
    else:
        values = columns[weight if weight in columns else names[table.find("weight", name)]]
        weights = as_weights([1 if value is None else value for value in values], name)
    if not graph.is_directed():
        ends.sort(axis=1)
    matrix = sp.csr_array((weights, tuple(ends.T)), shape=(len(nodes),) * 2)
    one_way = matrix.multiply(matrix != matrix.T).count_nonzero() if graph.is_directed() else 0
    warnings += merged_edge_warnings(one_way, len(ends) - matrix.nnz if name is None else 0)
    return Entries(matrix, nodes)


def _edge_list(graph: Any) -> tuple[Sequence[Any], np.ndarray, dict[Hashable, list[Any]]]:
    """The nodes, the rows of each edge's two ends, and each attribute's value on every edge."""
    nodes: Sequence[Any]
    if is_from(graph, "networkx"):
        rows, edges = {node: row for row, node in enumerate(graph)}, list(graph.edges(data=True))
        nodes, ends = list(rows), [(rows[u], rows[v]) for u, v, _ in edges]
        names = dict.fromkeys(name for _, _, data in edges for name in data)
        columns = {name: [data.get(name) for _, _, data in edges] for name in names}
    else:
        keys = [key for key in ("name", "_nx_name") if key in graph.vs.attributes()]
        nodes, ends = graph.vs[keys[0]] if keys else range(graph.vcount()), graph.get_edgelist()
        columns = {name: graph.es[name] for name in graph.es.attributes()}
    return nodes, np.array(ends, np.int64).reshape(-1, 2), columns


def weight_matrix(graph: Any, weight: Hashable | None = USUAL) -> sp.csr_array:
    """The symmetric weights that a matrix, DataFrame or graph stands for."""
    found = as_graph(graph, weight)
    for warning in found.warnings:
        warn(warning, UserWarning, stacklevel=3)
    return found.W.copy() if found.is_shared else found.W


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
