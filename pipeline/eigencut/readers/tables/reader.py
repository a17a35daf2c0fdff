"""An opened table: a sample to choose columns from, and parts that stream the chosen ones."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from eigencut.readers.sample import Table
from eigencut.readers.text.fields import Rows
from eigencut.readers.values import Place

_WHOLE_BYTES = 2**26


class Wanted(NamedTuple):
    """Columns of the sample. They are read in this order, as text or in the file's own types."""

    exact: Sequence[int]  # such as ids, which keep their spelling
    numbers: Sequence[int] = ()
    row_bytes: int = 16  # that a row takes once it is converted

    @property
    def columns(self) -> list[int]:
        return [*self.exact, *self.numbers]


class RowPart(Protocol):
    """A run of rows that one task reads by itself. It pickles small and can be reread."""

    def read(self) -> Iterator[Rows]: ...


# Cuts one file into parts of about so many bytes.
Splitter: TypeAlias = Callable[[Wanted, int], Sequence[RowPart]]


class TableReader(NamedTuple):
    table: Table
    files: Sequence[Splitter]
    estimated_rows: int
    description: dict[str, Any]

    def parts(self, wanted: Wanted, part_bytes: int) -> list[RowPart]:
        return [part for split in self.files for part in split(wanted, part_bytes)]

    def whole(self, columns: Sequence[int]) -> tuple[list[Rows], Place]:
        """Every batch of some columns, and the place of a row counted through all of them."""
        parts = self.parts(Wanted(columns), _WHOLE_BYTES)
        batches = [rows for part in parts for rows in part.read()]
        starts = np.cumsum([0, *(len(rows.columns[0]) for rows in batches)])

        def place(row: int) -> str:
            index = int(np.searchsorted(starts, row, side="right")) - 1
            return batches[index].place(row - int(starts[index]))

        return batches, place
