"""Matrices saved by NumPy, SciPy and MATLAB. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.bipartite import two_sided
from eigencut.readers.content import choose_variable, open_binary
from eigencut.readers.edges import EdgeBatch, LazyPart, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.formats import check_shape, complex_error, stored_entries, uses_values
from eigencut.readers.values import WeightRule

ONLY = "matrix"  # the name of the array in a file that gives it none


class Header(NamedTuple):
    shape: tuple[int, ...]
    entries: int
    dtype: np.dtype
    order: str  # C for rows or F for columns, or else "sparse"


def read_header(stream: IO[bytes], file: InputFile) -> Header:
    is_first = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
    shape, is_fortran, dtype = read(stream)
    # Compression gains about a thousandfold at most.
    if math.prod(shape) * dtype.itemsize > 2000 * file.size:
        raise ValueError(f"it is too short for an array of shape {shape}")
    return Header(shape, math.prod(shape), dtype, "F" if is_fortran else "C")


def list_arrays(stream: IO[bytes], file: InputFile, kind: str) -> dict[str, Header]:
    """Dense arrays, SciPy's sparse layout, and CSR arrays under a prefix such as adj_."""
    if kind == "npy":
        return {ONLY: read_header(stream, file)}
    with zipfile.ZipFile(stream) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        arrays = {name: read_header(archive.open(f"{name}.npy"), file) for name in names}
        found = {name: array for name, array in arrays.items() if len(array.shape) == 2}
        for prefix in [name.removesuffix("shape") for name in arrays if name.endswith("shape")]:
            is_sparse = f"{prefix}indptr" in arrays or (not prefix and "format" in arrays)
            if is_sparse and (data := arrays.get(f"{prefix}data")):
                shape = np.load(archive.open(f"{prefix}shape.npy"), allow_pickle=False)
                header = data._replace(shape=tuple(map(int, shape)), order="sparse")
                if not prefix:
                    return {ONLY: header}
                found[prefix[:-1]] = header
    return found


def _checked(matrix: Any) -> Any:
    """SciPy trusts the indices in a file, and would follow bad ones out of its arrays."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def load_array(stream: IO[bytes], kind: str, name: str) -> Any:
    if kind == "npy":
        return np.load(stream, allow_pickle=False)
    import scipy.sparse

    with np.load(stream, allow_pickle=False) as archive:
        if name in archive:
            return archive[name]
        if name != ONLY or "format" not in archive:
            prefix = next(p for p in (f"{name}_", f"{name}.", "") if f"{p}indptr" in archive)
            arrays = tuple(archive[prefix + part] for part in ("data", "indices", "indptr"))
            return _checked(scipy.sparse.csr_array(arrays, tuple(archive[prefix + "shape"])))
    stream.seek(0)
    return _checked(scipy.sparse.load_npz(stream))


def _edges(
    file: InputFile, kind: str, name: str, settings: Input, size: int
) -> Iterator[EdgeBatch]:
    with open_binary(file, kind) as stream:
        if kind == "mat":
            matrix = _checked(_matlab_matrices(stream, file)[name])
        else:
            matrix = load_array(stream, kind, name)
    if matrix.dtype.kind == "c":
        raise complex_error(file)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{file.place} holds {matrix.dtype}. Save a matrix of numbers")
    rule = WeightRule(settings.missing_weights)
    for rows, columns, values in _entries(matrix, size, settings.bipartite):
        ends = rows.astype(np.int64), columns.astype(np.int64)
        weight = None if settings.ignores_weights else values.astype(np.float64)
        yield rule.batch(*ends, weight, partial(_place, file, *ends))


def _place(file: InputFile, rows: np.ndarray, columns: np.ndarray, entry: int) -> str:
    return f"{file.place}, entry ({rows[entry]}, {columns[entry]})"


def _entries(matrix: Any, size: int, bipartite: bool) -> Iterator[list[np.ndarray]]:
    """Rows, columns and values, about `size` at a time."""
    if not isinstance(matrix, np.ndarray):
        matrix = matrix.tocoo(copy=False)
        for first in range(0, matrix.nnz, size):
            yield [array[first : first + size] for array in (matrix.row, matrix.col, matrix.data)]
        return
    height, width = matrix.shape
    step = max(size // max(width, 1), 1)
    for first in range(0, height, step):
        values = matrix[first : first + step].ravel()
        rows, columns = np.divmod(np.arange(len(values)) + first * width, width)
        kept = stored_entries(values, rows, columns, bipartite)
        yield [rows[kept], columns[kept], values[kept]]


def _matlab_matrices(stream: IO[bytes], file: InputFile) -> dict[str, Any]:
    """Numeric matrices by name, with those one level down, such as SuiteSparse's Problem.A."""
    import scipy.io

    if stream.read(10) == b"MATLAB 7.3":
        raise InputError(f"{file.place} is a MATLAB 7.3 (HDF5) file. Save it again with -v7")
    stream.seek(0)
    found: dict[str, Any] = {}
    for name, value in scipy.io.loadmat(stream).items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            found |= {f"{name}.{field}": value[field].item() for field in value.dtype.names}
        found[name] = value
    return {n: v for n, v in found.items() if hasattr(v, "dtype") and v.dtype.kind in "biufc"}


def plan_array(kind: str, files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    file = files[0]
    with open_binary(file, kind) as stream:
        if kind == "mat":
            matrices = _matlab_matrices(stream, file)
            variables = {n: Header(m.shape, m.size, m.dtype, "F") for n, m in matrices.items()}
        else:
            variables = list_arrays(stream, file, kind)
    shapes = {name: s for name, (s, *_) in variables.items() if len(s) == 2 and min(s) > 1}
    square = [name for name, shape in shapes.items() if settings.bipartite or shape[0] == shape[1]]
    name = choose_variable(file, list(variables), square or list(shapes), settings.variable)
    rows, columns = check_shape(file, variables[name].shape, settings.bipartite)
    weighted = uses_values(file, settings, has_sides=True)
    part = LazyPart(_edges, file, kind, name, settings, min(max(part_bytes // 64, 16), 2**20))
    description = {"format": kind} | ({} if name == ONLY else {"variable": name})
    reading = Reading((part,), weighted, variables[name].entries, range(rows), description)
    return two_sided(reading, range(rows), range(columns)) if settings.bipartite else reading


plan_npy, plan_npz, plan_mat = (partial(plan_array, kind) for kind in ("npy", "npz", "mat"))
