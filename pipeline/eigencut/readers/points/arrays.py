"""Points in an array of NumPy, SciPy or Zarr, one in each row. Nothing is unpickled."""

import json
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from eigencut.errors import EigencutError, InputError
from eigencut.kernels.threads import spans
from eigencut.readers.binary import choose_variable, open_binary
from eigencut.readers.files import InputFile
from eigencut.readers.points.batches import PointBatch, PointReading, batch_rows
from eigencut.readers.points.coordinates import as_coordinates
from eigencut.store.folders import open_folder

_SPARSE = "matrix"  # the name of the one matrix that SciPy's save_npz writes


class Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype


@dataclass(frozen=True)
class NumpyPart:
    file: InputFile
    kind: str
    name: str
    batch_rows: int

    def batches(self) -> Iterator[PointBatch]:
        with open_binary(self.file, self.kind) as stream:
            for first, rows in self._rows(stream):
                yield _batch(self.file, rows, first)

    def _rows(self, stream: IO[bytes]) -> Iterator[tuple[int, np.ndarray]]:
        if self.kind == "npz":
            archive = zipfile.ZipFile(stream)
            if f"{self.name}.npy" not in archive.namelist():
                yield from self._slices(_load_sparse(stream))
                return
            stream = archive.open(f"{self.name}.npy")
        (rows, width), is_fortran, dtype = _read_header(stream)
        if is_fortran and self.kind == "npz":  # A compressed member cannot be skipped through.
            yield from self._slices(_read(stream, dtype, width, rows).T)
            return
        start = stream.tell()
        for span in spans(rows, self.batch_rows):
            count, columns = span.stop - span.start, []
            if not is_fortran:
                yield span.start, _read(stream, dtype, count, width)
                continue
            for column in range(width):
                stream.seek(start + (column * rows + span.start) * dtype.itemsize)
                columns.append(_read(stream, dtype, count, 1))
            yield span.start, np.hstack(columns)

    def _slices(self, matrix: Any) -> Iterator[tuple[int, np.ndarray]]:
        for span in spans(matrix.shape[0], self.batch_rows):
            yield span.start, matrix[span].toarray() if sp.issparse(matrix) else matrix[span]


@dataclass(frozen=True)
class ZarrPart:
    store: InputFile
    name: str
    rows: slice
    batch_rows: int

    def batches(self) -> Iterator[PointBatch]:
        with _opened_zarr(self.store) as root:
            array = root[self.name] if self.name else root
            for first in range(self.rows.start, self.rows.stop, self.batch_rows):
                last = min(first + self.batch_rows, self.rows.stop)
                yield _batch(self.store, array[first:last], first)


def _batch(file: InputFile, rows: np.ndarray, first: int) -> PointBatch:
    return PointBatch(as_coordinates(rows, lambda i, j: f"{file.place}, entry ({first + i}, {j})"))


def _read_header(stream: IO[bytes]) -> Header:
    is_first = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    return Header(*read(stream))


def _read(stream: IO[bytes], dtype: np.dtype, rows: int, width: int) -> np.ndarray:
    data = stream.read(rows * width * dtype.itemsize)
    if len(data) < rows * width * dtype.itemsize:
        raise ValueError("it ends before its array does")
    return np.frombuffer(data, dtype).reshape(rows, width)


def _load_sparse(stream: IO[bytes]) -> Any:
    stream.seek(0)
    matrix = sp.load_npz(stream)
    if hasattr(matrix, "check_format"):  # SciPy would follow bad indices out of its arrays.
        matrix.check_format(full_check=True)
    return matrix.tocsr()


def _headers(file: InputFile, kind: str) -> dict[str, Header]:
    with open_binary(file, kind) as stream:
        if kind == "npy":
            return {"": _read_header(stream)}
        archive = zipfile.ZipFile(stream)
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        headers = {name: _read_header(archive.open(f"{name}.npy")) for name in names}
        if {"format", "shape", "data"} <= headers.keys():
            shape = np.load(archive.open("shape.npy"), allow_pickle=False)
            return {_SPARSE: Header(tuple(map(int, shape)), False, headers["data"].dtype)}
        return headers


def _choose(file: InputFile, arrays: dict[str, Any], wanted: str | None) -> tuple[str, int]:
    """The name and width of the table, among things that have a shape and a type."""
    tables = [name for name, array in arrays.items() if len(array.shape) == 2]
    name = "" if "" in arrays else choose_variable(file, list(arrays), tables, wanted)
    shape, dtype = arrays[name].shape, arrays[name].dtype
    if len(shape) != 2 or 0 in shape or dtype.kind not in "biuf":
        raise InputError(
            f"{file.place} holds an array of {dtype} with shape {shape}. Save real numbers, with "
            "a row for each point and a column for each coordinate"
        )
    return name, shape[1]


def plan_numpy(
    files: Sequence[InputFile], kind: str, variable: str | None, block_bytes: int
) -> PointReading:
    chosen = [_choose(file, _headers(file, kind), variable) for file in files]
    (name, width), parts = chosen[0], []
    for file, (own_name, own_width) in zip(files, chosen, strict=True):
        if own_width != width:
            raise InputError(
                f"{file.place} has {own_width} columns, and {files[0].name} has {width}. Narrow "
                "input.path to the parts of one table"
            )
        parts.append(NumpyPart(file, kind, own_name, batch_rows(block_bytes, width)))
    return PointReading(parts, width, {"format": kind} | ({"variable": name} if name else {}))


def find_zarr(path: str | list[str]) -> InputFile | None:
    paths = [path] if isinstance(path, str) else path
    if len(paths) != 1 or paths[0].startswith(("http://", "https://")) or "::" in paths[0]:
        return None
    folder = open_folder(paths[0])
    try:
        is_zarr = any(folder.read(name) for name in ("zarr.json", ".zarray", ".zgroup"))
    except OSError:
        return None
    return InputFile(folder.url, 0, "") if is_zarr else None


@contextmanager
def _opened_zarr(store: InputFile) -> Iterator[Any]:
    import zarr

    try:
        yield zarr.open(store.url, mode="r")
    except (EigencutError, MemoryError, ConnectionError, TimeoutError):
        raise
    except Exception as error:
        raise InputError(f"{store.place} cannot be read as Zarr: {error}. Copy it again") from error


def plan_zarr(store: InputFile, variable: str | None, block_bytes: int) -> PointReading:
    with _opened_zarr(store) as root:
        members = root.members(max_depth=None) if hasattr(root, "members") else [("", root)]
        arrays = dict(sorted(member for member in members if hasattr(member[1], "shape")))
    name, width = _choose(store, arrays, variable)
    array = arrays[name]
    # Zarr runs whichever codec the array names.
    if "pickle" in json.dumps(array.metadata.to_dict() | {"attributes": 0}, default=repr).lower():
        raise InputError(
            f"{store.place} is compressed by pickling, which could run code and is never loaded. "
            "Save it with another codec"
        )
    step, chunk = batch_rows(block_bytes, width), array.chunks[0]
    shares = spans(array.shape[0], max(step // chunk, 1) * chunk)
    parts = [ZarrPart(store, name, rows, step) for rows in shares]
    return PointReading(parts, width, {"format": "zarr"} | ({"variable": name} if name else {}))
