"""The types of table that Python callers may give as points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from eigencut.errors import InputError
from eigencut.readers.memory.graphs import as_frame, is_from
from eigencut.readers.points.arrays import as_coordinates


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
