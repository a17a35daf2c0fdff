"""The model of a table in any format: a sample to choose columns from, and parts that stream them.

Text, sheets, Parquet, JSON, DataFrames and the attributes in graph documents all become a `Table`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import xxhash

from eigencut.arrow import strings
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.edges import LazyPart, Stream
from eigencut.readers.values import Place, is_fraction, is_integer, is_number, non_missing, select

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")


@dataclass(frozen=True)
class Table:
    """A sample: the column names if there are any, and the first cells of each column."""

    place: str
    names: list[str] | None
    cells: list[list[str]]
    # Names from a comment may be prose. They are used only where they name a role.
    names_are_doubtful: bool = False
    delimiter: str | None = None  # by its name, in delimited text
    lists: tuple[int, ...] = ()  # the columns whose type is a list
    texts: tuple[int, ...] = ()  # those whose type is text, even if they look like numbers
    is_frame: bool = False  # A DataFrame has an index, so a column seldom counts its rows.
    numbers: tuple[int, ...] = ()  # the columns of a DataFrame whose type suits a weight

    def holds_words(self, index: int) -> bool:
        return index in self.texts or not is_numeric(self.cells[index])

    def holds_fractions(self, index: int) -> bool:
        cells = self.cells[index]
        return all(map(is_number, cells)) and any(map(is_fraction, cells))

    def name(self, index: int) -> str:
        return self.names[index] if self.names else ""

    def label(self, index: int) -> str:
        name = self.name(index)
        return f"column {name!r}" if name else f"column {index} (from 0)"

    def key(self, index: int) -> int | str:
        """What a setting would call the column."""
        return self.name(index) or index

    def new_columns(self, columns: dict[str, list[str]]) -> dict[str, list[str]]:
        """Those whose names the table does not have yet."""
        taken = set(map(known.plain, self.names or []))
        return {name: cells for name, cells in columns.items() if known.plain(name) not in taken}

    def find(self, key: str, wanted: int | str) -> int:
        """The column that the setting `key` names."""
        if isinstance(wanted, int) and wanted < len(self.cells):
            return wanted
        for form in (str, known.plain):
            spellings = [form(name) for name in self.names or []]
            if spellings.count(form(str(wanted))) == 1:
                return spellings.index(form(str(wanted)))
        choices = f"one of {', '.join(self.names[:20])}, or " if self.names else ""
        raise InputError(
            f"{self.place}: {key} has {wanted!r}, and there is no such column. "
            f"Give {choices}a number from 0 to {len(self.cells) - 1}"
        )

    def decimal_mark(self, columns: Sequence[int], setting: str) -> str:
        """The decimal mark of some columns. 1,234 alone does not tell."""
        if not columns or not self.delimiter:  # Only delimited text follows a locale.
            return "."
        if setting != "auto":
            return setting
        cells = [cell for index in columns for cell in self.cells[index]]
        commas = [cell for cell in cells if "," in cell and is_number(cell)]
        points = [cell for cell in cells if "." in cell and is_number(cell)]
        # Semicolons are the mark of a locale that groups thousands with points.
        doubtful = commas or (points if self.delimiter == ";" else [])
        if doubtful and all(map(_GROUPED.fullmatch, doubtful)):
            raise InputError(
                f"{self.place}: the mark in {doubtful[0]} may be decimal or group thousands. "
                "Set input.decimal if it is decimal, and else save the numbers without grouping"
            )
        return "," if len(commas) > len(points) else "."


class Rows(NamedTuple):
    columns: list[pa.StringArray]
    place: Place
    counts: dict[str, int] | None = None  # of rows that were dropped, by their reason

    def select(self, kept: np.ndarray) -> Rows:
        columns = [select(column, kept) for column in self.columns]
        return self._replace(columns=columns, place=lambda row: self.place(int(kept[row])))

    def spelt(self) -> list[list[str]]:
        return [[*map(spell, column.to_pylist())] for column in self.columns]

    def without(self, is_dropped: np.ndarray, reason: str) -> Rows:
        if not (count := int(np.count_nonzero(is_dropped))):
            return self
        counts = (self.counts or {}) | {reason: count}
        return self.select(np.flatnonzero(~is_dropped))._replace(counts=counts)


class Wanted(NamedTuple):
    """Columns of the sample. They are read in this order, as text or in the file's own types."""

    exact: Sequence[int]  # such as ids, which keep their spelling
    numbers: Sequence[int] = ()
    row_bytes: int = 16  # that a row takes once it is converted

    @property
    def columns(self) -> list[int]:
        return [*self.exact, *self.numbers]


RowPart: TypeAlias = Stream[Rows]
# Cuts one file into parts of about the given number of bytes.
Splitter: TypeAlias = Callable[[Wanted, int], Sequence[RowPart]]
# Computes new columns from rows of existing ones. It must pickle.
Derive: TypeAlias = Callable[[Rows], Sequence[pa.Array]]


