"""Creating and opening the store's arrays and groups with Zarr.

Zarr works on a store in memory that holds only the metadata. That file, like every chunk, then goes
through our own reads and writes, which checksum it. Zarr's would also hold each chunk twice.
"""

import math
import sys
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

METADATA = "zarr.json"


class ArraySpec(NamedTuple):
    """A Zarr array that is uncompressed and chunked along its first axis only."""

    shape: tuple[int, ...]
    dtype: str
    chunk_rows: int

    @property
    def chunks(self) -> int:
        return -(-self.shape[0] // self.chunk_rows) if math.prod(self.shape) else 0

    def chunk_path(self, name: str, index: int) -> str:
        return f"{name}/c.{index}" + ".0" * (len(self.shape) - 1)


def create_array(spec: ArraySpec, dimensions: Sequence[str], attributes: dict[str, Any]) -> bytes:
    """The metadata of a new array, whose chunks are the plain bytes of its rows."""
    import zarr
    from zarr.codecs import BytesCodec

    files: dict[str, Any] = {}
    zarr.create_array(
        files,
        shape=spec.shape,
        dtype=spec.dtype,
        chunks=(spec.chunk_rows, *(max(length, 1) for length in spec.shape[1:])),
        dimension_names=dimensions,
        attributes=attributes,
        zarr_format=3,
        filters=None,
        serializer=BytesCodec(endian=sys.byteorder),
        compressors=None,
        chunk_key_encoding={"name": "default", "separator": "."},
    )
    return bytes(files[METADATA].to_bytes())


@lru_cache(maxsize=1024)
def open_array(metadata: bytes) -> ArraySpec:
    import zarr
    from zarr.buffer import cpu

    files = {METADATA: cpu.Buffer.from_bytes(metadata)}
    array = zarr.open_array(files, mode="r", zarr_format=3)
    return ArraySpec(array.shape, array.dtype.name, array.chunks[0])


@cache
def create_group() -> bytes:
    """The metadata of a new group."""
    import zarr

    files: dict[str, Any] = {}
    zarr.create_group(files, zarr_format=3)
    return bytes(files[METADATA].to_bytes())


def bytes_of(array: np.ndarray) -> memoryview:
    """The memory of an array, which is copied only if it is not in C order."""
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
