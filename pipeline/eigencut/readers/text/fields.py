"""Splitting lines into fields.

Arrow's CSV parser takes every chunk of regular rows. Any other chunk is split by slower code that
allows ragged rows and knows their line numbers. Neither drops a line that could be a row.
"""

import csv
import re
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from eigencut.arrow import from_numpy, string_array, strings
from eigencut.errors import InputError
from eigencut.readers.table import Rows
from eigencut.readers.text.lines import MAX_LINE_BYTES, Chunk, Text, count_lines
from eigencut.readers.values import BLANKS, Place, is_empty, is_number, select, trim

SPACE = " "  # as a delimiter, any run of spaces and tabs
DELIMITER_NAMES = {"\t": "tab", SPACE: "space"}
_WORD = re.compile(r"\S+", re.ASCII)


class UnclosedQuoteError(InputError):
    """The lines ended inside a quoted field, which later lines may yet close."""


@dataclass(frozen=True)
class Dialect:
    delimiter: str = SPACE
    width: int = 0  # fields in a row
    comments: str = "#%"
    # How to read a line such as "#a,b", which could be a comment or a row. "by_numbers" is for
    # numeric ids: the line is a comment, unless a word stands beside a number, as in "#a,7".
    marked_rows: Literal["comment", "row", "error", "by_numbers"] = "comment"
    quotes: str | bool = "auto"  # as in the settings
    row_names: str | bool = "auto"
    if_ragged: str = ""  # further advice for a row that is too long

    def is_comment(self, line: str, number: int, place: Place) -> bool:
        line = line.lstrip(" \t")
        if not line or line[0] not in self.comments:
            return False
        if self.marked_rows == "comment" or line[1:2] in " \t" + self.comments:
            return True
        fields = [field.strip() for field in self.split(line[1:])]
        if len(fields) != self.width:
            return True
        if self.marked_rows == "row":
            return False
        if self.marked_rows == "by_numbers" and (is_number(fields[0]) or not is_number(fields[1])):
            return True
        raise InputError(
            f"{place(number)}: {line[:60]!r} may be a comment or a row whose id starts with "
            f"{line[0]}. Set input.comments to '{line[0]}' or to none"
        )

    def split(self, line: str) -> list[str]:
        if '"' not in line or not self.quotes:
            return self._split_plainly(line)
        return next(self._reader([self._tidy(line)]))

    def records(self, lines: Iterable[str], place: Place) -> Iterator[tuple[int, list[str]]]:
        """The line number and trimmed fields of each row that is not empty or a comment."""
        first, taken = 0, list[str]()  # the lines of the row that is being read

        def feed() -> Iterator[str]:
            nonlocal first
            for number, line in enumerate(lines):
                if taken or not self.is_comment(line, number, place):
                    first = first if taken else number
                    taken.append(line)
                    yield self._tidy(line) + "\n"
            if taken:
                raise UnclosedQuoteError(
                    f"{place(first)}: a quote opens here and is not closed. Close or remove it, "
                    "or set input.quotes to false"
                )

        for row in self._reader(feed()):
            if len(taken) > 1 and self.quotes == "auto" and self._are_rows(taken):
                raise InputError(
                    f"{place(first)}: a quote opens here and makes one row of {len(taken):,} lines "
                    "that look like rows of their own. Remove it, or set input.quotes to false "
                    "if quotes are text and to true if they are not"
                )
            fields = [field.strip(self.padding) for field in row]
            if any(fields):
                yield first, fields
            taken.clear()

    @property
    def name(self) -> str:
        """What the setting calls the delimiter."""
        return DELIMITER_NAMES.get(self.delimiter, self.delimiter)

    @property
    def padding(self) -> str:
        """What is trimmed off a field. In word vectors, even a no-break space may be a word."""
        return "" if self.delimiter == SPACE and not self.quotes else BLANKS

    def _are_rows(self, lines: list[str]) -> bool:
        """Whether most lines have as many fields as the first, with numbers in the same places."""
        first, *rest = ([is_number(c.strip()) for c in self._split_plainly(x)] for x in lines)
        alike = rest.count(first)
        # Two short lines of an address or a note may be alike by chance.
        is_enough = alike > 1 or (len(first) > 2 and any(first))
        return len(first) > 1 and is_enough and 2 * alike > sum(len(row) > 0 for row in rest)

    def _split_plainly(self, line: str) -> list[str]:
        return _WORD.findall(line) if self.delimiter == SPACE else line.split(self.delimiter)

    def _tidy(self, line: str) -> str:
        return line.replace("\t", " ").strip(" ") if self.delimiter == SPACE else line

    def _reader(self, lines: Iterable[str]) -> Iterator[list[str]]:
        csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_LINE_BYTES))
        quoting: Any = csv.QUOTE_MINIMAL if self.quotes else csv.QUOTE_NONE
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, quoting=quoting)


