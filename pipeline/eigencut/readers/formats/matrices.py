"""Matrices saved by NumPy, SciPy and MATLAB, and as Matrix Market.

Nothing is unpickled. Matrix Market files are streamed, since SciPy's reader holds the whole matrix.
"""

import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.bipartite import two_sided
from eigencut.readers.content import choose_variable, open_binary
from eigencut.readers.edges import EdgeBatch, LazyPart, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.formats import check_shape, stored_entries, uses_values
from eigencut.readers.text.fields import SPACE, Dialect, read_rows
from eigencut.readers.text.lines import Sample, Text, chunk_size, open_text
from eigencut.readers.values import Place, WeightRule, to_floats, to_node_numbers

ONLY = "matrix"  # the name of the array in a file that gives it none
_BANNER = re.compile(
    r"\s*%+\s*matrixmarket\s+matrix\s+(coordinate|array)"
    r"\s+(real|double|integer|unsigned-integer|pattern|complex)"
    r"(?:\s+(general|symmetric|skew-symmetric|hermitian))?\s*$"
)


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


def _complex_error(file: InputFile) -> InputError:
    return InputError(
        f"{file.place}: the matrix is complex, and edge weights must be real. "
        "Save its real part or its magnitudes"
    )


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
        raise _complex_error(file)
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


@dataclass(frozen=True)
class MatrixMarketPart:
    text: Text
    shape: tuple[int, int]
    bipartite: bool
    width: int  # fields in an entry: 1 in an array, 2 in a pattern, else 3
    symmetry: str
    weighted: bool
    mirror: bool
    entries: int | None  # None in one of several parts, whose lines were counted beforehand
    rule: WeightRule
    chunk_bytes: int

    def batches(self) -> Iterator[EdgeBatch]:
        dialect, seen = Dialect(SPACE, self.width, comments="%"), 0
        for columns, place, _ in read_rows(self.text, dialect, range(self.width), self.chunk_bytes):
            first, seen = seen, seen + len(columns[0])
            if self.entries is not None and seen > self.entries:
                raise InputError(
                    f"{place(self.entries - first)}: more entries than the {self.entries:,} that "
                    "the size line declares. Mend the size line"
                )
            if self.width == 1:
                batch = self._array_entries(first, to_floats(columns[0], place), place)
            else:
                row, column = map(to_node_numbers, columns[:2], self.shape, [place] * 2)
                weight = to_floats(columns[2], place) if self.weighted else None
                batch = self.rule.batch(row, column, weight, place)
            yield batch
            if self.mirror:
                off = batch.source != batch.target
                weight = None if batch.weight is None else batch.weight[off]
                yield EdgeBatch(batch.target[off], batch.source[off], weight)
        if self.entries is not None and seen < self.entries:
            raise InputError(
                f"{self.text.file.place} ends after {seen:,} of the {self.entries:,} entries "
                "that it declares. Copy the file again, or mend the size line"
            )

    def _array_entries(self, first: int, values: np.ndarray, place: Place) -> EdgeBatch:
        """Arrays go down each column, from the diagonal if only a triangle is stored."""
        position, height = np.arange(first, first + len(values)), self.shape[0]
        if self.symmetry == "general":
            column, row = np.divmod(position, height)
        else:
            below = self.symmetry == "skew-symmetric"
            ends = np.cumsum(np.arange(height - below, 0, -1))
            column = np.searchsorted(ends, position, side="right")
            row = height - (ends[column] - position)
        kept = stored_entries(values, row, column, self.bipartite)
        weight = values[kept] if self.weighted else None
        return self.rule.batch(row[kept] + 1, column[kept] + 1, weight, lambda i: place(kept[i]))


