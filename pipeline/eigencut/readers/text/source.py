"""The parts of a text or workbook, opened as the settings say, with a sample of the first."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from warnings import catch_warnings

from eigencut.config.input import Input
from eigencut.readers.content import choose_variable, open_binary
from eigencut.readers.files import InputFile
from eigencut.readers.sample import spell
from eigencut.readers.text.lines import (
    MAX_LINE_BYTES,
    Filter,
    Sample,
    Text,
    encoding_warnings,
    first_sample,
    open_text,
)


class TextSource(NamedTuple):
    texts: Sequence[Text]
    sample: Sample
    settings: Input  # which read these texts, and so may differ from the user's
    description: dict[str, Any]  # what the user should see in place of those differences

    def filtered(self, change: Filter, implied: dict[str, Any], shown: dict) -> TextSource:
        """`implied` are the settings that read the filter's rows, and `shown` describes it."""
        texts = [replace(text, filter=change) for text in self.texts]
        settings = self.settings.model_copy(update=implied)
        return TextSource(texts, first_sample(texts), settings, shown)


def open_source(
    files: Sequence[InputFile],
    settings: Input,
    warnings: list[str],
    are_sheets: bool = False,
    max_line_bytes: int = MAX_LINE_BYTES,
) -> TextSource:
    if are_sheets:
        texts: list[Text] = [open_sheet(f, settings.variable, settings.skip_lines) for f in files]
        settings = settings.model_copy(update={"delimiter": ","})
    else:
        texts = [open_text(file, settings.encoding, settings.skip_lines) for file in files]
    footer = 0 if settings.skip_footer == "auto" else settings.skip_footer
    texts = [replace(text, footer=footer, max_line_bytes=max_line_bytes) for text in texts]
    warnings += [w for text in texts for w in encoding_warnings(text, settings.encoding)][:1]
    return TextSource(texts, first_sample(texts), settings, {})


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
    import openpyxl

    with open_binary(file, "xlsx") as stream:
        with catch_warnings(action="ignore"):  # about styles, which do not matter here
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
