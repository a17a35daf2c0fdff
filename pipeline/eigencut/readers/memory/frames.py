"""DataFrames, which hold a labelled matrix or a list of edges."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandas.api.types import is_float_dtype, is_numeric_dtype

from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.memory.attributes import as_weights, choose_weight

_WIDEST_BARE_EDGE_LIST = 3  # without the usual names for its ends


def from_frame(
    frame: pd.DataFrame, weight: Hashable | None, warnings: list[str]
) -> tuple[Any, Sequence[Any]]:
    """A square matrix, and the node of each row."""
    rows, width = frame.shape
    if width == rows + 1 > 2 and _same_labels(pd.Index(frame.iloc[:, 0]), frame.columns[1:]):
        return _from_matrix(frame.set_index(frame.columns[0]))
    if rows == width and _is_matrix(frame):
        return _from_matrix(frame)
    return _from_edges(frame, _ends(frame, warnings), weight, warnings)


def _same_labels(rows: pd.Index, columns: pd.Index) -> bool:
    """`read_csv` gives numbers for the labels of rows, and text for those of columns."""
    return set(rows) == set(columns) or set(map(str, rows)) == set(map(str, columns))


def _is_matrix(frame: pd.DataFrame) -> bool:
    if _same_labels(frame.index, frame.columns):
        return True
    if known.is_edge_header(list(map(str, frame.columns))):
        return False
    return len(frame) > _WIDEST_BARE_EDGE_LIST or all(map(is_numeric_dtype, frame.dtypes))


def _is_unlabelled(labels: pd.Index) -> bool:
    return bool(labels.equals(pd.RangeIndex(len(labels))))


def _from_matrix(frame: pd.DataFrame) -> tuple[np.ndarray, Sequence[Any]]:
    rows, columns = frame.index, frame.columns
    values = numbers_of(frame)
    if rows.equals(columns):
        return values, labels_of(rows)
    if _same_labels(rows, columns):
        if rows.has_duplicates:
            raise InputError(
                f"The DataFrame has the label {rows[rows.duplicated()][0]!r} twice, so its rows "
                "cannot be matched to its columns. Rename one."
            )
        if set(rows) != set(columns):
            rows, columns = rows.map(str), columns.map(str)
        return values[:, columns.get_indexer(rows)], labels_of(frame.index)
    if _is_unlabelled(rows) or _is_unlabelled(columns):
        return values, labels_of(columns if _is_unlabelled(rows) else rows)
    raise InputError(
        f"The DataFrame has the label {min(set(rows) ^ set(columns), key=str)!r} on only one of "
        "its axes, and a weight matrix has the same on both. Relabel it, or pass X.to_numpy() to "
        'match rows to columns by position. For points, set affinity="nearest_neighbors".'
    )


def labels_of(index: pd.Index) -> Sequence[Any]:
    return range(len(index)) if _is_unlabelled(index) else list(index)


def numbers_of(frame: pd.DataFrame) -> np.ndarray:
    """The values, with NaN where one is missing. Columns of one NumPy type are not copied."""
    kinds = set(frame.dtypes)
    if len(kinds) == 1 and all(isinstance(k, np.dtype) and k.kind in "biufc" for k in kinds):
        return np.asarray(frame.to_numpy())
    values = np.empty(frame.shape)
    for index, (name, column) in enumerate(frame.items()):
        try:
            if column.dtype.kind in "mM":
                raise TypeError("it holds times")
            values[:, index] = column.to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Column {name!r} of the DataFrame does not hold numbers ({error}). Drop it, or "
                "make it the index if it names the rows."
            ) from None
    return values


def _ends(frame: pd.DataFrame, warnings: list[str]) -> tuple[int, int]:
    if named := known.endpoints(list(map(str, frame.columns))):
        return named
    kinds = list(frame.dtypes)[:2]
    are_words = not any(map(is_numeric_dtype, kinds))
    is_narrow = frame.shape[1] <= _WIDEST_BARE_EDGE_LIST and not any(map(is_float_dtype, kinds))
    if len(kinds) < 2 or not (are_words or is_narrow):
        raise InputError(
            f"The DataFrame has shape {frame.shape}, so it is no square weight matrix, and no "
            "columns named source and target, so it is no list of edges. Rename two, or for "
            'samples and features set affinity="nearest_neighbors".'
        )
    if not are_words:
        warnings.append(
            f"Took {frame.columns[0]!r} and {frame.columns[1]!r} as the ends of edges. Name them "
            'source and target to confirm it. For points, set affinity="nearest_neighbors".'
        )
    return 0, 1


def _from_edges(
    frame: pd.DataFrame, ends: tuple[int, int], weight: Hashable | None, warnings: list[str]
) -> tuple[sp.csr_array, Sequence[Any]]:
    if frame.empty:
        raise InputError("The DataFrame has no rows, so the graph has no edges.")
    codes, nodes = pd.factorize(pd.concat([frame.iloc[:, end] for end in ends]))
    if codes.min() < 0:
        row = frame.index[codes.argmin() % len(frame)]
        raise InputError(f"Row {row!r} of the DataFrame lacks a node. Mend it, or drop it.")
    order = _sorting(nodes)
    source, target = np.argsort(order)[codes].reshape(2, -1)
    others = {name: c for i, (name, c) in enumerate(frame.items()) if i not in ends}
    samples = {
        name: column.iloc[column.notna().to_numpy().argmax()]
        for name, column in others.items()
        if name == weight or not known.is_time(str(name))
    }
    name = choose_weight(samples, weight, warnings, guess=True)
    if name is None:  # Without weights, a pair that is listed again counts once.
        weights = np.ones(len(frame), bool)
    else:
        weights = as_weights(others[name].to_numpy(na_value=np.nan), name)
    W = sp.csr_array((weights, (source, target)), shape=(len(nodes),) * 2)
    return W, list(nodes[order])


def _sorting(nodes: pd.Index) -> np.ndarray:
    try:
        return np.asarray(nodes.argsort())
    except TypeError:  # Numbers among words have no order, and keep that of their appearance.
        return np.arange(len(nodes))
