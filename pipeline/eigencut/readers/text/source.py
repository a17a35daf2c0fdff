"""The parts of a text or workbook, opened as the settings say, with a sample of the first.

Sheets, tuples and unusual delimiters are turned into plain delimited rows, a line at a time.
"""

from __future__ import annotations

import ast
import csv
import io
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple
from warnings import catch_warnings

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.content import choose_variable, open_binary
from eigencut.readers.files import InputFile
from eigencut.readers.names import is_edge_header
from eigencut.readers.table import spell
from eigencut.readers.text.lines import MAX_LINE_BYTES, Chunk, Filter, Sample, Text, open_text
from eigencut.readers.text.sniffing import DELIMITERS

_STRING = r"""u?'(?:[^'\\]|\\.)*+'|u?"(?:[^"\\]|\\.)*+\""""
# Scala prints text bare, with whatever brackets it holds: (Alien (film),Heat).
_BARE = r"[^,()\[\]{}\s](?:[^,()\[\]{}]|\([^,()]*\)|\[[^,\[\]]*\])*+"
_FIELD = rf" *(?:(?:{_STRING}) *(?=[,)\]])|{_BARE})"
_FIELDS = rf"{_FIELD}(?:,{_FIELD})*"
_SHAPES = tuple(
    re.compile(rf"\s*{shape},?\s*")
    for shape in (
        rf"(?:Edge)?\(({_FIELD},{_FIELDS})\)",
        rf"\[({_FIELD},{_FIELDS})\]",
        rf"\(\(({_FIELD},{_FIELD})\),({_FIELDS})\)",
        rf"\(({_FIELD}), *\(({_FIELD},{_FIELD})\)\)",
    )
)
_NUMPY_SCALAR = re.compile(r"np\.(?:u?int|float)\d+\((.*)\)")
# Flat tuples whose values need no care become CSV by a translation of bytes.
_PLAIN = rb""" *+(?:'[^'"\\()\n]++'|[^,()\[\]{}'"#%\n]++)"""
_PLAIN_ROWS = re.compile(rb"(?:\(%s(?:,%s)++\)\n)*+" % (_PLAIN, _PLAIN))
_QUOTES = bytes.maketrans(b"'", b'"')
_CANDIDATE = re.compile(r"\x01|<SEP>|-{1,2}>|[:|;,~^#@$*=>!]{2,5}")


class TextSource(NamedTuple):
    texts: Sequence[Text]
    sample: Sample
    settings: Input  # the user's, changed to read the filtered text
    description: dict[str, Any]  # what to report in place of those changes

    def filtered(self, change: Filter, implied: dict[str, Any], shown: dict) -> TextSource:
        """`implied` are the settings that read the filter's rows, and `shown` describes it."""
        texts = [replace(text, filter=change) for text in self.texts]
        settings = self.settings.model_copy(update=implied)
        return TextSource(texts, _first_sample(texts), settings, shown)


def _first_sample(texts: Sequence[Text]) -> Sample:
    """The sample of the first part that has more than a header, or else of the longest."""
    best, most = None, -1
    for text in texts:
        sample = text.sample()
        if (rows := sum(line.strip()[:1] not in "#%" for line in sample.lines)) > 1:
            return sample
        if rows > most:
            best, most = sample, rows
    assert best is not None
    return best


def open_source(
    files: Sequence[InputFile],
    settings: Input,
    warnings: list[str],
    are_sheets: bool = False,
    max_line_bytes: int = MAX_LINE_BYTES,
) -> TextSource:
    if are_sheets:
        texts: list[Text] = [_open_sheet(f, settings.variable, settings.skip_lines) for f in files]
        settings = settings.model_copy(update={"delimiter": ","})
    else:
        texts = [open_text(file, settings.encoding, settings.skip_lines) for file in files]
    footer = 0 if settings.skip_footer == "auto" else settings.skip_footer
    texts = [replace(text, footer=footer, max_line_bytes=max_line_bytes) for text in texts]
    warnings += [warning for text in texts for warning in text.warnings][:1]
    return TextSource(texts, _first_sample(texts), settings, {})


@dataclass(frozen=True)
class Sheet(Text):
    name: str = ""

    def place(self, line: int) -> str:
        return f"{self.file.place}, sheet {self.name}, row {line + 1}"

    def split(self, part_bytes: int) -> list[Text]:
        return [self]

    def blocks(self, size: int) -> Iterator[bytes]:
        with _workbook(self.file) as workbook:
            sheet, lines, width = workbook[self.name], io.StringIO(), 0
            margin = min((row[0] for row in _filled_columns(sheet) if row), default=0)
            for row in _rows(sheet):
                cells = [spell(value) for value in row[margin:]]
                width = max(width, len(cells))
                csv.writer(lines, lineterminator="\n").writerow(cells + [""] * (width - len(cells)))
                if lines.tell() >= size:
                    yield lines.getvalue().encode()
                    lines = io.StringIO()
            if lines.tell():
                yield lines.getvalue().encode()


def _open_sheet(file: InputFile, wanted: str | None, skip: int) -> Sheet:
    with _workbook(file) as workbook:
        names = [sheet.title for sheet in workbook.worksheets]
        tables = [n for n in names if any(len(row) > 1 for row in _filled_columns(workbook[n]))]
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


def _filled_columns(sheet: Any) -> Iterator[list[int]]:
    """For each of the first rows."""
    for row in itertools.islice(_rows(sheet), 1000):
        yield [index for index, value in enumerate(row) if value is not None]


