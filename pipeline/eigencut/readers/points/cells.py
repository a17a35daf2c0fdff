"""From Arrow columns of numbers, text or lists to a batch of points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import to_numpy
from eigencut.errors import InputError
from eigencut.readers.points.batches import PointBatch
from eigencut.readers.points.columns import Roles
from eigencut.readers.points.coordinates import as_coordinates, bad_value
from eigencut.readers.tables.parquet import typed_ids
from eigencut.readers.values import Place, to_floats

_TEXT = (pa.string(), pa.large_string(), pa.string_view())


@dataclass(frozen=True)
class Conversion:
    roles: Roles
    labels: Sequence[str]  # of the columns of coordinates
    decimal: str = "."

    def batch(self, columns: Sequence[pa.Array], place: Place) -> PointBatch:
        """`columns` are those that the roles want."""
        rows, width = len(columns[0]), self.roles.width

        def cell(row: int, column: int) -> str:
            return f"{place(row)}, {self.labels[0 if self.roles.is_vector else column]}"

        if self.roles.is_vector:
            flat = self._entries(columns[0], lambda row: cell(row, 0))
            values = self._numbers(flat, lambda at: cell(at // width, 0)).reshape(rows, width)
        elif all(column.type == pa.string() for column in columns[:width]):
            flat = pa.concat_arrays(columns[:width])  # A wide table has few rows in a batch.
            values = self._numbers(flat, lambda at: cell(at % rows, at // rows))
            values = values.reshape(width, rows).T
        else:
            places = [partial(cell, column=index) for index in range(width)]
            values = np.array(list(map(self._numbers, columns, places))).T
        ids = None if self.roles.id is None else typed_ids(columns[-1], place)
        return PointBatch(as_coordinates(values, cell), ids)

    def _entries(self, vectors: pa.Array, place: Place) -> pa.Array:
        if vectors.type in _TEXT:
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

    def _numbers(self, column: pa.Array, place: Place) -> np.ndarray:
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if column.type in _TEXT:
            return self._parsed(column.cast(pa.string()).fill_null(""), place)
        if column.null_count:
            raise bad_value(place(pc.index(column.is_null(), True).as_py()), np.nan)
        is_single = column.type in (pa.float16(), pa.float32())
        kind: type = np.float32 if is_single else np.float64
        return to_numpy(column.cast(pa.from_numpy_dtype(kind), safe=False), kind)

    def _parsed(self, cells: pa.Array, place: Place) -> np.ndarray:
        decimal = "." if self.roles.is_vector else self.decimal
        try:
            return to_floats(cells, place, decimal)
        except InputError:
            cells = pc.replace_substring_regex(cells, "(?i)^true$", "1")
            cells = pc.replace_substring_regex(cells, "(?i)^false$", "0")
        try:
            return to_floats(cells, place, decimal)
        except InputError as error:
            raise InputError(
                f"{str(error).rpartition(' is not a')[0]} is not a number with the decimal mark "
                f"{decimal!r}. Mend it, set input.decimal, or put its column in points.ignore"
            ) from None
