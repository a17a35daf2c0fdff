"""Checksums of an entry's files, and the completion record that lists them."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import xxhash

from eigencut.errors import DamagedStoreError, InputError
from eigencut.store.arrays import ArraySpec
from eigencut.store.folders import ABSENT, Bytes, Folder, is_inside, storage_errors

# Small enough that a block is hashed while it is still in the processor's cache.
BLOCK_BYTES = 2**18

FORMAT_VERSION = 1
RECORD = "eigencut-entry.json"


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


class CheckedReader:
    """Reads an open file in order and hashes all that it passes."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self.digest = xxhash.xxh3_64()

    def fill(self, buffer: memoryview) -> None:
        while len(buffer):
            count = self._file.readinto(buffer[:BLOCK_BYTES])
            if not count:
                raise EOFError
            self.digest.update(buffer[:count])
            buffer = buffer[count:]

    def skip(self, count: int) -> None:
        scratch = memoryview(bytearray(min(count, BLOCK_BYTES)))
        for done in range(0, count, BLOCK_BYTES):
            self.fill(scratch[: count - done])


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


def read_into(folder: Folder, path: str, offset: int, buffer: memoryview) -> None:
    """A stretch of a file, which the caller checks."""
    with _opened(folder, path, offset, offset + len(buffer)) as file:
        while len(buffer):
            if not (count := file.readinto(buffer)):
                raise EOFError
            buffer = buffer[count:]


@contextmanager
def read_checked(folder: Folder, path: str, expected: Checksum) -> Iterator[CheckedReader]:
    """The caller must pass all of the file's bytes."""
    # One byte more shows whether a file has grown.
    with _opened(folder, path, 0, expected.size + 1) as file:
        reader = CheckedReader(file)
        yield reader
        has_grown = file.readinto(bytearray(1))
    if has_grown or reader.digest.hexdigest() != expected.xxh3:
        raise damaged(folder, path, "fails its checksum")


def stream_checked(folder: Folder, path: str, expected: Checksum) -> Iterator[bytes]:
    """A file's blocks. The last is held back until the whole has passed its checksum."""
    block = b""
    scratch = memoryview(bytearray(min(expected.size, BLOCK_BYTES)))
    with read_checked(folder, path, expected) as reader:
        for done in range(0, expected.size, BLOCK_BYTES):
            if block:
                yield block
            part = scratch[: expected.size - done]
            reader.fill(part)
            block = bytes(part)
    yield block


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
