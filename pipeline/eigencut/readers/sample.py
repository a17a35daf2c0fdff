"""The first cells of a table, from which the roles of its columns are judged."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.values import is_fraction, is_integer, is_number, non_missing

WIDEST_EDGE_LIST = 8  # a wider table of nothing but numbers is taken for a matrix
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

    def holds_words(self, index: int) -> bool:
        return index in self.texts or not is_numeric(self.cells[index])

    def holds_fractions(self, index: int) -> bool:
        cells = self.cells[index]
        return all(map(is_number, cells)) and any(map(is_fraction, cells))

    def label(self, index: int) -> str:
        name = self.names[index] if self.names else ""
        return f"column {name!r}" if name else f"column {index} (from 0)"

    def key(self, index: int) -> int | str:
        """What a setting would call the column."""
        return (self.names[index] or index) if self.names else index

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


def choose_decimal(table: Table, columns: Sequence[int], setting: str) -> str:
    """The decimal mark of some columns. 1,234 alone does not tell."""
    if not columns or not table.delimiter:  # Only delimited text follows a locale.
        return "."
    if setting != "auto":
        return setting
    cells = [cell for index in columns for cell in table.cells[index]]
    commas = [cell for cell in cells if "," in cell and is_number(cell)]
    points = [cell for cell in cells if "." in cell and is_number(cell)]
    # Semicolons are the mark of a locale that groups thousands with points.
    doubtful = commas or (points if table.delimiter == ";" else [])
    if doubtful and all(map(_GROUPED.fullmatch, doubtful)):
        raise InputError(
            f"{table.place}: the mark in {doubtful[0]} may be decimal or group thousands. "
            "Set input.decimal if it is decimal, and else save the numbers without grouping"
        )
    return "," if len(commas) > len(points) else "."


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
