"""Points as batches of rows, and the arrays of NumPy, SciPy and Zarr that hold them."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from eigencut.config.input import Input
from eigencut.config.types import as_paths
from eigencut.errors import InputError
from eigencut.kernels.threads import spans
from eigencut.readers.content import choose_variable, open_binary, reporting_faults
from eigencut.readers.edges import Ids, LazyPart, Part, Stream
from eigencut.readers.files import InputFile
from eigencut.readers.formats.matrices import (
    ONLY,
    list_arrays,
    load_array,
    plan_entries,
    read_header,
)
from eigencut.readers.messages import without_settings
from eigencut.readers.tables.delimited import other_columns
from eigencut.store.folders import open_folder

# Squares of anything larger overflow. Such values are marks for missing data.
_LARGEST = 1e150
_MATRIX_REMEDY = "Save the points as a general matrix of finite numbers"

CellPlace = Callable[[int, int], str]  # from a row and a column of a batch to the user's names


class PointBatch(NamedTuple):
    points: Any  # finite float32 or float64 rows, in a NumPy array or a canonical CSR array
    ids: Ids | None = None
    counts: dict[str, int] | None = None  # of rows that were dropped, by their reason


PointPart: TypeAlias = Stream[PointBatch]
_Batches: TypeAlias = Iterator[PointBatch]


class PointReading(NamedTuple):
    parts: Sequence[PointPart]
    width: int
    description: dict[str, Any]
    labels: Sequence[str] = ()  # of the coordinates, if each is a column of a table
    warnings: Sequence[str] = ()
    declared_rows: int | None = None


def batch_rows(block_bytes: int, width: int) -> int:
    return max(block_bytes // (8 * width), 1)


def as_coordinates(values: Any, place: CellPlace) -> Any:
    """Finite floats, in float32 where that holds every value. A sparse matrix is copied."""
    if sp.issparse(values):
        X = sp.csr_array(values, copy=True)
        X.sum_duplicates()
        X.eliminate_zeros()

        def place_of_entry(_: int, entry: int) -> str:
            return place(int(np.searchsorted(X.indptr, entry, "right")) - 1, int(X.indices[entry]))

        X.data = as_coordinates(X.data[None], place_of_entry)[0]
        return X
    is_narrow = np.can_cast(values.dtype, np.float32)
    points = np.ascontiguousarray(values, np.float32 if is_narrow else np.float64)
    if -_LARGEST < float(points.min(initial=0)) <= float(points.max(initial=0)) < _LARGEST:
        return points
    row, column = np.argwhere(~(np.abs(points, dtype=np.float64) < _LARGEST))[0].tolist()
    value = points[row, column]
    what = "missing or NaN" if np.isnan(value) else f"{value:g}, which is infinite or too large"
    raise InputError(
        f"{place(row, column)}: the value is {what}. Fill it in, or leave out its row or column."
    )


def _numpy_rows(file: InputFile, kind: str, name: str, order: str, size: int) -> _Batches:
    with open_binary(file, kind) as stream:
        if order == "sparse" and name == ONLY and _is_csr(stream):
            yield from _streamed_csr(file, zipfile.ZipFile(stream), size)
        elif kind == "npz" and order != "C":  # Compressed, so it cannot be skipped.
            yield from _in_batches(file, load_array(stream, kind, name), size)
        elif kind == "npz":
            with zipfile.ZipFile(stream) as archive:
                yield from _streamed(file, archive.open(f"{name}.npy"), size)
        else:
            yield from _streamed(file, stream, size)


def _streamed_csr(file: InputFile, archive: zipfile.ZipFile, size: int) -> _Batches:
    indptr, (rows, width) = (np.load(archive.open(f"{n}.npy")) for n in ("indptr", "shape"))
    members = [archive.open(f"{name}.npy") for name in ("data", "indices")]
    typed = [(member, read_header(member, file).dtype) for member in members]
    if len(indptr) != rows + 1 or indptr[0] or (np.diff(indptr) < 0).any():
        raise ValueError("its rows do not fit its shape")
    for span in spans(rows, _sparse_rows(size, rows * width, indptr[-1])):
        starts = indptr[span.start : span.stop + 1] - indptr[span.start]
        arrays = (_read(*member, int(starts[-1]), 1)[:, 0] for member in typed)
        matrix = sp.csr_array((*arrays, starts), (len(starts) - 1, width))
        matrix.check_format(full_check=True)
        yield _batch(file, matrix, span.start)


def _streamed(file: InputFile, stream: IO[bytes], size: int) -> _Batches:
    (rows, width), _, dtype, order = read_header(stream, file)
    start = stream.tell()
    for span in spans(rows, size):
        count, columns = span.stop - span.start, []
        if order == "C":
            yield _batch(file, _read(stream, dtype, count, width), span.start)
            continue
        for column in range(width):
            stream.seek(start + (column * rows + span.start) * dtype.itemsize)
            columns.append(_read(stream, dtype, count, 1))
        yield _batch(file, np.hstack(columns), span.start)


def _mtx_rows(file: InputFile, entries: Sequence[Part], shape: tuple, size: int) -> _Batches:
    with without_settings(_MATRIX_REMEDY):
        read = [batch for part in entries for batch in part.batches()]
    ends = [np.concatenate([[], *(b[end] for b in read)]).astype(np.int64) - 1 for end in (0, 1)]
    values = [np.ones(len(b.source)) if b.weight is None else b.weight for b in read]
    matrix = sp.csr_array((np.concatenate([[], *values]), tuple(ends)), shape)
    del read, ends, values
    first = 1  # Its rows go by their numbers in the file.
    for batch in _in_batches(file, matrix, size):
        yield batch._replace(ids=first + np.arange(batch.points.shape[0]))
        first += batch.points.shape[0]


def plan_matrix_market(file: InputFile, source: Input, block_bytes: int) -> PointReading:
    with without_settings(_MATRIX_REMEDY):  # As a bipartite graph, it need not be square.
        entries, shape = plan_entries(file, source.model_copy(update={"bipartite": True}), 2**26)
    if 0 in shape:
        raise InputError(f"{file.place} is empty: it has no points. Check the file")
    part = LazyPart(_mtx_rows, file, entries.parts, shape, batch_rows(block_bytes, shape[1]))
    return PointReading([part], shape[1], entries.description)


def _is_csr(stream: IO[bytes]) -> bool:
    with np.load(stream, allow_pickle=False) as archive:
        is_csr = "format" in archive and archive["format"].item() in ("csr", b"csr")
    stream.seek(0)
    return is_csr


def _sparse_rows(dense_rows: int, cells: int, entries: int) -> int:
    """The number of sparse rows that take as much memory as `dense_rows`."""
    return max(dense_rows, dense_rows * int(cells) // max(2 * int(entries), 1))


def _in_batches(file: InputFile, matrix: Any, rows: int) -> _Batches:
    """A matrix that is held whole."""
    if sp.issparse(matrix):
        matrix = sp.csr_array(matrix)
        rows = _sparse_rows(rows, matrix.shape[0] * matrix.shape[1], matrix.nnz)
    for span in spans(matrix.shape[0], rows):
        yield _batch(file, matrix[span], span.start)


def _zarr_rows(store: InputFile, name: str, rows: slice, size: int) -> _Batches:
    with _opened_zarr(store) as root:
        array = root[name] if hasattr(root, "members") else root
        for first in range(rows.start, rows.stop, size):
            yield _batch(store, array[first : min(first + size, rows.stop)], first)


def _batch(file: InputFile, rows: Any, first: int) -> PointBatch:
    return PointBatch(as_coordinates(rows, lambda i, j: f"{file.place}, entry ({first + i}, {j})"))


def _read(stream: IO[bytes], dtype: np.dtype, rows: int, width: int) -> np.ndarray:
    data = stream.read(rows * width * dtype.itemsize)
    if len(data) < rows * width * dtype.itemsize:
        raise ValueError("it ends before its array does")
    return np.frombuffer(data, dtype).reshape(rows, width)


def _choose(file: InputFile, arrays: dict[str, Any], wanted: str | None) -> tuple[str, int]:
    """The name and width of the table, among things that have a shape and a type."""
    tables = [name for name, array in arrays.items() if len(array.shape) == 2]
    dense = [name for name in tables if getattr(arrays[name], "order", "") != "sparse"]
    name = ONLY if list(arrays) == [ONLY] else choose_variable(file, list(arrays), dense, wanted)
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
    parts, chosen = [], []
    for file in files:
        with open_binary(file, kind) as stream:
            arrays = list_arrays(stream, file, kind)
        name, width = _choose(file, arrays, variable)
        size = batch_rows(block_bytes, width)
        parts.append(LazyPart(_numpy_rows, file, kind, name, arrays[name].order, size))
        chosen.append((name, width))
        if width != chosen[0][1]:
            raise other_columns(file, width, files[0], chosen[0][1])
    named = {"variable": chosen[0][0]} if kind == "npz" else {}
    return PointReading(parts, width, {"format": kind, **named})


def find_zarr(path: str | list[str]) -> InputFile | None:
    paths = as_paths(path)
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

    with reporting_faults(store, "Zarr"):
        yield zarr.open(store.url, mode="r")


def plan_zarr(store: InputFile, variable: str | None, block_bytes: int) -> PointReading:
    with _opened_zarr(store) as root:
        members = root.members(max_depth=None) if hasattr(root, "members") else [(ONLY, root)]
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
    parts = [LazyPart(_zarr_rows, store, name, rows, step) for rows in shares]
    named = {"variable": name} if name != ONLY else {}
    return PointReading(parts, width, {"format": "zarr", **named})
