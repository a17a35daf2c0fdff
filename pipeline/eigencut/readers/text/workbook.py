"""A sheet of an Excel workbook, presented as comma-separated text with a line for each row."""

import csv
import io
import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import openpyxl

from eigencut.readers.binary import choose_variable, open_binary
from eigencut.readers.files import InputFile
from eigencut.readers.sample import spell
from eigencut.readers.text.lines import Text


@dataclass(frozen=True)
class Sheet(Text):
    name: str = ""

    def place(self, line: int) -> str:
        return f"{self.file.place}, sheet {self.name}, row {line + 1}"

    def split(self, part_bytes: int) -> list[Text]:
        return [self]

    def blocks(self, size: int) -> Iterator[bytes]:
        with _workbook(self.file) as workbook:
            margin = _margin(workbook[self.name])
            lines, width = io.StringIO(), 0
            for row in _rows(workbook[self.name]):
                cells = [spell(value) for value in row[margin:]]
                width = max(width, len(cells))
                csv.writer(lines, lineterminator="\n").writerow(cells + [""] * (width - len(cells)))
                if lines.tell() >= size:
                    yield lines.getvalue().encode()
                    lines = io.StringIO()
            if lines.tell():
                yield lines.getvalue().encode()


def open_sheet(file: InputFile, wanted: str | None, skip: int) -> Sheet:
    with _workbook(file) as workbook:
        names = [sheet.title for sheet in workbook.worksheets]
        tables = [name for name in names if any(_filled(row) > 1 for row in _top(workbook[name]))]
    likely = [name for name in tables if name.lower() in ("edges", "links")] or tables
    return Sheet(file, "utf-8", skip, name=choose_variable(file, names, likely, wanted))


@contextmanager
def _workbook(file: InputFile) -> Iterator[Any]:
    with open_binary(file, "xlsx") as stream:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        yield workbook


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some writers declare fewer rows than they write
    return sheet.iter_rows(values_only=True)


def _top(sheet: Any) -> list[tuple[Any, ...]]:
    return list(itertools.islice(_rows(sheet), 1000))


def _filled(row: tuple[Any, ...]) -> int:
    return sum(value is not None for value in row)


def _margin(sheet: Any) -> int:
    """The empty columns to the left of the table."""
    rows = filter(_filled, _top(sheet))
    return min((next(i for i, v in enumerate(row) if v is not None) for row in rows), default=0)