class Fields(NamedTuple):
    """Rows of any length. Row i is the `counts[i]` cells from `starts[i]`, on line `lines[i]`."""

    cells: pa.StringArray  # ends with one empty cell, which stands in for those a row lacks
    starts: np.ndarray
    counts: np.ndarray
    lines: np.ndarray
    chunk: Chunk

    def column(self, index: int) -> pa.StringArray:
        cells = np.where(index < self.counts, self.starts + index, len(self.cells) - 1)
        return self.cells.take(from_numpy(cells))

    def place(self, row: int) -> str:
        return self.chunk.place(int(self.lines[row]))

    def take(self, cells: np.ndarray) -> tuple[pa.StringArray, Place]:
        """Some cells, and the place of each."""
        return select(self.cells, cells), lambda i: self.place(bisect(self.starts, cells[i]) - 1)


def split_fields(chunk: Chunk, dialect: Dialect) -> Fields:
    if dialect.delimiter == SPACE and not _has_quotes(chunk, dialect):
        return _split_on_blanks(chunk, _without_comments(chunk, dialect))
    rows = list(dialect.records(chunk.data.decode().split("\n")[:-1], chunk.place))
    counts = np.array([len(fields) for _, fields in rows], np.int64)
    cells = strings([cell for _, fields in rows for cell in fields] + [""])
    lines = np.array([line for line, _ in rows], np.int64)
    return Fields(cells, np.cumsum(counts) - counts, counts, lines, chunk)


def read_rows(text: Text, dialect: Dialect, wanted: Sequence[int], size: int) -> Iterator[Rows]:
    """Some columns of a table, a chunk at a time. Fields that a short row lacks are empty."""
    unclosed: tuple[Chunk, UnclosedQuoteError] | None = None
    for chunk in text.chunks(size):
        if unclosed:
            if len(unclosed[0].data) > MAX_LINE_BYTES:
                break
            chunk = unclosed[0].followed_by(chunk)
        try:
            rows = _regular_rows(chunk, dialect, wanted) or _ragged_rows(chunk, dialect, wanted)
        except UnclosedQuoteError as error:
            unclosed = chunk, error
            continue
        unclosed = None
        rows = _with_commented_rows(rows, chunk, dialect)
        if len(rows.columns[0]) or rows.counts:
            yield rows
    if unclosed:
        raise unclosed[1]


def _has_quotes(chunk: Chunk, dialect: Dialect) -> bool:
    return bool(dialect.quotes) and b'"' in chunk.data


def _with_commented_rows(rows: Rows, chunk: Chunk, dialect: Dialect) -> Rows:
    """Counts the comments that could be rows, as `% change,1,2` could where ids are text."""
    if dialect.marked_rows != "error" or not _has_comments(chunk.data, dialect):
        return rows
    lines = re.findall(rb"(?m)^[%s].*" % re.escape(dialect.comments.encode()), chunk.data)
    split = (dialect.split(line.decode()) for line in lines)
    shapes = [[is_number(c.strip()) for c in row[1:]] for row in split if len(row) == dialect.width]
    count = sum(2 * sum(shape) > len(shape) for shape in shapes)
    return rows._replace(counts={"commented_rows": count}) if count else rows


def _has_comments(data: bytes, dialect: Dialect) -> bool:
    return any(mark in data for mark in dialect.comments.encode())


def _without_comments(chunk: Chunk, dialect: Dialect) -> bytes:
    """The chunk with its comment lines left blank."""
    if not _has_comments(chunk.data, dialect):
        return chunk.data
    data = b"\n" + chunk.data

    def place(offset: int) -> str:
        return chunk.place(count_lines(data[:offset]))

    def blank(match: re.Match[bytes]) -> bytes:
        is_comment = dialect.is_comment(match[0][1:].decode(), match.start(), place)
        return b"\n" if is_comment else match[0]

    return re.sub(rb"\n[ \t]*[%s].*" % re.escape(dialect.comments.encode()), blank, data)[1:]


