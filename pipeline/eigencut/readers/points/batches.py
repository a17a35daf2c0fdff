"""What every reader of points hands to the stage: parts that stream batches of rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from eigencut.errors import InputError
from eigencut.readers.edges import Ids

# Squares of anything larger overflow. Such values are marks for missing data.
_LARGEST = 1e150

CellPlace = Callable[[int, int], str]  # from a row and a column of a batch to the user's names


class PointBatch(NamedTuple):
    points: np.ndarray  # finite float32 or float64 rows
    ids: Ids | None = None
    counts: dict[str, int] | None = None  # of rows that were dropped, by their reason


class PointPart(Protocol):
    """A run of rows that one task reads by itself. It pickles small and can be reread."""

    def batches(self) -> Iterator[PointBatch]: ...


class PointReading(NamedTuple):
    parts: Sequence[PointPart]
    width: int
    description: dict[str, Any]
    labels: Sequence[str] = ()  # of the coordinates, if each is a column of a table
    warnings: Sequence[str] = ()
    declared_rows: int | None = None


def batch_rows(block_bytes: int, width: int) -> int:
    return max(block_bytes // (8 * width), 1)


def as_coordinates(values: np.ndarray, place: CellPlace) -> np.ndarray:
    """Finite floats, in float32 where that holds every value."""
    is_narrow = np.can_cast(values.dtype, np.float32)
    points = np.ascontiguousarray(values, np.float32 if is_narrow else np.float64)
    if -_LARGEST < float(points.min(initial=0)) <= float(points.max(initial=0)) < _LARGEST:
        return points
    row, column = np.argwhere(~(np.abs(points, dtype=np.float64) < _LARGEST))[0].tolist()
    value = points[row, column]
    what = "missing or NaN" if np.isnan(value) else f"{value:g}, which is infinite or too large"
    raise InputError(
        f"{place(row, column)}: the value is {what}. Fill it in, or leave out its row or column."
    )
