"""Bytes that are hashed on their way to the store and checked on their way back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import xxhash

from eigencut.errors import DamagedStoreError
from eigencut.store.folders import ABSENT, Bytes, Folder, storage_errors

# Small enough that a block is hashed while it is still in the processor's cache.
BLOCK_BYTES = 2**18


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
    """A file's blocks. The last is held back until the whole has proved sound."""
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
