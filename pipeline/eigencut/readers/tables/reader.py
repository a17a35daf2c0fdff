"""An opened table: a sample to choose columns from, and parts that stream the chosen ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import xxhash

from eigencut.arrow import strings
from eigencut.errors import InputError
from eigencut.readers.edges import LazyPart, Stream
from eigencut.readers.sample import Table
from eigencut.readers.text.fields import Rows
from eigencut.readers.values import select

# The new columns, from rows of the columns that they follow from. It pickles.
Derive: TypeAlias = Callable[[Rows], Sequence[pa.Array]]


class Wanted(NamedTuple):
    """Columns of the sample. They are read in this order, as text or in the file's own types."""

    exact: Sequence[int]  # such as ids, which keep their spelling
    numbers: Sequence[int] = ()
    row_bytes: int = 16  # that a row takes once it is converted

    @property
    def columns(self) -> list[int]:
        return [*self.exact, *self.numbers]


RowPart: TypeAlias = Stream[Rows]
# Cuts one file into parts of about so many bytes.
Splitter: TypeAlias = Callable[[Wanted, int], Sequence[RowPart]]


class TableReader(NamedTuple):
    table: Table
    files: Sequence[Splitter]
    estimated_rows: int
    description: dict[str, Any]

    def parts(self, wanted: Wanted, part_bytes: int) -> list[RowPart]:
        return [part for split in self.files for part in split(wanted, part_bytes)]


def _extend(part: RowPart, derive: Derive, inputs: list[int], kept: list[int]) -> Iterator[Rows]:
    """`inputs` are places among the part's columns, and `kept` among those and the new ones."""
    for rows in part.batches():
        new = derive(rows._replace(columns=[rows.columns[index] for index in inputs]))
        columns = [*rows.columns, *new]
        yield rows._replace(columns=[columns[index] for index in kept])


def with_columns(
    reader: TableReader, cells: dict[str, list[str]], inputs: list[int], derive: Sequence[Derive]
) -> TableReader:
    """`cells` samples the new columns, and `derive` makes them for each file from `inputs`."""
    table, width = reader.table, len(reader.table.cells)

    def split(own: Splitter, derive: Derive, wanted: Wanted, part_bytes: int) -> list[RowPart]:
        exact = [i for i in dict.fromkeys([*wanted.exact, *inputs]) if i < width]
        numbers = [i for i in wanted.numbers if i < width and i not in exact]
        exact = exact if exact or numbers else [0]  # to count the rows
        order = [*exact, *numbers, *range(width, width + len(cells))]
        places = [order.index(i) for i in inputs or order[:1]], [*map(order.index, wanted.columns)]
        parts = own(Wanted(exact, numbers, wanted.row_bytes), part_bytes)
        return [LazyPart(_extend, part, derive, *places) for part in parts]

    names = [*(table.names or [""] * width), *cells]
    return reader._replace(
        table=replace(table, names=names, cells=[*table.cells, *cells.values()]),
        files=[partial(split, *pair) for pair in zip(reader.files, derive, strict=True)],
    )


def with_folder_keys(reader: TableReader, keys: dict[str, list[str]]) -> TableReader:
    """`keys` has a value for each file."""
    if not keys:
        return reader
    if reader.table.names is None:
        raise InputError(
            f"{reader.table.place} has no header, and keeps {next(iter(keys))!r} in its folder's "
            "name. Save the parts with a header, or with that as a column"
        )
    rows = max(map(len, reader.table.cells), default=0)
    cells = {key: (values * rows)[:rows] for key, values in keys.items()}
    derive = [partial(_repeated, values) for values in zip(*keys.values(), strict=True)]
    # No fingerprint of the files' content covers these values.
    digest = xxhash.xxh3_64_hexdigest(ascii(keys).encode())
    used = {"folder_keys": list(keys), "folder_hash": digest}
    return with_columns(reader, cells, [], derive)._replace(description=reader.description | used)


def _repeated(values: Sequence[str], rows: Rows) -> list[pa.Array]:
    first = np.zeros(len(rows.columns[0]), np.int32)
    return [select(strings([value]), first) for value in values]
