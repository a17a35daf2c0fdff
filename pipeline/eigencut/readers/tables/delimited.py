"""Tables in delimited text or in sheets, in one file or many."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pyarrow.compute as pc

from eigencut.arrow import to_mask
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.edges import LazyPart
from eigencut.readers.files import InputFile, NoDataError
from eigencut.readers.table import Rows, TableReader, Wanted
from eigencut.readers.text.fields import Dialect, read_rows
from eigencut.readers.text.layout import TextTable, detect_table, under_commented_names
from eigencut.readers.text.lines import SAMPLE_BYTES, Text, chunk_size
from eigencut.readers.text.sniffing import TableKind
from eigencut.readers.text.source import TextSource
from eigencut.readers.values import first_with, is_number, is_within

_HEADER_FILE_BYTES = 4096
_TRUTH_NAME = re.compile(r"truth|label|partition|cluster|communit|class|target|node")


def _checked_rows(
    text: Text, read: Callable[[Text], Iterator[Rows]], header: list[str], totals: str, ids: int
) -> Iterator[Rows]:
    """`header` names the columns that are read. The first `ids` of them may hold no line ends."""
    chunks = read(text)
    while rows := next(chunks, None):
        if text.stop is None and (name := _total_at_end(rows, totals)):
            if not (following := next(chunks, None)):
                raise InputError(
                    f"{rows.place(len(rows.columns[0]) - 1)}: the last row starts with {name!r}, "
                    f"as if it summed the table. Set input.skip_footer to {text.footer + 1} to "
                    "leave it out, or to 0 to read every line"
                )
            chunks = chain([following], chunks)
        for column in rows.columns[:ids]:
            if (row := first_with(column, "\n")) is not None:
                fault = "a quoted id runs over several lines. Look for a stray quote"
                raise InputError(f"{rows.place(row)}: {fault}")
        yield _without_headers(rows, header)


def _without_headers(rows: Rows, header: list[str]) -> Rows:
    """The rows less the headers of files that were joined end to end."""
    if len(header) < 2 or not all(map(is_within, header, rows.columns)):
        return rows
    repeats = np.ones(len(rows.columns[0]), bool)
    for column, name in zip(rows.columns, header, strict=True):
        if repeats.any():
            repeats &= to_mask(pc.match_substring_regex(column, f"^{re.escape(name)}$"))
    return rows.without(repeats, "repeated_headers")


def _total_at_end(rows: Rows, totals: str) -> str | None:
    """A spreadsheet's row of totals would be by far the heaviest edge, or the farthest point."""
    name = rows.columns[0][-1].as_py() if totals and len(rows.columns[0]) else None
    if not name or not re.fullmatch(totals, name):
        return None
    mentions = sum(pc.starts_with(column, name).true_count for column in rows.columns[:2])
    return name if mentions == 1 else None


def _split(
    layout: TextTable, sampled: TextTable, kind: TableKind, wanted: Wanted, part_bytes: int
) -> list[LazyPart]:
    columns, expected, found = wanted.columns, _plain_names(sampled), _plain_names(layout)
    if found and found != expected:  # This part orders its columns otherwise.
        columns = [found.index(expected[index]) for index in columns]
    dialect = replace(sampled.dialect, if_ragged=sampled.dialect.if_ragged or kind.if_ragged)
    names = layout.names if not layout.names_are_doubtful else None
    header = [names[index] for index in columns] if names else []
    if header and is_number(header[0]) and is_number(sampled.rows[0][wanted.columns[0]]):
        header = []  # A row of data could be spelt like it.
    one_line = len(wanted.exact) * kind.one_line_ids
    # Quoted free text may hold line ends, and then a line start need not be a row start.
    is_quoted = any('"' in line for line in layout.sample.lines[layout.first_line :])
    may_span = is_quoted and dialect.quotes and not (one_line and dialect.width == len(columns))
    texts = [layout.body] if may_span else layout.body.split(part_bytes)
    read = partial(read_rows, dialect=dialect, wanted=columns, size=chunk_size(part_bytes))
    return [LazyPart(_checked_rows, text, read, header, kind.totals, one_line) for text in texts]


def detect_layout(source: TextSource, dialect: Dialect, kind: TableKind) -> TextTable:
    """Where the names and the rows are in the part that was sampled."""
    sample, header = source.sample, source.settings.header
    layout = _under_header_file(source, dialect, kind) if header is not False else None
    layout = layout or under_commented_names(sample, dialect, header, kind)
    layout = layout or detect_table(sample, dialect, header, kind)
    if not layout.rows:
        raise NoDataError(
            f"{sample.text.file.place} is empty: it has no {kind.noun}, only a header or "
            "comments at most. Check the file, and input.comments and input.skip_lines"
        )
    return layout


