"""How files of points are read: as arrays, as tables, or as word vectors."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import to_numpy
from eigencut.config.input import Input, Points
from eigencut.errors import InputError
from eigencut.readers.detect import POINT_FORMATS, TABLE, TABLE_FORMATS, common_format
from eigencut.readers.files import InputFile, without_empty_parts
from eigencut.readers.lakes import unfinished_warnings
from eigencut.readers.messages import distinct_warnings
from eigencut.readers.points import arrays
from eigencut.readers.points.arrays import CellPlace, PointBatch, PointReading, as_coordinates
from eigencut.readers.points.columns import POINTS, Roles, choose_roles
from eigencut.readers.table import RowPart, Wanted, counts_up, total_warning
from eigencut.readers.tables import open_table
from eigencut.readers.text.fields import SPACE, Dialect
from eigencut.readers.text.lines import Sample
from eigencut.readers.text.source import open_source
from eigencut.readers.values import BRACKETS, Numbers, Place, decoded, is_integer, is_number, to_ids

_FOR_EDGES = {"source", "target", "weight", "missing_weights", "bipartite", "repeats", "directions"}
_FOR_TABLES = {"id", "columns", "ignore"}
_NUMBERS = Numbers(
    noun="number",
    remedy="Mend it, set input.decimal, or put its column in points.ignore",
    spellings=(BRACKETS,),
)
_QUOTED = re.compile(r'"([^"]|"")+"')
_BARE = {"quotes": False, "comments": "none", "header": False, "skip_footer": 0}


def plan_points(
    files: Sequence[InputFile], source: Input, settings: Points, block_bytes: int
) -> PointReading:
    """Parts whose batches take about `block_bytes` at most."""
    if unused := source.model_dump(exclude_defaults=True, include=_FOR_EDGES):
        raise InputError(
            f"input.{min(unused)} is about edges, and the input is points. Remove it: points.id, "
            "points.columns and points.ignore choose the columns"
        )
    if store := arrays.find_zarr(source.path):
        _check_no_columns(store, settings)
        reading = arrays.plan_zarr(store, source.variable, block_bytes)
    else:
        reading = _plan_files(without_empty_parts(files), source, settings, block_bytes)
    warnings = [*unfinished_warnings(source.path, files), *reading.warnings]
    return reading._replace(warnings=distinct_warnings(warnings))


def _plan_files(
    files: Sequence[InputFile], source: Input, settings: Points, block_bytes: int
) -> PointReading:
    kind = common_format(files, source, "points")
    if kind in TABLE_FORMATS:
        return _plan_table(files, kind, source, settings, block_bytes)
    if kind not in POINT_FORMATS:
        raise InputError(
            f"{files[0].place} ({kind}) is not a table of points. Save points as CSV, Parquet, "
            ".npy, .npz or Zarr, or leave out `points` if it is a graph"
        )
    _check_no_columns(files[0], settings)
    if kind == "mtx":
        if len(files) > 1:
            raise InputError(f"{files[1].place} is a second matrix. Narrow input.path to one")
        return arrays.plan_matrix_market(files[0], source, block_bytes)
    return arrays.plan_numpy(files, kind, source.variable, block_bytes)


def _check_no_columns(file: InputFile, settings: Points) -> None:
    if unused := settings.model_dump(exclude_defaults=True, include=_FOR_TABLES):
        raise InputError(
            f"points.{min(unused)}: {file.place} is an array, whose columns are all coordinates "
            "and whose rows are numbered. Remove the key, or save a table"
        )


@dataclass(frozen=True)
class TablePart:
    rows: RowPart
    roles: Roles
    labels: Sequence[str]  # of the columns of coordinates
    numbers: Numbers

    def batches(self) -> Iterator[PointBatch]:
        has_ids = self.roles.id is not None
        for columns, place, counts in self.rows.batches():
            cell = partial(self._cell, place)
            points = as_coordinates(self._values(columns[has_ids:], cell), cell)
            yield PointBatch(points, to_ids(columns[0], place) if has_ids else None, counts)

    def _cell(self, place: Place, row: int, column: int) -> str:
        return f"{place(row)}, {self.labels[0 if self.roles.is_vector else column]}"

    def _values(self, columns: Sequence[pa.Array], cell: CellPlace) -> np.ndarray:
        rows, width = len(columns[0]), self.roles.width
        if self.roles.is_vector:
            flat = self._entries(decoded(columns[0]), lambda row: cell(row, 0))
            return self._floats(flat, lambda at: cell(at // width, 0)).reshape(rows, width)
        if all(column.type == pa.string() for column in columns):
            flat = pa.concat_arrays(columns)  # A wide table has few rows in a batch.
            return self._floats(flat, lambda at: cell(at % rows, at // rows)).reshape(width, rows).T
        places = [partial(lambda index, row: cell(row, index), index) for index in range(width)]
        return np.array(list(map(self._floats, columns, places))).T

    def _entries(self, vectors: pa.Array, place: Place) -> pa.Array:
        if vectors.type == pa.string():
            bare = pc.utf8_trim(pc.replace_substring(vectors, ",", " "), "[](){} \n")
            vectors = pc.ascii_split_whitespace(pc.if_else(pc.equal(bare, ""), None, bare))
        vectors = getattr(vectors, "storage", vectors)  # of a tensor type
        lengths = to_numpy(pc.list_value_length(vectors).fill_null(0).cast("int64"), np.int64)
        if (lengths != self.roles.width).any():
            row = int((lengths != self.roles.width).argmax())
            raise InputError(
                f"{place(row)}: the vector has {lengths[row]} numbers, and the first has "
                f"{self.roles.width}. Mend the row, or leave it out"
            )
        return vectors.flatten()

    def _floats(self, column: pa.Array, place: Place) -> np.ndarray:
        if column.type in (pa.float16(), pa.float32()) and not column.null_count:
            return to_numpy(column.cast(pa.float32()), np.float32)
        return self.numbers.read(column, place)


def _plan_table(
    files: Sequence[InputFile], kind: str, source: Input, settings: Points, block_bytes: int
) -> PointReading:
    warnings: list[str] = []
    declared = None
    if kind == TABLE:
        source, declared = _detect_word_vectors(open_source(files, source, []).sample, source)
    if declared is not None and settings.id is None:
        settings = settings.model_copy(update={"id": 0})
    reader = open_table(files, kind, source, POINTS, warnings)
    roles = choose_roles(reader.table, settings, warnings)
    if source.skip_footer != 0:
        warnings += total_warning(reader.table.cells[roles.id or 0], "point")
    labels = [reader.table.label(index) for index in roles.coordinates]
    plain = [] if roles.is_vector else roles.coordinates
    numbers = _NUMBERS._replace(decimal=reader.table.decimal_mark(plain, source.decimal))
    wanted = Wanted([] if roles.id is None else [roles.id], roles.coordinates, 8 * roles.width)
    parts = [TablePart(rows, roles, labels, numbers) for rows in reader.parts(wanted, block_bytes)]
    description = {"format": kind} | reader.description | roles.describe(reader.table)
    # Each part has a count of its own, and only the first is known.
    declared = declared if len(files) == 1 else None
    named = labels if plain else ()
    return PointReading(parts, roles.width, description, named, warnings, declared)


def _detect_word_vectors(sample: Sample, source: Input) -> tuple[Input, int | None]:
    """A word and then its numbers, as word2vec, GloVe, fastText and node2vec save them.

    Returns the settings that read the file, and the rows that it declares. Nothing in such a file
    is quoted or a comment, since `"`, `#` and `%` are words.
    """
    lines = [line for line in sample.lines if line.strip(" \t")]
    if len(lines) < 2 or source.header is True:
        return source, None
    is_tabbed = lines[-1].count("\t") > 1 and source.delimiter != "space"
    dialect = Dialect("\t" if is_tabbed else SPACE, quotes=False)
    rows = [dialect.split(line.rstrip(" \t")) for line in lines]
    implied: dict[str, Any] = _BARE | {"delimiter": "tab" if is_tabbed else "space"}
    counts, declared = lines[0].split(), None
    if len(counts) == 2 and all(map(is_integer, counts)) and len(rows[1]) == int(counts[1]) + 1 > 2:
        declared = int(counts[0])
    elif not _are_bare_words(rows):
        return source, None
    if source.delimiter not in ("auto", implied["delimiter"]):
        return source, None
    implied = {key: value for key, value in implied.items() if getattr(source, key) == "auto"}
    if declared is not None:
        implied["skip_lines"] = source.skip_lines + sample.lines.index(lines[0]) + 1
    return source.model_copy(update=implied), declared


def _are_bare_words(rows: list[list[str]]) -> bool:
    """Whether each row is a word and its numbers, and no writer of CSV has quoted the words."""
    width, words = len(rows[0]), [row[0] for row in rows]
    if width < 3 or counts_up(rows[0][1:], 0) or 2 * sum(map(is_number, words)) > len(words):
        return False
    quoted = [word for word in words if word.startswith('"')]
    if quoted and all(map(_QUOTED.fullmatch, quoted)):
        return False
    return all(len(row) == width and all(map(is_number, row[1:])) for row in rows)
