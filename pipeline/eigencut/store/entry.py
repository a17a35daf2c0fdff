"""A finished output of a stage. Whatever is read from it is verified."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from eigencut.errors import DamagedStoreError
from eigencut.store import records
from eigencut.store.folders import open_folder, storage_errors
from eigencut.store.records import METADATA, RECORD, Record, read_checked, stream_checked

# Runs calls that read about so many bytes, wherever that is quickest.
RunCalls = Callable[[Sequence[Callable[[], Any]], int], list[Any]]

_BATCH_BYTES = 2**25


class Entry:
    """Pickles as its URL and the checksum of its record, which each process reads once."""

    def __init__(self, url: str, content_hash: str, record: Record | None = None) -> None:
        self.url = url
        self.content_hash = content_hash
        self._folder = open_folder(url)
        self._known = record

    def __reduce__(self) -> tuple[Any, ...]:
        return Entry, (self.url, self.content_hash)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Entry) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash((self.url, self.content_hash))

    def __repr__(self) -> str:
        return f"Entry({self.url!r})"

    def __contains__(self, name: str) -> bool:
        return name in self.record.arrays or name in self.record.files

    @property
    def record(self) -> Record:
        return self._known or _verified_record(self.url, self.content_hash)

    @cached_property
    def meta(self) -> dict[str, Any]:
        return deepcopy(self.record.meta)

    def shape(self, name: str) -> tuple[int, ...]:
        return self.record.arrays[name].shape

    def dtype(self, name: str) -> np.dtype:
        return np.dtype(self.record.arrays[name].dtype)

    def read(self, name: str, start: int | None = None, stop: int | None = None) -> np.ndarray:
        """Rows `start` to `stop` of an array, read straight into the result."""
        record, metadata = self.record, f"{name}/{METADATA}"
        spec = _opened_array(self.url, metadata, record.files[metadata])
        start, stop, _ = slice(start, stop).indices(spec.shape[0])
        rows = np.empty((max(stop - start, 0), *spec.shape[1:]), spec.dtype)
        if not rows.size:
            return rows
        row_bytes = math.prod(spec.shape[1:]) * rows.itemsize
        target = records.bytes_of(rows)

        def read_chunk(index: int) -> None:
            top, path = index * spec.chunk_rows, spec.chunk_path(name, index)
            first, last = max(start, top), min(stop, top + spec.chunk_rows)
            stretch = target[(first - start) * row_bytes : (last - start) * row_bytes]
            read_checked(self._folder, path, record.files[path], (first - top) * row_bytes, stretch)

        chunks = range(start // spec.chunk_rows, -(-stop // spec.chunk_rows))
        self._folder.each(read_chunk, chunks)
        return rows

    def files(self, name: str) -> Iterator[tuple[str, Iterator[bytes]]]:
        """The file of that name or those below it, with paths relative to the entry."""
        for path, expected in self.record.files.items():
            if f"{path}/".startswith(f"{name}/"):
                yield path, stream_checked(self._folder, path, expected)

    def is_sound(self, run: RunCalls | None = None) -> bool:
        """Whether every file matches its checksum. With `run`, workers may read them."""
        files, batches = self.record.files, dict[int, list[str]]()
        ends = np.cumsum([file.size for file in files.values()], dtype=np.int64).tolist()
        for path, end in zip(files, ends, strict=True):
            batches.setdefault(end // _BATCH_BYTES, []).append(path)
        calls = [partial(self._are_sound, paths) for paths in batches.values()]
        return all(run(calls, ends[-1]) if run and calls[1:] else (call() for call in calls))

    def _are_sound(self, paths: list[str]) -> bool:
        try:
            files = self.record.files
            self._folder.each(lambda path: read_checked(self._folder, path, files[path]), paths)
        except DamagedStoreError:
            return False
        return True


def open_entry(url: str) -> Entry | None:
    """The entry in a folder, or None if it has no sound record. Its files are not checked."""
    folder = open_folder(url)
    with storage_errors(folder.url):
        data = folder.read(RECORD)
    record = records.decode_record(data, folder.url)
    return Entry(folder.url, records.checksum(data).xxh3, record) if data and record else None


@lru_cache(maxsize=2**13)  # A streamed graph is read again in every pass.
def _opened_array(url: str, path: str, expected: records.Checksum) -> records.ArraySpec:
    return records.open_array(b"".join(stream_checked(open_folder(url), path, expected)))


@lru_cache(maxsize=32)
def _verified_record(url: str, content_hash: str) -> Record:
    entry = open_entry(url)
    if entry is None or entry.content_hash != content_hash:
        raise records.damaged(open_folder(url), RECORD, "is missing or has changed")
    return entry.record
