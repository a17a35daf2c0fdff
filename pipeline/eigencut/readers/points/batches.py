"""What every reader of points hands to the stage: parts that stream batches of rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from eigencut.readers.edges import Ids


class PointBatch(NamedTuple):
    points: np.ndarray  # finite float32 or float64 rows
    ids: Ids | None = None


class PointPart(Protocol):
    """A run of rows that one task reads by itself. It pickles small and can be reread."""

    def batches(self) -> Iterator[PointBatch]: ...


class PointReading(NamedTuple):
    parts: Sequence[PointPart]
    width: int
    description: dict[str, Any]
    labels: Sequence[str] = ()  # of the coordinates, if each is a column of a table
    warnings: Sequence[str] = ()


def batch_rows(block_bytes: int, width: int) -> int:
    return max(block_bytes // (8 * width), 1)
