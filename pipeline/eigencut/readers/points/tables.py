"""Points in the rows of a table, as columns of numbers or as one column of vectors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import to_numpy
from eigencut.config.input import Input
from eigencut.config.points import Points
from eigencut.errors import InputError
from eigencut.readers.files import InputFile
from eigencut.readers.formats import TABLE
from eigencut.readers.points.batches import CellPlace, PointBatch, PointReading, as_coordinates
from eigencut.readers.points.columns import Roles, choose_roles
from eigencut.readers.points.subject import POINTS
from eigencut.readers.points.word_vectors import detect_word_vectors
from eigencut.readers.sample import choose_decimal, total_warning
from eigencut.readers.tables.opening import open_table
from eigencut.readers.tables.reader import RowPart, Wanted
from eigencut.readers.text.source import open_source
from eigencut.readers.values import BRACKETS, Numbers, Place, decoded, to_ids

_NUMBERS = Numbers(
    noun="number",
    remedy="Mend it, set input.decimal, or put its column in points.ignore",
    spellings=(("(?i)^true$", "1"), ("(?i)^false$", "0"), BRACKETS),
)


@dataclass(frozen=True)
class TablePart:
    rows: RowPart
    roles: Roles
    labels: Sequence[str]  # of the columns of coordinates
    numbers: Numbers

    def batches(self) -> Iterator[PointBatch]:
        has_ids = self.roles.id is not None
        for columns, place, counts in self.rows.read():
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


def plan_table(
    files: Sequence[InputFile], kind: str, source: Input, settings: Points, block_bytes: int
) -> PointReading:
    warnings: list[str] = []
    vectors = None
    if kind == TABLE:
        vectors = detect_word_vectors(open_source(files, source, []).sample, source)
    source, declared = vectors or (source, None)
    if declared is not None and settings.id is None:
        settings = settings.model_copy(update={"id": 0})
    reader = open_table(files, kind, source, POINTS, warnings)
    roles = choose_roles(reader.table, settings, warnings)
    if source.skip_footer != 0:
        warnings += total_warning(reader.table.cells[roles.id or 0], "point")
    labels = [reader.table.label(index) for index in roles.coordinates]
    plain = [] if roles.is_vector else roles.coordinates
    numbers = _NUMBERS._replace(decimal=choose_decimal(reader.table, plain, source.decimal))
    wanted = Wanted([] if roles.id is None else [roles.id], roles.coordinates, 8 * roles.width)
    parts = [TablePart(rows, roles, labels, numbers) for rows in reader.parts(wanted, block_bytes)]
    description = {"format": kind} | reader.description | roles.describe(reader.table)
    # Each part has a count of its own, and only the first is known.
    declared = declared if len(files) == 1 else None
    return PointReading(
        parts, roles.width, description, labels if plain else (), warnings, declared
    )
