"""What Python callers give for each node: a number, a label, a point, features or attributes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from eigencut.errors import InputError
from eigencut.readers.features import check_matches
from eigencut.readers.memory.frames import is_numbered, labels_of, numbers_of
from eigencut.readers.memory.graphs import SortedNodes, as_frame, is_from
from eigencut.readers.messages import reworded
from eigencut.readers.names import NODES, first_named
from eigencut.readers.points.arrays import as_coordinates


def from_callers_order(values: Any, nodes: Sequence[Any]) -> Any:
    """An array with a row for each node of the caller's graph, in the order of `nodes`."""
    return values[nodes.order] if isinstance(nodes, SortedNodes) else values


def to_callers_order(values: Any, nodes: Sequence[Any]) -> Any:
    """An array with a row for each of `nodes`, or None, in the order of the caller's graph."""
    return values[nodes.ranks] if isinstance(nodes, SortedNodes) and values is not None else values


def numbers_by_node(name: str, given: Any, nodes: Sequence[Any]) -> np.ndarray:
    """As floats, with NaN for a node that has none. A key that is no node is an error."""
    if isinstance(given, pd.Series):
        if not given.index.is_unique:
            raise InputError(
                f"{name} has node {given.index[given.index.duplicated()][0]!r} twice. Keep one."
            )
        given = given.dropna().to_dict()
    if is_keyed := isinstance(given, Mapping):
        values = [given.get(node) for node in nodes]
        if sum(node in given for node in nodes) < len(given):
            known = set(nodes)
            stranger = next(key for key in given if key not in known)
            raise InputError(
                f"{name} has {stranger!r}, which is not a node of the graph, such as {nodes[0]!r}. "
                "Remove it."
            )
        given = values
    try:
        numbers = np.array(given, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
    if numbers.shape != (len(nodes),):
        raise InputError(
            f"{name} has shape {numbers.shape}, and the graph has {len(nodes):,} nodes. Give one "
            "number for each, or a dict by node."
        )
    return numbers if is_keyed else from_callers_order(numbers, nodes)


def labels_by_node(init: Any, nodes: Sequence[Any]) -> np.ndarray:
    """Earlier labels, with -1 for a node that has none. They may name nodes that have gone."""
    if isinstance(init, pd.Series):
        init = init.dropna().convert_dtypes().to_dict()
    if is_keyed := isinstance(init, Mapping):
        # A result's files have the text of ids, where a graph in memory may have any objects.
        keys = nodes if any(node in init for node in nodes) else list(map(str, nodes))
        if keys is not nodes:
            init = {str(key): label for key, label in init.items()}
        if not any(key in init for key in keys):
            raise InputError(
                f"init names none of the nodes, such as {nodes[0]!r}. Key it by node, or give an "
                "array in the order of the rows."
            )
        init = [init.get(key, -1) for key in keys]
    labels = np.asarray(init)
    if labels.shape != (len(nodes),) or labels.dtype.kind not in "iu":
        raise InputError(
            f"init must hold one whole number for each of the {len(nodes):,} nodes, with -1 for a "
            f"node that has no earlier cluster. It has shape {labels.shape} and type "
            f"{labels.dtype}."
        )
    return (labels if is_keyed else from_callers_order(labels, nodes)).astype(np.int64)


def as_points(model: BaseEstimator, given: Any, is_fit: bool) -> tuple[Any, Sequence[Any]]:
    """Finite floats in an array or a canonical CSR matrix, and the label of each row.

    A fit notes the number and names of the columns in the model, and a prediction checks them.
    """
    if is_from(given, "networkx") or is_from(given, "igraph"):
        raise InputError('X is a graph, and not a table of points. Set affinity="precomputed".')
    frame = given.to_frame() if isinstance(given, pd.Series) else as_frame(given)
    rows = columns = None
    if frame is not None:
        rows = labels_of(frame.index)
        if frame.shape[1] == 1 and len(frame) and np.ndim(frame.iloc[0, 0]) == 1:
            given = frame.iloc[:, 0].tolist()  # one vector in each cell
        else:
            given = pd.DataFrame(numbers_of(frame), columns=frame.columns, copy=False)
            columns = list(frame.columns)
    try:
        X = validate_data(
            model, given, reset=is_fit, accept_sparse="csr", dtype=[np.float64, np.float32],
            ensure_all_finite=False,
        )  # fmt: skip
    except ValueError as error:
        raise InputError(
            f"Points are the rows of a NumPy array, SciPy sparse matrix or DataFrame. {error}"
        ) from None
    labels = range(X.shape[0]) if rows is None else rows

    def place(row: int, column: int) -> str:
        return f"Row {labels[row]!r}, column {column if columns is None else columns[column]!r}"

    return as_coordinates(X, place), labels


def features_by_node(given: Any, nodes: Sequence[Any], bipartite: bool) -> tuple[Any, np.ndarray]:
    """The features as a matrix, and the row of each node, or -1."""
    if isinstance(given, Mapping):
        given = pd.Series(list(given.values()), _index(list(given)))
    frame = given.to_frame() if isinstance(given, pd.Series) else as_frame(given)
    if frame is None:
        X = _matrix(given)
        return X, _in_order("features", X.shape[0], nodes)
    frame, rows, _ = _keyed("features", frame, nodes)
    check_matches(rows, len(frame), bipartite, f"Index it by node, such as {nodes[0]!r}.")
    return _matrix(frame), rows


def attributes_by_node(
    given: Any, graph: Any, nodes: Sequence[Any]
) -> tuple[pa.Table, dict[str, Any]] | None:
    """The `given` table or else the graph's own attributes, with the figures of the summary."""
    if given is None:
        if not (found := _own_attributes(graph, nodes)):
            return None
        frame, rows, key = pd.DataFrame(found, dtype=object), np.arange(len(nodes)), None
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
    key, wanted, by_number = None, _index(nodes), is_numbered(frame)
    place = first_named(list(map(str, frame.columns)), NODES)
    if place is None and by_number and frame.shape[1] and frame.dtypes.iloc[0].kind == "O":
        place = 0
    if place is not None and frame.index.name is None:
        ids = frame.iloc[:, place]
        hashable = ids.map(lambda v: None if isinstance(v, list | np.ndarray | dict) else v)
        if str(frame.columns[place]).lower() == "node" or wanted.isin(hashable).any():
            key, by_number = str(frame.columns[place]), False
            frame = frame.drop(columns=frame.columns[place]).set_axis(_index(ids))
    if by_number and not wanted.isin(frame.index).all():
        return frame, _in_order(name, len(frame), nodes), None
    if not frame.index.is_unique:
        twice = frame.index[frame.index.duplicated()].tolist()[0]
        raise InputError(f"{name} has two rows for the node {twice!r}. Keep one.")
    return frame, frame.index.get_indexer(wanted).astype(np.int32), key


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
    with reworded("features: {}".format):
        return as_points(_Checked(), given, is_fit=True)[0]


class _Checked(BaseEstimator):
    """scikit-learn checks a table on behalf of a model."""

    def fit(self) -> None: ...