def is_tuple(line: str) -> bool:
    return any(shape.fullmatch(line) for shape in _SHAPES)


def without_brackets(source: TextSource) -> TextSource | None:
    """A tuple on each line, as Spark and Python print rows: `(1,2)`, `(('a', 'b'), 0.5)`."""
    lines, settings = source.sample.data_lines(), source.settings
    if settings.delimiter not in ("auto", ",") or not lines:
        return None
    has_header = settings.header is True or is_edge_header(re.findall(r"\w+", lines[0]))
    for index, shape in enumerate(_SHAPES):
        # A few rows that do not fit are faults, to be reported at their lines.
        fitting = shape.fullmatch(lines[0]) and sum(map(bool, map(shape.fullmatch, lines)))
        if fitting and 2 * fitting > len(lines):
            implied = {"delimiter": ",", "format": "edges", "header": has_header}
            return source.filtered(partial(_as_csv, index), implied, {"rows": "tuples"})
    return None


def _as_csv(shape: int, chunk: Chunk) -> bytes:
    if _PLAIN_ROWS.fullmatch(chunk.data):
        return chunk.data.translate(_QUOTES, b"()")
    lines = chunk.data.decode().split("\n")
    for number, line in enumerate(lines):
        if line.strip()[:1] in "#%":
            continue
        try:
            if not (match := _SHAPES[shape].fullmatch(line)):
                raise ValueError
            values = (_value(f.strip()) for f in re.findall(_FIELD, ",".join(match.groups()) + ")"))
            lines[number] = ",".join('"{}"'.format(value.replace('"', '""')) for value in values)
        except (SyntaxError, ValueError):
            raise InputError(
                f"{chunk.place(number)}: {line[:60]!r} is not a tuple like the other rows. "
                "Mend the row"
            ) from None
    return "\n".join(lines).encode()


def _value(field: str) -> str:
    if not re.fullmatch(_STRING, field):
        scalar = _NUMPY_SCALAR.fullmatch(field)
        return scalar[1] if scalar else field
    if "\\" not in field:
        return field.removeprefix("u")[1:-1]
    # Only a single string literal is evaluated. JSON alone writes surrogate pairs.
    text = json.loads(field) if field[0] == '"' and "\\u" in field else ast.literal_eval(field)
    return " ".join(text.encode().decode().splitlines())


def with_tabs(source: TextSource) -> TextSource | None:
    """Delimiters that a CSV parser does not take: `::`, `||`, `<SEP>` and Hive's Ctrl-A."""
    _, sample, settings, _ = source
    separator: str | None = settings.delimiter
    if separator == "auto":
        separator = _detect_separator(sample.data_lines(), settings)
    elif separator in ("tab", "space") or len(settings.delimiter) == 1:
        return None
    if separator is None:
        return None
    change = partial(_with_tabs, separator.encode())
    return source.filtered(change, {"delimiter": "tab"}, {"delimiter": separator})


def _detect_separator(lines: list[str], settings: Input) -> str | None:
    """A run of marks that every line has equally often, where no usual delimiter does as well."""
    for separator in dict.fromkeys(_CANDIDATE.findall(lines[0][:1000]) if lines else ()):
        rows = [line.split(separator) for line in lines]
        if any(len(row) != len(rows[0]) or not (row[0] and row[1]) for row in rows):
            continue
        if f" {separator} " in lines[0] and len(rows[0]) == 2:
            continue  # an arrow, after which a weight may follow
        if isinstance(settings.target, int) and settings.target >= len(rows[0]):
            continue  # the user counts the empty columns between doubled delimiters
        if not any(_is_usual(["".join(row).strip() for row in rows], d) for d in DELIMITERS):
            return separator
        if len(rows[0]) > 2 and all(row[-1].strip()[:1].isdigit() for row in rows[1:]):
            return separator if _has_no_delimiters(rows) else None
    return None


def _is_usual(lines: list[str], delimiter: str) -> bool:
    if delimiter == " ":  # which names hold too, but not equally often
        counts = {len(line.split()) for line in lines}
        return len(counts) == 1 and counts != {1}
    return sum(delimiter in line for line in lines) > 0.9 * len(lines)


def _has_no_delimiters(rows: list[list[str]]) -> bool:
    """Whether no field holds a usual delimiter, but for blanks in those before the last."""
    cells = [cell for row in rows for cell in row]
    has_marks = any(d in cell for cell in cells for d in "\t;|,")
    return not has_marks and not any(" " in row[-1].strip() for row in rows)


def _with_tabs(separator: bytes, chunk: Chunk) -> bytes:
    data = chunk.data
    if b"\t" in data and (stray := re.search(rb"(?m)^[^#%\n].*\t", data.replace(separator, b" "))):
        line = stray.string.count(b"\n", 0, stray.start())
        raise InputError(
            f"{chunk.place(line)}: a tab inside a field, "
            f"with {separator.decode()!r} as the delimiter. Remove it, or set input.delimiter"
        )
    if b'"' not in data:
        return data.replace(separator, b"\t")
    mark = re.escape(separator)
    quoted_or_mark = rb'(?m)((?:^|(?<=%s))"(?:[^"\n]|"")*+")|%s' % (mark, mark)
    return re.sub(quoted_or_mark, lambda match: match[1] or b"\t", data)
