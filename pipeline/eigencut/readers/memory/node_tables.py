"""Tables in memory that have a row for each node: its attributes, or its features."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.base import BaseEstimator

from eigencut.errors import InputError
from eigencut.readers.features import check_matches
from eigencut.readers.memory.by_node import as_points
from eigencut.readers.memory.graphs import as_frame, is_from
from eigencut.readers.names import NODES, first_named


def features_by_node(given: Any, nodes: Sequence[Any], bipartite: bool) -> tuple[Any, np.ndarray]:
    """The features as a matrix, and the row of each node, or -1."""
    if isinstance(given, Mapping):
        given = pd.Series(list(given.values()), _index(list(given)))
    frame = given.to_frame() if is_from(given, "pandas", "Series") else as_frame(given)
    if frame is None:
        X = _matrix(given)
        return X, _in_order("features", X.shape[0], nodes)
    frame, rows, _ = _keyed("features", frame, nodes)
    remedy = f"Index it by node, such as {nodes[0]!r}."
    check_matches(rows, len(frame), bipartite, remedy)
    return _matrix(frame), rows


def attributes_by_node(
    given: Any, graph: Any, nodes: Sequence[Any]
) -> tuple[pa.Table, dict[str, Any]] | None:
    """The `given` table or else the graph's own attributes, with the figures of the summary."""
    if given is None:
        if not (own := _own_attributes(graph, nodes)):
            return None
        frame, rows, key = pd.DataFrame(own, dtype=object), np.arange(len(nodes)), None
    elif (frame := as_frame(given)) is None:
        raise InputError(
            f"nodes is a {type(given).__name__}. Give a DataFrame with a row for each node."
        )
    else:
        frame, rows, key = _keyed("nodes", frame, nodes)
    if not (matched := int(np.count_nonzero(rows >= 0))):
        raise InputError(
            f"nodes names none of the graph's nodes, such as {nodes[0]!r}. Index it by node, or "
            "name the column of ids 'node'."
        )
    taken = pa.array(rows, mask=rows < 0)
    columns = [_column(frame.iloc[:, i]).take(taken) for i in range(frame.shape[1])]
    table = pa.table(columns, names=list(map(str, frame.columns)))
    if len(set(table.column_names)) < table.num_columns:
        raise InputError("nodes has two columns of one name. Rename one.")
    counts = {"rows": len(frame), "matched": matched, "without_row": len(nodes) - matched}
    return table, counts | {"id": key, "columns": table.column_names}


def _own_attributes(graph: Any, nodes: Sequence[Any]) -> dict[str, list[Any]]:
    """Only those whose values are plain numbers, text or truth values."""
    columns: dict[Any, list[Any]] = {}
    if is_from(graph, "networkx", "Graph"):
        names = dict.fromkeys(name for _, own in graph.nodes(data=True) for name in own)
        columns = {name: [graph.nodes[node].get(name) for node in nodes] for name in names}
    elif is_from(graph, "igraph", "Graph"):
        columns = {name: graph.vs[name] for name in graph.vs.attributes()}
        columns = {name: own for name, own in columns.items() if own != list(nodes)}
    return {
        str(n): own for n, own in columns.items() if all(v is None or np.isscalar(v) for v in own)
    }


def _column(values: pd.Series) -> pa.Array:
    """A column of mixed or nested values becomes text."""
    try:
        column = pa.chunked_array(pa.array(values, from_pandas=True)).combine_chunks()
    except (pa.ArrowException, OverflowError):
        column = None
    if column is not None and pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column is None or pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        return pa.array(values.astype(object).map(str).where(values.notna(), None), pa.string())
    return column


def _keyed(
    name: str, frame: pd.DataFrame, nodes: Sequence[Any]
) -> tuple[pd.DataFrame, np.ndarray, str | None]:
    """The table without its ids, the row of each node, and the column that held the ids.

    The ids are the index if that was set, or else a column named for them. Without either, a
    table goes by its row numbers if those are the nodes, and otherwise by position.
    """
    key, own = None, _index(nodes)
    is_numbered = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    place = first_named(list(map(str, frame.columns)), NODES)
    if place is None and is_numbered and frame.shape[1] and frame.dtypes.iloc[0].kind == "O":
        place = 0
    if place is not None and frame.index.name is None:
        ids = frame.iloc[:, place]
        is_id = str(frame.columns[place]).lower() == "node" or own.isin(ids.map(_hashable)).any()
        if is_id:
            key, is_numbered = frame.columns[place], False
            frame = frame.drop(columns=key).set_axis(_index(ids))
    if is_numbered and not own.isin(frame.index).all():
        return frame, _in_order(name, len(frame), nodes), None
    if not frame.index.is_unique:
        twice = frame.index[frame.index.duplicated()].tolist()[0]
        raise InputError(f"{name} has two rows for the node {twice!r}. Keep one.")
    return frame, frame.index.get_indexer(own).astype(np.int32), None if key is None else str(key)


def _hashable(value: Any) -> Any:
    return None if isinstance(value, list | np.ndarray | dict) else value


def _index(keys: Sequence[Any]) -> pd.Index:
    return pd.Index(keys, tupleize_cols=False)


def _in_order(name: str, count: int, nodes: Sequence[Any]) -> np.ndarray:
    if count != len(nodes):
        raise InputError(
            f"{name} has {count:,} rows and no ids, and the graph has {len(nodes):,} nodes. Give "
            "one row for each, or a DataFrame that is indexed by node."
        )
    return np.arange(count, dtype=np.int32)


def _matrix(given: Any) -> Any:
    try:
        return as_points(_Checked(), given, is_fit=True)[0]
    except InputError as error:
        raise InputError(f"features: {error}") from None


class _Checked(BaseEstimator):
    """scikit-learn checks a table on behalf of a model."""

    def fit(self) -> None: ...
