"""An entry while it is being written, by the driver and by any worker."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from eigencut.store import records
from eigencut.store.entry import Entry
from eigencut.store.folders import Bytes, Folder, is_inside, open_folder, storage_errors
from eigencut.store.records import METADATA, RECORD, ArraySpec, Checksum, Record, write_checked

CHUNK_BYTES = 2**24


@dataclass(frozen=True)
class Manifest:
    """What one write added to a transaction. The completion record is the sum of them all."""

    files: dict[str, Checksum] = field(default_factory=dict)
    arrays: dict[str, ArraySpec] = field(default_factory=dict)

    @staticmethod
    def total(manifests: Iterable[Manifest]) -> Manifest:
        total = Manifest()
        for manifest in manifests:
            total.files.update(manifest.files)
            total.arrays.update(manifest.arrays)
        return total


@dataclass(frozen=True)
class Transaction:
    url: str
    stage: str
    key: str

    @property
    def folder(self) -> Folder:
        return open_folder(self.url)

    def write(self, name: str, array: np.ndarray, dimensions: Sequence[str] = ()) -> Manifest:
        """Store a whole array of one or more dimensions."""
        # Equal chunks, because Zarr pads the last one to the size of the others.
        rows = math.ceil(len(array) / max(math.ceil(array.nbytes / CHUNK_BYTES), 1))
        created = self.create(name, array.shape, array.dtype, rows, dimensions=dimensions)
        return Manifest.total([created, self._write_chunks(name, created.arrays[name], 0, array)])

    def create(
        self,
        name: str,
        shape: Sequence[int],
        dtype: DTypeLike,
        chunk_rows: int,
        attributes: dict[str, Any] | None = None,
        dimensions: Sequence[str] = (),
    ) -> Manifest:
        """Declare an array, to be filled by `write_rows`.

        A dimension must have one length throughout its group. By default the array has its own.
        """
        kind = np.dtype(dtype)
        if kind.kind not in "biuf":
            raise TypeError(f"{name}: only numbers can be stored, not {kind}")
        spec = ArraySpec(tuple(map(int, shape)), kind.name, max(int(chunk_rows), 1))
        own = [f"{PurePosixPath(name).name}_{axis}" for axis in range(len(shape))]
        metadata = records.create_array(spec, dimensions or own, attributes or {})
        return Manifest(self.write_file(f"{name}/{METADATA}", metadata).files, {name: spec})

    def write_rows(self, name: str, start: int, rows: np.ndarray) -> Manifest:
        """Store whole chunks of an array, from row `start` on. Safe to repeat."""
        path = f"{name}/{METADATA}"
        with storage_errors(self.url):
            metadata = self.folder.read(path)
        if not (metadata and records.parse_object(metadata)):
            raise records.damaged(self.folder, path, "is missing")
        return self._write_chunks(name, records.open_array(metadata), start, rows)

    def write_file(self, name: str, data: Bytes | Iterable[Bytes]) -> Manifest:
        if not is_inside(name):
            raise ValueError(f"{name!r} is not a path within an entry")
        blocks = [data] if isinstance(data, Bytes) else data
        return Manifest({name: write_checked(self.folder, name, blocks)})

    def commit(self, meta: dict[str, Any], manifests: Iterable[Manifest]) -> Entry:
        """Write the completion record, which makes the entry visible to every run."""
        total = Manifest.total(manifests)
        for name, spec in total.arrays.items():
            paths = (spec.chunk_path(name, index) for index in range(spec.chunks))
            if missing := [path for path in paths if path not in total.files]:
                raise ValueError(f"no manifest lists the chunks {missing}")
        groups = {group for name in total.arrays for group in PurePosixPath(name).parents}
        due = sorted({str(group / METADATA) for group in groups} - total.files.keys())
        written = self.folder.each(lambda path: self.write_file(path, records.create_group()), due)
        total = Manifest.total([total, *written])
        data = Record(self.stage, self.key, meta, total.arrays, total.files).encode()
        written_record = write_checked(self.folder, RECORD, [data])
        # Decoded again, so that a fresh entry and a cached one show the same meta.
        return Entry(self.url, written_record.xxh3, records.decode_record(data, self.url))

    def _write_chunks(self, name: str, spec: ArraySpec, start: int, rows: np.ndarray) -> Manifest:
        step, stop, length = spec.chunk_rows, start + len(rows), spec.shape[0]
        if not rows.size:
            return Manifest()
        is_whole = start % step == 0 and (stop % step == 0 or stop == length)
        if not (is_whole and 0 <= start < stop <= length and rows.shape[1:] == spec.shape[1:]):
            raise ValueError(f"{name}: {rows.shape} at row {start} is not whole chunks of {spec}")

        def write_chunk(top: int) -> Manifest:
            chunk = rows[top : top + step].astype(spec.dtype, casting="same_kind", copy=False)
            padding = bytes((step - len(chunk)) * (chunk.nbytes // len(chunk)))
            path = spec.chunk_path(name, (start + top) // step)
            return self.write_file(path, [records.bytes_of(chunk), padding])

        written = self.folder.each(write_chunk, range(0, len(rows), step))
        return Manifest.total([Manifest(arrays={name: spec}), *written])
