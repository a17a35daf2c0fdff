"""Filters that turn other dialects into plain delimited rows, a line at a time."""

import ast
import json
import re
from functools import partial

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.names import is_edge_header
from eigencut.readers.text.delimiters import DELIMITERS
from eigencut.readers.text.lines import Chunk, count_lines
from eigencut.readers.text.source import TextSource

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
            lines[number] = _row(_SHAPES[shape].fullmatch(line))
        except (SyntaxError, ValueError):
            raise InputError(
                f"{chunk.place(number)}: {line[:60]!r} is not a tuple like the other rows. "
                "Mend the row"
            ) from None
    return "\n".join(lines).encode()


def _row(match: re.Match[str] | None) -> str:
    if match is None:
        raise ValueError
    fields = re.findall(_FIELD, ",".join(match.groups()) + ")")
    return ",".join('"{}"'.format(_value(field.strip()).replace('"', '""')) for field in fields)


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
        raise InputError(
            f"{chunk.place(count_lines(stray.string[: stray.start()]))}: a tab inside a field, "
            f"with {separator.decode()!r} as the delimiter. Remove it, or set input.delimiter"
        )
    if b'"' not in data:
        return data.replace(separator, b"\t")
    mark = re.escape(separator)
    quoted_or_mark = rb'(?m)((?:^|(?<=%s))"(?:[^"\n]|"")*+")|%s' % (mark, mark)
    return re.sub(quoted_or_mark, lambda match: match[1] or b"\t", data)
