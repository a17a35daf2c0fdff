"""The format of an entry: Zarr arrays, a checksum for each file, and the completion record.

Zarr works on a store in memory that holds only the metadata. That file, like every chunk, then goes
through our own reads and writes, which checksum it. Zarr's would also hold each chunk twice.
"""

import json
import math
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import xxhash

from eigencut.errors import DamagedStoreError, InputError
from eigencut.store.folders import ABSENT, Bytes, Folder, is_inside, storage_errors

# Small enough that a block is hashed while it is still in the processor's cache.
BLOCK_BYTES = 2**18

FORMAT_VERSION = 1
RECORD = "eigencut-entry.json"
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


class Checksum(NamedTuple):
    size: int
    xxh3: str


def checksum(data: Bytes) -> Checksum:
    return Checksum(memoryview(data).nbytes, xxhash.xxh3_64_hexdigest(data))


def write_checked(folder: Folder, path: str, blocks: Iterable[Bytes]) -> Checksum:
    digest, size = xxhash.xxh3_64(), 0

    def hashed() -> Iterator[Bytes]:
        nonlocal size
        for block in blocks:
            digest.update(block)
            size += memoryview(block).nbytes
            yield block

    with storage_errors(folder.url):
        # A list stays one, so that remote storage can be sent it again.
        folder.write(path, list(hashed()) if isinstance(blocks, list) else hashed())
    return Checksum(size, digest.hexdigest())


def damaged(folder: Folder, path: str, fault: str) -> DamagedStoreError:
    return DamagedStoreError(
        f"{folder.locate(path)} {fault}. Run the job again, which recomputes what is damaged."
    )


@contextmanager
def _opened(folder: Folder, path: str, start: int, stop: int) -> Iterator[Any]:
    with storage_errors(folder.url):
        try:
            with folder.open(path, start, stop) as file:
                yield file
        except ABSENT:
            raise damaged(folder, path, "is missing") from None
        except EOFError:
            raise damaged(folder, path, "is cut short") from None


def _fill(file: Any, buffer: memoryview) -> None:
    while len(buffer):
        if not (count := file.readinto(buffer)):
            raise EOFError
        buffer = buffer[count:]


def read_into(folder: Folder, path: str, offset: int, buffer: memoryview) -> None:
    """A stretch of a file, which the caller checks."""
    with _opened(folder, path, offset, offset + len(buffer)) as file:
        _fill(file, buffer)


def read_checked(
    folder: Folder, path: str, expected: Checksum, offset: int = 0, buffer: Bytes = b""
) -> None:
    """Verify a whole file, and read the stretch from `offset` on into the buffer."""
    wanted = (memoryview(buffer)[i : i + BLOCK_BYTES] for i in range(0, len(buffer), BLOCK_BYTES))
    blocks = chain(_scratch(offset), wanted, _scratch(expected.size - offset - len(buffer)))
    deque(_filled_and_checked(folder, path, expected, blocks), maxlen=0)


def stream_checked(folder: Folder, path: str, expected: Checksum) -> Iterator[bytes]:
    """A file's blocks. The last is held back until the whole has passed its checksum."""
    previous = b""
    for block in _filled_and_checked(folder, path, expected, _scratch(expected.size)):
        if previous:
            yield previous
        previous = bytes(block)
    yield previous


def _scratch(size: int) -> Iterator[memoryview]:
    """Blocks that add up to that size, and share their memory."""
    scratch = memoryview(bytearray(min(size, BLOCK_BYTES)))
    return (scratch[: size - done] for done in range(0, size, BLOCK_BYTES))


def _filled_and_checked(
    folder: Folder, path: str, expected: Checksum, blocks: Iterable[memoryview]
) -> Iterator[memoryview]:
    digest = xxhash.xxh3_64()
    # One byte more shows whether a file has grown.
    with _opened(folder, path, 0, expected.size + 1) as file:
        for block in blocks:
            _fill(file, block)
            digest.update(block)
            yield block
        has_grown = file.readinto(bytearray(1))
    if has_grown or digest.hexdigest() != expected.xxh3:
        raise damaged(folder, path, "fails its checksum")


@dataclass(frozen=True)
class Record:
    """What an entry holds. It is written after everything else."""

    stage: str
    key: str
    meta: dict[str, Any]
    arrays: dict[str, ArraySpec]
    files: dict[str, Checksum]

    def encode(self) -> bytes:
        arrays = {name: spec._asdict() for name, spec in self.arrays.items()}
        files = {path: sums._asdict() for path, sums in sorted(self.files.items())}
        fields = {"format_version": FORMAT_VERSION, **vars(self), "arrays": arrays, "files": files}
        return _with_checksum(fields)


def decode_record(data: bytes | None, place: str) -> Record | None:
    """The record, or None if it is missing or differs by a byte from what was written."""
    fields = parse_object(data)
    if fields.pop("xxh3", None) is None or _with_checksum(fields) != data:
        return None
    check_version(fields, place)
    if not all(map(is_inside, fields["files"])):
        return None
    arrays = {
        name: ArraySpec(tuple(array["shape"]), array["dtype"], array["chunk_rows"])
        for name, array in fields["arrays"].items()
    }
    files = {path: Checksum(file["size"], file["xxh3"]) for path, file in fields["files"].items()}
    return Record(fields["stage"], fields["key"], fields["meta"], arrays, files)


def parse_object(data: bytes | None) -> dict[str, Any]:
    """The fields of a JSON object. Anything else has none."""
    try:
        fields = json.loads(data or b"")
    except ValueError:
        return {}
    return fields if isinstance(fields, dict) else {}


def versioned(**fields: Any) -> bytes:
    return json.dumps({"format_version": FORMAT_VERSION, **fields}).encode() + b"\n"


def read_versioned(folder: Folder, path: str) -> dict[str, Any]:
    """The fields of a file, if it has any. An unknown version is refused."""
    fields = parse_object(folder.read(path))
    check_version(fields, folder.locate(path))
    return fields


def check_version(fields: dict[str, Any], place: str) -> None:
    version = fields.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {version!r}, and this eigencut reads version "
            f"{FORMAT_VERSION}. Use the eigencut that wrote it, or choose another folder."
        )


def _with_checksum(fields: dict[str, Any]) -> bytes:
    body = json.dumps(fields, default=_plain)
    return f'{body[:-1]}, "xxh3": "{checksum(body.encode()).xxh3}"}}\n'.encode()


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"{type(value).__name__} cannot be stored as JSON")
    return value.tolist()
