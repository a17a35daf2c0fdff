"""Node ids, which are either int64 in NumPy or text in Arrow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eigencut.readers.edges import Ids
from eigencut.readers.values import from_numpy
from eigencut.stages.ingest.shelf import Parcel, Shelf
from eigencut.store.graph import text_buffers

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class ShelvedIds:
    values: Parcel  # the integers, or the bytes of the text
    offsets: Parcel | None  # where each text starts

    @classmethod
    def put(cls, shelf: Shelf, topic: str, ids: Ids) -> ShelvedIds:
        if isinstance(ids, np.ndarray):
            return cls(shelf.put(topic, ids), None)
        offsets, text = text_buffers(ids)
        return cls(shelf.put(topic, text), shelf.put(topic, offsets))

    def load(self) -> Ids:
        if self.offsets is None:
            return self.values.load()
        import pyarrow as pa

        offsets = self.offsets.load()
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self.values.load())]
        return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)


def is_dense(low: int, high: int, count: int) -> bool:
    """Whether a table over all integers from `low` to `high` is in proportion to `count` ids."""
    return high - low < 3 * count


def as_arrow(values: np.ndarray) -> pa.Array:
    return from_numpy(values.astype(np.int64, copy=False))


def as_numpy(values: pa.Array) -> np.ndarray:
    """A read-only view of integers without nulls. `to_numpy` would import pandas first."""
    return np.from_dlpack(values)


def as_text(ids: Ids) -> pa.Array:
    return (as_arrow(ids) if isinstance(ids, np.ndarray) else ids).cast("large_string")