class TableReader(NamedTuple):
    table: Table
    files: Sequence[Splitter]
    estimated_rows: int
    description: dict[str, Any]

    def parts(self, wanted: Wanted, part_bytes: int) -> list[RowPart]:
        return [part for split in self.files for part in split(wanted, part_bytes)]

    def with_columns(
        self, cells: dict[str, list[str]], inputs: list[int], derive: Sequence[Derive]
    ) -> TableReader:
        """`cells` samples the new columns, and `derive` makes them for each file from `inputs`."""
        table, width = self.table, len(self.table.cells)

        def split(file: Splitter, derive: Derive, wanted: Wanted, size: int) -> list[RowPart]:
            exact = [i for i in dict.fromkeys([*wanted.exact, *inputs]) if i < width]
            numbers = [i for i in wanted.numbers if i < width and i not in exact]
            exact = exact if exact or numbers else [0]  # to count the rows
            order = [*exact, *numbers, *range(width, width + len(cells))]
            places = [[*map(order.index, each)] for each in (inputs or order[:1], wanted.columns)]
            parts = file(Wanted(exact, numbers, wanted.row_bytes), size)
            return [LazyPart(_extend, part, derive, *places) for part in parts]

        names = [*(table.names or [""] * width), *cells]
        return self._replace(
            table=replace(table, names=names, cells=[*table.cells, *cells.values()]),
            files=[partial(split, *pair) for pair in zip(self.files, derive, strict=True)],
        )

    def with_folder_keys(self, keys: dict[str, list[str]]) -> TableReader:
        """`keys` has a value for each file."""
        if not keys:
            return self
        if self.table.names is None:
            raise InputError(
                f"{self.table.place} has no header, and keeps {next(iter(keys))!r} in its folder's "
                "name. Save the parts with a header, or with that as a column"
            )
        rows = max(map(len, self.table.cells), default=0)
        cells = {key: (values * rows)[:rows] for key, values in keys.items()}
        derive = [partial(_repeated, values) for values in zip(*keys.values(), strict=True)]
        # No fingerprint of the files' content covers these values.
        digest = xxhash.xxh3_64_hexdigest(ascii(keys).encode())
        used = {"folder_keys": list(keys), "folder_hash": digest}
        return self._replace(description=self.description | used).with_columns(cells, [], derive)

    def hiding(self, column: int) -> TableReader:
        """Takes a column out of the sample. Parts still read it, as the column -1."""
        table = self.table
        others = [index for index in range(len(table.cells)) if index != column]
        places = [*others, column]

        def split(file: Splitter, wanted: Wanted, size: int) -> Sequence[RowPart]:
            exact, numbers = ([places[index] for index in each] for each in wanted[:2])
            return file(Wanted(exact, numbers, wanted.row_bytes), size)

        table = replace(
            table,
            names=table.names and [table.names[index] for index in others],
            cells=[table.cells[index] for index in others],
            lists=tuple(index - (index > column) for index in table.lists),
            texts=tuple(index - (index > column) for index in table.texts if index != column),
        )
        return self._replace(table=table, files=[partial(split, file) for file in self.files])


def _extend(part: RowPart, derive: Derive, inputs: list[int], kept: list[int]) -> Iterator[Rows]:
    """`inputs` are places among the part's columns, and `kept` among those and the new ones."""
    for rows in part.batches():
        new = derive(rows._replace(columns=[rows.columns[index] for index in inputs]))
        columns = [*rows.columns, *new]
        yield rows._replace(columns=[columns[index] for index in kept])


def _repeated(values: Sequence[str], rows: Rows) -> list[pa.Array]:
    first = np.zeros(len(rows.columns[0]), np.int32)
    return [select(strings([value]), first) for value in values]


def spell(value: Any) -> str:
    """A typed cell as one line of text, with a whole float as that integer."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return "" if value is None else " ".join(str(value).splitlines())


def counts_up(cells: Sequence[str], *starts: int) -> bool:
    """Whether the cells are consecutive integers from one of the starts, or else from any."""
    if not cells or not is_integer(cells[0]) or (starts and int(cells[0]) not in starts):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))


def is_numeric(cells: list[str]) -> bool:
    cells = non_missing(cells)
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def overlap(first: list[str], second: list[str]) -> float:
    """The share of two columns' distinct values that both have."""
    a, b = set(first), set(second)
    return len(a & b) / max(len(a | b), 1)


def is_unique(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def total_warning(ids: list[str], noun: str) -> list[str]:
    """A sum that stands first, or between the rows that it sums."""
    totals = [cell for cell in ids if re.fullmatch(r"(?i)(grand |sub-?)?total", cell)]
    if not totals or not is_unique(totals):
        return []
    return [f"{totals[0].title()!r} was read as a {noun}. Remove its row if it sums the table"]


def seldom_repeats(cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell]
    return len(set(cells)) > max(0.8 * len(cells), 1)


def float_warning(ids: list[str]) -> list[str]:
    return [
        f"Ids such as {cell} are kept as text, apart from the integer of the same value. "
        "Save the ids as integers if that is not meant"
        for cell in ids
        if re.fullmatch(r"\d+\.0+|\d\.\d+[eE]\+\d+", cell)
    ][:1]
