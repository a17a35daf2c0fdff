"""Node ids, which are either int64 in NumPy or text in Arrow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eigencut.arrow import from_numpy, string_array, text_buffers
from eigencut.readers.edges import Ids
from eigencut.store.shelf import Parcel, Shelf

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
        return string_array(self.offsets.load(), self.values.load())


def is_dense(low: int, high: int, count: int) -> bool:
    """Whether a table over all integers from `low` to `high` is in proportion to `count` ids."""
    return high - low < 3 * count


def ranks_in(order: np.ndarray) -> np.ndarray:
    """The place of each id, given the ids' positions in sorted order."""
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    return ranks


def as_text(ids: Ids) -> pa.Array:
    return (from_numpy(ids) if isinstance(ids, np.ndarray) else ids).cast("large_string")
