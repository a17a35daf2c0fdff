"""DataFrames, which hold a labelled matrix or a list of edges."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.memory.edge_frames import WIDEST_BARE_EDGE_LIST, from_edges, looks_like_edges
from eigencut.readers.memory.weights import Entries, two_sided_entries


def from_frame(
    frame: pd.DataFrame, weight: Hashable | None, bipartite: bool, warnings: list[str]
) -> Entries:
    if bipartite:
        is_matrix = not looks_like_edges(frame)
        return (
            _from_rectangle(frame, warnings)
            if is_matrix
            else from_edges(frame, weight, True, warnings)
        )
    rows, width = frame.shape
    if width == rows + 1 > 2 and _same_labels(pd.Index(frame.iloc[:, 0]), frame.columns[1:]):
        return Entries(*_from_matrix(frame.set_index(frame.columns[0])))
    if rows == width and _is_matrix(frame):
        return Entries(*_from_matrix(frame))
    return from_edges(frame, weight, False, warnings)


def _from_rectangle(frame: pd.DataFrame, warnings: list[str]) -> Entries:
    """As in a file, a first column of text labels the rows."""
    if frame.shape[1] > 1 and not is_numeric_dtype(frame.dtypes.iloc[0]):
        frame = frame.set_index(frame.columns[0])
    elif (
        frame.index.name is None
        and _is_unlabelled(frame.index)
        and not _is_unlabelled(frame.columns)
    ):
        warnings.append(
            "Took the DataFrame for a matrix, with a node for each row and for each column. Name "
            "its index to confirm it, or two columns source and target if it lists edges."
        )
    return two_sided_entries(numbers_of(frame), frame.index.tolist(), frame.columns.tolist())


def _same_labels(rows: pd.Index, columns: pd.Index) -> bool:
    """`read_csv` gives numbers for the labels of rows, and text for those of columns."""
    return set(rows) == set(columns) or set(map(str, rows)) == set(map(str, columns))


def _is_matrix(frame: pd.DataFrame) -> bool:
    if _same_labels(frame.index, frame.columns):
        return True
    if known.is_edge_header(list(map(str, frame.columns))):
        return False
    return len(frame) > WIDEST_BARE_EDGE_LIST or all(map(is_numeric_dtype, frame.dtypes))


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
        'match rows to columns by position. For points, set affinity="nearest_neighbors". '
        "If rows and columns are two kinds of node, set bipartite=True."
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
