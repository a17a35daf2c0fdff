"""Coordinates as the search takes them: finite floats, whose Euclidean distance is the metric."""

from collections.abc import Callable

import numpy as np

from eigencut.errors import InputError

# Squares of anything larger overflow. Such values are marks for missing data.
_LARGEST = 1e150

CellPlace = Callable[[int, int], str]  # from a row and a column of a block to the user's names


def float_type(dtype: np.dtype) -> type[np.floating]:
    """float32 where that holds every value."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64


def as_coordinates(values: np.ndarray, place: CellPlace) -> np.ndarray:
    points = np.ascontiguousarray(values, float_type(values.dtype))
    if not is_sound(points):
        row, column = np.argwhere(~(np.abs(points, dtype=np.float64) < _LARGEST))[0].tolist()
        raise bad_value(place(row, column), points[row, column])
    return points


def is_sound(values: np.ndarray) -> bool:
    return -_LARGEST < float(values.min(initial=0)) <= float(values.max(initial=0)) < _LARGEST


def bad_value(place: str, value: float) -> InputError:
    what = "missing or NaN" if np.isnan(value) else f"{value:g}, which is infinite or too large"
    return InputError(f"{place}: the value is {what}. Fill it in, or leave out its row or column.")


def in_metric(metric: str, points: np.ndarray, first_row: int = 0) -> np.ndarray:
    """Between rows of unit length, the squared distance is twice the cosine distance."""
    if metric == "euclidean":
        return points
    rows = points.astype(np.float64)
    if metric == "correlation":
        rows -= rows.min(axis=1, keepdims=True)
    sizes = np.abs(rows).max(axis=1, keepdims=True)
    check_directions(metric, sizes.ravel() > 0, first_row)
    # This cannot overflow, and makes multiples of one vector equal to the last bit.
    rows /= sizes
    if metric == "correlation":
        rows -= rows.mean(axis=1, keepdims=True)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows.astype(points.dtype, copy=False)


def check_directions(metric: str, has_direction: np.ndarray, first_row: int = 0) -> None:
    if not has_direction.all():
        raise InputError(
            f"The point in row {first_row + int(has_direction.argmin())} (from 0) has "
            f"{'only zeros' if metric == 'cosine' else 'one value throughout'}, so it has no "
            f"{metric} with any other. Leave out such rows, or set the metric to euclidean."
        )
