"""Tables in delimited text or in sheets, in one file or many."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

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
        chunks = read_rows(self.text, self.dialect, self.columns, self.chunk_bytes)
        while rows := next(chunks, None):
            if self.text.stop is None and (name := _total_at_end(rows, self.totals)):
                if not (following := next(chunks, None)):
                    raise InputError(
                        f"{rows.place(len(rows.columns[0]) - 1)}: the last row starts with "
                        f"{name!r}, as if it summed the table. Set input.skip_footer to "
                        f"{self.text.footer + 1} to leave it out, or to 0 to read every line"
                    )
                chunks = chain([following], chunks)
            _check_single_lines(rows, self.one_line)
            yield _without_headers(rows, self.header)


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
    counts = (rows.counts or {}) | {"repeated_headers": count}
    return rows.select(np.flatnonzero(~repeats))._replace(counts=counts)


def _check_single_lines(rows: Rows, count: int) -> None:
    for column in rows.columns[:count]:
        if (row := first_with(column, "\n")) is not None:
            raise InputError(
                f"{rows.place(row)}: a quoted id runs over several lines. Look for a stray quote"
            )


def _total_at_end(rows: Rows, totals: str) -> str | None:
    """A spreadsheet's row of totals would be by far the heaviest edge, or the farthest point."""
    name = rows.columns[0][-1].as_py() if totals and len(rows.columns[0]) else None
    if not name or not re.fullmatch(totals, name):
        return None
    mentions = sum(pc.starts_with(column, name).true_count for column in rows.columns[:2])
    return name if mentions == 1 else None


def _split(
    layout: TextTable, sampled: TextTable, subject: Subject, wanted: Wanted, part_bytes: int
) -> list[TextRows]:
    columns = same_columns(wanted.columns, sampled, layout)
    dialect = replace(sampled.dialect, if_ragged=sampled.dialect.if_ragged or subject.if_ragged)
    names = layout.names if not layout.names_are_doubtful else None
    header = [names[index] for index in columns] if names else []
    if header and is_number(header[0]) and is_number(sampled.rows[0][wanted.columns[0]]):
        header = []  # A row of data could be spelt like it.
    one_line = len(wanted.exact) * subject.one_line_ids
    # Quoted free text may hold line ends, and then a line start need not be a row start.
    is_quoted = any('"' in line for line in layout.sample.lines[layout.first_line :])
    may_span = is_quoted and dialect.quotes and not (one_line and dialect.width == len(columns))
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
    if source.settings.skip_footer == 0:
        subject = subject._replace(totals="")
    parts = [part_layout(text, layout, source.settings.header, subject) for text in source.texts]
    warnings += [warning for part in parts for warning in part.warnings]
    files = [partial(_split, part, layout, subject) for part in parts]
    rows = sum(part.sample.estimate_lines() for part in parts)
    return TableReader(layout.table, files, rows, layout.describe() | source.description)
