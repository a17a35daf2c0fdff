"""Arrays that cross between NumPy and Arrow without a copy.

They go through their buffers, because Arrow's own conversions import pandas. Arrow itself is
imported on use, so that looking into the cache does not load it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pyarrow as pa


def to_numpy(array: pa.Array, dtype: type) -> np.ndarray:
    """A read-only view of a numeric array. Null slots hold anything."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def to_mask(array: pa.BooleanArray) -> np.ndarray:
    return to_numpy(array.cast("uint8"), np.bool_)


def from_numpy(values: np.ndarray) -> pa.Array:
    import pyarrow as pa

    buffers = [None, pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def as_arrow(values: np.ndarray | pa.Array) -> pa.Array:
    return from_numpy(values) if isinstance(values, np.ndarray) else values


def string_array(offsets: np.ndarray, text: bytes | np.ndarray) -> pa.Array:
    """The UTF-8 text cut at the offsets: string if they are int32, large_string if int64."""
    import pyarrow as pa

    kind = pa.string() if offsets.dtype == np.int32 else pa.large_string()
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    return pa.Array.from_buffers(kind, len(offsets) - 1, buffers)


def strings(items: Sequence[str]) -> pa.StringArray:
    encoded = [item.encode() for item in items]
    return string_array(np.cumsum([0, *map(len, encoded)], dtype=np.int32), b"".join(encoded))


def text_buffers(column: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """int64 offsets that start at 0, and the UTF-8 bytes that they cut."""
    column = column.cast("large_string")
    _, offset_buffer, text_buffer = column.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(column) + 1, 8 * column.offset)
    text = np.frombuffer(text_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    return offsets - offsets[0], text