def text_reader(
    source: TextSource, layout: TextTable, kind: TableKind, warnings: list[str]
) -> TableReader:
    """Reads every part as `layout` reads the one that was sampled."""
    if source.settings.skip_footer == 0:
        kind = kind._replace(totals="")
    parts = [_part_layout(text, layout, source.settings.header, kind) for text in source.texts]
    warnings += [warning for part in parts for warning in part.warnings]
    files = [partial(_split, part, layout, kind) for part in parts]
    rows = sum(part.sample.estimate_lines() for part in parts)
    return TableReader(layout.table, files, rows, layout.describe() | source.description)


def _under_header_file(source: TextSource, dialect: Dialect, kind: TableKind) -> TextTable | None:
    """The layout of a part whose header is a file of its own, as neo4j-admin has it."""
    texts, sample, is_header = source.texts, source.sample, kind.is_header
    if len(texts) < 2 or is_header(detect_table(sample, dialect, True, kind).names or []):
        return None
    layout = detect_table(sample, dialect, False, kind)
    for text in [text for text in texts if text.file.size <= _HEADER_FILE_BYTES]:
        rows = detect_table(text.sample(), dialect, False, kind).rows
        if len(rows) == 1 and is_header(rows[0]):
            return replace(layout, names=rows[0]) if len(rows[0]) == layout.dialect.width else None
    return None


def _part_layout(text: Text, sampled: TextTable, header: str | bool, kind: TableKind) -> TextTable:
    """A part may lack the header or order its columns otherwise, but not have other ones."""
    if text.file == sampled.sample.text.file:
        return sampled
    expected, dialect = sorted(_plain_names(sampled)), sampled.dialect
    has_numbers = any(map(is_number, sampled.rows[0]))

    def is_header(fields: Sequence[str]) -> bool:
        if sorted(filter(None, map(known.plain, fields))) == list(filter(None, expected)):
            return True
        if known.is_edge_header(fields) or known.is_label_header(fields):
            return True
        is_words = len(fields) > 1 and all(fields) and not any(map(is_number, fields))
        lists_nodes = known.first_named(fields[:1], known.NODES) is not None
        return is_words and (has_numbers or lists_nodes) and sampled.names is not None

    sample = text.sample(SAMPLE_BYTES // 8)
    commented = under_commented_names(sample, dialect, header is not False, kind)
    if commented and commented.names == sampled.names:
        return replace(commented, names_are_doubtful=sampled.names_are_doubtful)
    layout = detect_table(sample, dialect, False, kind)
    if not layout.rows:
        return layout
    if header is not False and not sampled.names_are_doubtful:
        named = detect_table(sample, dialect, True, kind._replace(is_header=is_header))
        layout = named if is_header(named.names or []) else layout
    found = sorted(_plain_names(layout))
    if layout.dialect.width != dialect.width or (found and found != expected):
        columns = [each.names or each.dialect.width for each in (layout, sampled)]
        raise other_columns(text.file, columns[0], sampled.sample.text.file, columns[1])
    if found:
        return layout
    doubts = _truth_warnings(layout, sampled) if kind.strict_parts and dialect.width > 1 else []
    if expected and not has_numbers and not sampled.names_are_doubtful:
        doubts.append("Parts without the header of the first were read from their first row")
    return replace(layout, warnings=(*layout.warnings, *doubts))


def other_columns(
    file: InputFile, has: list[str] | int, sampled: InputFile, expected: list[str] | int
) -> InputError:
    actual, wanted = (
        f"{names} unnamed columns" if isinstance(names, int) else f"the columns {', '.join(names)}"
        for names in (has, expected)
    )
    return InputError(
        f"{file.place} has {actual}, but {sampled.name} has {wanted}. Narrow input.path to the "
        "parts of one table"
    )


def _plain_names(layout: TextTable) -> list[str]:
    return [known.plain(name) for name in layout.names or []]


def _gives_classes(layout: TextTable) -> bool:
    nodes, classes = (len(set(cells)) for cells in layout.table.cells[:2])
    return nodes == len(layout.rows) >= max(2 * classes, 6)


def _truth_warnings(layout: TextTable, sampled: TextTable) -> list[str]:
    """A part that lists each node once may be a truth file. It is refused if named like one."""
    if _gives_classes(layout) == _gives_classes(sampled):
        return []
    suspect, other = (x.sample.text.file for x in (layout, sampled))
    if _gives_classes(sampled):
        suspect, other = other, suspect
    doubt = "looks like a list of nodes and classes, not edges. Leave it out of input.path"
    words = set(_TRUTH_NAME.findall(suspect.name.lower()))
    if words - set(_TRUTH_NAME.findall(other.name.lower())):
        raise InputError(f"{suspect.place} {doubt}")
    return [f"{suspect.name} {doubt} if it is"]
