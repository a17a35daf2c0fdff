"""Node ids, which are either int64 in NumPy or text in Arrow."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from eigencut.arrow import from_numpy, string_array, text_buffers, to_mask, to_numpy
from eigencut.kernels import hashing
from eigencut.readers.edges import Ids
from eigencut.store.spill import Segment, SpillStore

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class ShelvedIds:
    values: Segment  # the integers, or the bytes of the text
    offsets: Segment | None  # where each text starts
    count: int
    text_bytes: int = 0

    @classmethod
    def put(cls, spill: SpillStore, topic: str, ids: Ids) -> ShelvedIds:
        if isinstance(ids, np.ndarray):
            return cls(spill.put(topic, ids), None, len(ids))
        offsets, text = text_buffers(ids)
        return cls(spill.put(topic, text), spill.put(topic, offsets), len(ids), len(text))

    @classmethod
    def put_slices(
        cls, spill: SpillStore, topic: str, ids: Ids, cuts: np.ndarray
    ) -> list[ShelvedIds]:
        counts = np.diff(cuts).tolist()
        if isinstance(ids, np.ndarray):
            segments = spill.put_slices(topic, ids, cuts.tolist())
            return [cls(own, None, count) for own, count in zip(segments, counts, strict=True)]
        offsets, text = text_buffers(ids)
        own = np.concatenate([offsets[a : b + 1] - offsets[a] for a, b in pairwise(cuts)])
        starts = spill.put_slices(topic, own, (cuts + np.arange(len(cuts))).tolist())
        texts = spill.put_slices(topic, text, offsets[cuts].tolist())
        return list(map(cls, texts, starts, counts, np.diff(offsets[cuts]).tolist()))

    def load(self) -> Ids:
        if self.offsets is None:
            return self.values.load()
        return string_array(self.offsets.load(), self.values.load())


def ranks_in(order: np.ndarray) -> np.ndarray:
    """The place of each id, given the ids' positions in sorted order."""
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    return ranks


def as_text(ids: Ids) -> pa.Array:
    return (from_numpy(ids) if isinstance(ids, np.ndarray) else ids).cast("large_string")


def are_equal(first: Ids, second: Ids) -> np.ndarray:
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first == second
    import pyarrow.compute as pc

    return to_mask(pc.equal(as_text(first), as_text(second)))


def ascending_order(ids: Ids) -> np.ndarray:
    if isinstance(ids, np.ndarray):
        return np.argsort(ids)
    import pyarrow.compute as pc

    return to_numpy(pc.sort_indices(ids), np.int64)


def ranges_of(ids: Ids, splitters: Ids) -> np.ndarray:
    """How many of the ascending splitters are not above each id."""
    if isinstance(splitters, np.ndarray):
        return splitters.searchsorted(ids, "right")
    hashing.search_texts(
        *text_buffers(as_text(ids)), *text_buffers(splitters), found := np.empty(len(ids), np.int64)
    )
    return found
