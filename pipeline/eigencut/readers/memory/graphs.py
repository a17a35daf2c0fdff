"""The types of graph that Python callers may give. No library is imported to recognise its own."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from eigencut.errors import InputError
from eigencut.readers.memory.attributes import USUAL, as_weights, choose_weight, not_numbers
from eigencut.readers.memory.weights import Entries, symmetric_weights, two_sided_entries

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