def plan_matrix_market(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    reading, shape = plan_entries(files[0], settings, part_bytes)
    sides = (range(1, size + 1) for size in shape)
    return two_sided(reading, *sides) if settings.bipartite else reading


def plan_entries(
    file: InputFile, settings: Input, part_bytes: int
) -> tuple[Reading, tuple[int, int]]:
    """The entries by row and column from 1, and the shape."""
    sample = open_text(file, settings.encoding).sample()
    storage, field, symmetry = _read_banner(sample)
    weighted = uses_values(file, settings, has_sides=True) and field != "pattern"
    if symmetry == "skew-symmetric" and weighted:
        raise InputError(
            f"{file.place}: the matrix is skew-symmetric, so the two directions of every edge "
            "cancel. Set input.weight to none to cluster its pattern"
        )
    line, sizes = _read_sizes(sample, 2 if storage == "array" else 3)
    may_be_rectangular = settings.bipartite and symmetry == "general"
    nodes, columns = shape = check_shape(file, (sizes[0], sizes[1]), may_be_rectangular)
    if storage == "array":
        triangle = nodes * (nodes + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        width, entries = 1, nodes * columns if symmetry == "general" else triangle
    else:
        width, entries = 2 if field == "pattern" else 3, sizes[2]
    # The mean or maximum of two equal directions is the one that is stored.
    mirror = symmetry != "general" and (settings.directions == "sum" or settings.bipartite)
    whole = MatrixMarketPart(
        sample.body(line + 1), shape, settings.bipartite, width, symmetry, weighted, mirror,
        entries, WeightRule(settings.missing_weights), chunk_size(part_bytes),
    )  # fmt: skip
    parts = [whole]
    ranges = whole.text.split(part_bytes)
    # No single part would notice a truncated file, so the lines are counted before a split.
    if width > 1 and len(ranges) > 1 and whole.text.count_lines() == entries:
        parts = [replace(whole, text=text, entries=None) for text in ranges]
    description = {"format": "mtx", "storage": storage, "field": field, "symmetry": symmetry}
    estimate = min(entries, 2 * sample.estimate_lines()) * (1 + mirror)
    return Reading(tuple(parts), weighted, estimate, range(1, nodes + 1), description), shape


def _read_banner(sample: Sample) -> tuple[str, str, str]:
    line = next((i for i, text in enumerate(sample.lines) if text.strip()), 0)
    text = sample.lines[line].lower() if sample.lines else ""
    header = _BANNER.match(text)
    if not header or header.groups()[:2] == ("array", "pattern"):
        raise InputError(
            f"{sample.place(line)}: expected a banner such as '%%MatrixMarket matrix coordinate "
            "real general'. Mend it, or set input.format to edges if this is an edge list"
        )
    if header[2] == "complex":
        raise _complex_error(sample.text.file)
    return header[1], header[2], header[3] or "general"


def _read_sizes(sample: Sample, count: int) -> tuple[int, list[int]]:
    """The size line, or else a comment in its place, as Network Repository has them."""
    lines = [(line, text) for line, text in enumerate(sample.lines) if text.strip()]
    first = next((i for i, (_, text) in enumerate(lines) if text.lstrip()[0] != "%"), None)
    if first is None:
        raise InputError(f"{sample.text.file.place} ends before its size line. Copy the file again")
    (above, comment), (line, text) = lines[first - 1 : first + 1]
    sizes, commented = _sizes(text, count), _sizes(comment.lstrip("% \t"), count)
    if commented and commented[1] == commented[-1] != commented[0]:
        commented = [*commented[1:], commented[0]]  # KONECT puts the entries first
    # The count of entries checks this choice later.
    if commented and (not sizes or _is_entry(sizes, commented)):
        return above, commented
    if sizes:
        return line, sizes
    raise InputError(
        f"{sample.place(line)}: the size line should be {count} whole numbers, not "
        f"{text[:60]!r}. Mend it, or set input.format to edges if the file has none"
    )


def _sizes(text: str, count: int) -> list[int] | None:
    words = text.split()
    fits = len(words) == count and all(re.fullmatch(r"[0-9]{1,30}", word) for word in words)
    return list(map(int, words)) if fits else None


def _is_entry(numbers: list[int], sizes: list[int]) -> bool:
    """Whether a line of integers lies off the diagonal of a square matrix of those sizes."""
    return numbers[0] != numbers[1] and sizes[0] == sizes[1] >= max(numbers[:2])
