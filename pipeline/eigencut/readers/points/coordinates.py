"""Coordinates as the search takes them: finite floats."""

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
