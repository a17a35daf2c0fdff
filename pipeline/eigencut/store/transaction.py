"""An entry while it is being written, by the driver and by any worker."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut.store.entry import Entry, bytes_of
from eigencut.store.folders import Bytes, Folder, is_inside, open_folder, storage_errors
from eigencut.store.records import (
    RECORD,
    ArraySpec,
    Checksum,
    Record,
    damaged,
    decode_record,
    parse_object,
    write_checked,
)

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

CHUNK_BYTES = 2**24
_GROUP = b'{"zarr_format": 3, "node_type": "group", "attributes": {}}\n'


@dataclass(frozen=True)
class Manifest:
    """What one write put into a draft. The completion record is the sum of the receipts."""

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

    def write(self, name: str, array: np.ndarray) -> Manifest:
        """Store a whole array of one or more dimensions."""
        # Equal chunks, because Zarr pads the last one to the size of the others.
        chunks = max(math.ceil(array.nbytes / CHUNK_BYTES), 1)
        created = self.create(name, array.shape, array.dtype, math.ceil(len(array) / chunks))
        return Manifest.total([created, self._write_chunks(name, created.arrays[name], 0, array)])

    def create(
        self,
        name: str,
        shape: Sequence[int],
        dtype: DTypeLike,
        chunk_rows: int,
        attributes: dict[str, Any] | None = None,
    ) -> Manifest:
        """Declare an array, to be filled by `write_rows`."""
        kind = np.dtype(dtype)
        if kind.kind not in "biuf":
            raise TypeError(f"{name}: only numbers can be stored, not {kind}")
        layout = ArraySpec(tuple(map(int, shape)), kind.name, max(int(chunk_rows), 1))
        description = _described(layout) | {"attributes": attributes or {}}
        written = self.write_file(f"{name}/zarr.json", json.dumps(description).encode())
        return Manifest(written.files, {name: layout})

    def write_rows(self, name: str, start: int, rows: np.ndarray) -> Manifest:
        """Store whole chunks of an array, from row `start` on. Safe to repeat."""
        path = f"{name}/zarr.json"
        with storage_errors(self.url):
            description = parse_object(self.folder.read(path))
        if not description:
            raise damaged(self.folder, path, "is missing")
        chunk_rows = description["chunk_grid"]["configuration"]["chunk_shape"][0]
        layout = ArraySpec(tuple(description["shape"]), description["data_type"], chunk_rows)
        return self._write_chunks(name, layout, start, rows)

    def write_file(self, name: str, data: Bytes | Iterable[Bytes]) -> Manifest:
        if not is_inside(name):
            raise ValueError(f"{name!r} is not a path within an entry")
        blocks = [data] if isinstance(data, Bytes) else data
        return Manifest({name: write_checked(self.folder, name, blocks)})

    def commit(self, meta: dict[str, Any], manifests: Iterable[Manifest]) -> Entry:
        """Write the completion record, which makes the entry visible to every run."""
        total = Manifest.total(manifests)
        for name, layout in total.arrays.items():
            paths = (layout.chunk_path(name, index) for index in range(layout.chunks))
            if missing := [path for path in paths if path not in total.files]:
                raise ValueError(f"no receipt for the chunks {missing}")
        groups = {group for name in total.arrays for group in PurePosixPath(name).parents}
        paths_due = sorted({str(group / "zarr.json") for group in groups} - total.files.keys())
        written = self.folder.each(lambda path: self.write_file(path, _GROUP), paths_due)
        total = Manifest.total([total, *written])
        # Through JSON and back, so that a fresh entry and a cached one show the same meta.
        plain = json.loads(Record(self.stage, self.key, meta, {}, {}).encode())["meta"]
        data = Record(self.stage, self.key, plain, total.arrays, total.files).encode()
        seal = write_checked(self.folder, RECORD, [data])
        return Entry(self.url, seal.xxh3, decode_record(data, self.url))

    def _write_chunks(self, name: str, layout: ArraySpec, start: int, rows: np.ndarray) -> Manifest:
        step, stop, length = layout.chunk_rows, start + len(rows), layout.shape[0]
        if not rows.size:
            return Manifest()
        is_whole = start % step == 0 and (stop % step == 0 or stop == length)
        if not (is_whole and 0 <= start < stop <= length and rows.shape[1:] == layout.shape[1:]):
            raise ValueError(f"{name}: {rows.shape} at row {start} is not whole chunks of {layout}")

        def write_chunk(top: int) -> Manifest:
            chunk = rows[top : top + step].astype(layout.dtype, casting="same_kind", copy=False)
            padding = bytes((step - len(chunk)) * (chunk.nbytes // len(chunk)))
            path = layout.chunk_path(name, (start + top) // step)
            return self.write_file(path, [bytes_of(chunk), padding])

        written = self.folder.each(write_chunk, range(0, len(rows), step))
        return Manifest.total([Manifest(arrays={name: layout}), *written])


def _described(layout: ArraySpec) -> dict[str, Any]:
    """An uncompressed array, as version 3 of Zarr's format describes it.

    Its chunks are the rows' own bytes, which are moved here without the library: it would copy
    them twice, and could not hash them on the way.
    """
    kind = np.dtype(layout.dtype)
    chunk = [layout.chunk_rows, *(max(length, 1) for length in layout.shape[1:])]
    order = {"configuration": {"endian": sys.byteorder}} if kind.itemsize > 1 else {}
    return {
        "shape": layout.shape,
        "data_type": layout.dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": kind.type().item(),
        "codecs": [{"name": "bytes", **order}],
        "attributes": {},
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
