"""Tables in delimited text or in sheets, in one file or many."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow.compute as pc

from eigencut.arrow import to_mask
from eigencut.errors import InputError
from eigencut.readers.tables.parts import part_layout, same_columns, under_header_file
from eigencut.readers.tables.reader import TableReader, Wanted
from eigencut.readers.text.commented_names import under_commented_names
from eigencut.readers.text.fields import Dialect, Rows, read_rows
from eigencut.readers.text.lines import Text, chunk_size
from eigencut.readers.text.source import TextSource
from eigencut.readers.text.subject import Subject
from eigencut.readers.text.text_table import TextTable, detect_table
from eigencut.readers.values import first_with, is_number, is_within


@dataclass(frozen=True)
class TextRows:
    text: Text
    dialect: Dialect
    columns: list[int]
    header: list[str]  # the names of those columns, to know a header when it comes again
    totals: str
    one_line: int  # how many of the columns hold ids that have no line ends
    chunk_bytes: int

    def read(self) -> Iterator[Rows]:
        last = None
        for last in read_rows(self.text, self.dialect, self.columns, self.chunk_bytes):
            _check_single_lines(last, self.one_line)
            yield _without_headers(last, self.header)
        if last and self.totals and self.text.stop is None:
            _check_last_row(last, self.totals)


def _without_headers(rows: Rows, header: list[str]) -> Rows:
    """The rows less the headers of files that were joined end to end."""
    if len(header) < 2 or not all(map(is_within, header, rows.columns)):
        return rows
    repeats = np.ones(len(rows.columns[0]), bool)
    for column, name in zip(rows.columns, header, strict=True):
        if repeats.any():
            repeats &= to_mask(pc.match_substring_regex(column, f"^{re.escape(name)}$"))
    if not (count := int(repeats.sum())):
        return rows
    return rows.select(np.flatnonzero(~repeats))._replace(counts={"repeated_headers": count})


def _check_single_lines(rows: Rows, count: int) -> None:
    for column in rows.columns[:count]:
        if (row := first_with(column, "\n")) is not None:
            raise InputError(
                f"{rows.place(row)}: a quoted id runs over several lines. Look for a stray quote"
            )


def _check_last_row(rows: Rows, totals: str) -> None:
    """A spreadsheet's row of totals would be by far the heaviest edge."""
    last = len(rows.columns[0]) - 1
    name = rows.columns[0][last].as_py()
    if not re.fullmatch(totals, name):
        return
    if sum(pc.starts_with(column, name).true_count for column in rows.columns[:2]) == 1:
        raise InputError(
            f"{rows.place(last)}: the last row starts with {name!r}, as if it summed the table. "
            "Remove it, or move it up if it is an edge"
        )


def _split(
    layout: TextTable, sampled: TextTable, subject: Subject, wanted: Wanted, part_bytes: int
) -> list[TextRows]:
    columns = same_columns(wanted.columns, sampled, layout)
    dialect = replace(sampled.dialect, if_ragged=subject.if_ragged)
    names = layout.names if not layout.names_are_doubtful else None
    header = [names[index] for index in columns] if names else []
    if header and is_number(header[0]) and is_number(sampled.rows[0][wanted.columns[0]]):
        header = []  # A row of data could be spelt like it.
    one_line = len(wanted.exact) * subject.one_line_ids
    # Quoted free text may hold line ends, and then a line start need not be a row start.
    is_quoted = any('"' in line for line in layout.sample.lines[layout.first_line :])
    may_span = is_quoted and not (one_line and dialect.width == len(columns))
    return [
        TextRows(text, dialect, columns, header, subject.totals, one_line, chunk_size(part_bytes))
        for text in ([layout.body] if may_span else layout.body.split(part_bytes))
    ]


def detect_layout(source: TextSource, dialect: Dialect, subject: Subject) -> TextTable:
    """Where the names and the rows are in the part that was sampled."""
    sample, header = source.sample, source.settings.header
    layout = under_header_file(source, dialect, subject) if header is not False else None
    layout = layout or under_commented_names(sample, dialect, header, subject)
    layout = layout or detect_table(sample, dialect, header, subject)
    if not layout.rows:
        raise InputError(
            f"{sample.text.file.place} is empty: it has no {subject.noun}, only a header or "
            "comments at most. Check the file, and input.comments and input.skip_lines"
        )
    return layout


def text_reader(
    source: TextSource, layout: TextTable, subject: Subject, warnings: list[str]
) -> TableReader:
    """Reads every part as `layout` reads the one that was sampled."""
    parts = [part_layout(text, layout, source.settings.header, subject) for text in source.texts]
    warnings += [warning for part in parts for warning in part.warnings]
    files = [partial(_split, part, layout, subject) for part in parts]
    rows = sum(part.sample.estimate_lines() for part in parts)
    return TableReader(layout.table, files, rows, layout.describe() | source.description)
