"""What Python callers give for each node: a number, an earlier label, or a point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from eigencut.errors import InputError
from eigencut.readers.memory.graphs import SortedNodes, as_frame, is_from
from eigencut.readers.points.arrays import as_coordinates


def from_callers_order(values: Any, nodes: Sequence[Any]) -> Any:
    """An array with a row for each node of the caller's graph, in the order of `nodes`."""
    return values[nodes.order] if isinstance(nodes, SortedNodes) else values


def to_callers_order(values: Any, nodes: Sequence[Any]) -> Any:
    """An array with a row for each of `nodes`, or None, in the order of the caller's graph."""
    return values[nodes.ranks] if isinstance(nodes, SortedNodes) and values is not None else values


def numbers_by_node(name: str, given: Any, nodes: Sequence[Any]) -> np.ndarray:
    """As floats, with NaN for a node that has none. A key that is no node is an error."""
    if is_from(given, "pandas", "Series"):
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
    if is_from(init, "pandas", "Series"):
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
    frame = given.to_frame() if is_from(given, "pandas", "Series") else as_frame(given)
    rows = columns = None
    if frame is not None:
        given, rows, columns = _from_frame(frame)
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


def _from_frame(frame: Any) -> tuple[Any, Sequence[Any], list[Any] | None]:
    """The table with numbers only, and the labels of its rows and columns."""
    import pandas as pd

    from eigencut.readers.memory.frames import labels_of, numbers_of

    rows = labels_of(frame.index)
    if frame.shape[1] == 1 and len(frame) and np.ndim(frame.iloc[0, 0]) == 1:
        return frame.iloc[:, 0].tolist(), rows, None  # one vector in each cell
    numbers = pd.DataFrame(numbers_of(frame), columns=frame.columns, copy=False)
    return numbers, rows, list(frame.columns)