def _split_on_blanks(chunk: Chunk, data: bytes) -> Fields:
    codes = np.frombuffer(data, np.uint8)
    solid = np.zeros(len(codes) + 1, bool)
    np.greater(codes, ord(" "), out=solid[1:])
    turns = np.flatnonzero(solid[1:] != solid[:-1])
    # Words and gaps alternate between the turns, so every other string is a word.
    both = string_array(np.concatenate([turns, [len(data)] * 2], dtype=np.int32), data)
    cells = both.take(from_numpy(np.arange(0, len(turns) + 1, 2, dtype=np.int32)))
    ends = np.searchsorted(turns[::2].copy(), np.flatnonzero(codes == ord("\n")))
    counts = np.diff(ends, prepend=0)
    lines = np.flatnonzero(counts)
    return Fields(cells, (ends - counts)[lines], counts[lines], lines, chunk)


def _regular_rows(chunk: Chunk, dialect: Dialect, wanted: Sequence[int]) -> Rows | None:
    """The rows by Arrow's parser, or None unless it surely reads them as `split_fields` would."""
    data, delimiter, quoted = chunk.data, dialect.delimiter, _has_quotes(chunk, dialect)
    if not quoted:
        data = _without_comments(chunk, dialect)
    elif (
        data.count(b'"') % 2
        or re.search(rb'[ \t]"' if delimiter == SPACE else rb' "', data)
        or _without_comments(chunk, Dialect(comments=dialect.comments)) != data
    ):
        return None
    if delimiter == SPACE and b"\t" in data:
        if b" " in data:
            return None
        delimiter = "\t"
    first = data[: data.find(b"\n")].decode()
    count = len(dialect.split(first)) if '"' in first else first.count(delimiter) + 1
    count = max(count, dialect.width)
    on_blanks = dialect.delimiter == SPACE
    needed = range(count) if on_blanks else sorted({*wanted, *range(dialect.width, count)})
    try:
        columns = _parse(data, delimiter, quoted, count, needed)
    except pa.ArrowInvalid:
        return None
    # Arrow must have made a row of every line that is not empty.
    lost = chunk.lines - len(columns[wanted[0]])
    if lost and (quoted or lost != _count_empty_lines(data)):
        return None
    for index in needed:
        column = columns[index] = trim(columns[index]) if dialect.padding else columns[index]
        if index >= dialect.width:  # after a trailing delimiter
            if not is_empty(column).all():
                return None
        elif (on_blanks or index == wanted[0]) and is_empty(column).any():
            return None
    return Rows([columns[i] for i in wanted], lambda row: split_fields(chunk, dialect).place(row))


def _count_empty_lines(data: bytes) -> int:
    is_end = np.frombuffer(data, np.uint8) == ord("\n")
    return int(is_end[0]) + int(np.count_nonzero(is_end[1:] & is_end[:-1]))


def _parse(
    data: bytes, delimiter: str, quoted: bool, count: int, needed: Sequence[int]
) -> dict[int, pa.Array]:
    names = [str(index) for index in range(count)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(data),
        pyarrow.csv.ReadOptions(use_threads=False, column_names=names, block_size=len(data) + 1),
        pyarrow.csv.ParseOptions(delimiter=delimiter, quote_char='"' if quoted else False),
        pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=[names[index] for index in needed],
        ),
    )
    if not len(table):
        raise pa.ArrowInvalid("no rows")
    columns = zip(needed, table.combine_chunks().columns, strict=True)
    return {index: column.chunk(0) for index, column in columns}


def _ragged_rows(chunk: Chunk, dialect: Dialect, wanted: Sequence[int]) -> Rows:
    fields = split_fields(chunk, dialect)
    for row in np.flatnonzero(fields.counts > dialect.width).tolist():
        start, count = fields.starts[row], fields.counts[row]
        extra = "".join(fields.cells[start + dialect.width : start + count].to_pylist())
        is_comment = dialect.delimiter == SPACE and extra[:1] in dialect.comments
        if extra and not is_comment:
            more = ("" if dialect.quotes else ", or input.quotes to true") + dialect.if_ragged
            raise InputError(
                f"{fields.place(row)}: {count} fields, where the other rows have {dialect.width}. "
                f"Mend the row, quote ids that hold the delimiter, or set input.delimiter{more}"
            )
    return Rows([fields.column(index) for index in wanted], fields.place)
