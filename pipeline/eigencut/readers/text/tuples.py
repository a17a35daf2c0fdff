"""A printed tuple on each line, as Spark and Python save rows: `(1,2)`, `(('a', 'b'), 0.5)`."""

import ast
import json
import re
from functools import partial

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.names import is_edge_header
from eigencut.readers.text.lines import Chunk, Sample
from eigencut.readers.text.source import Rewriting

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


def is_tuple(line: str) -> bool:
    return any(shape.fullmatch(line) for shape in _SHAPES)


def without_brackets(sample: Sample, settings: Input, warnings: list[str]) -> Rewriting | None:
    lines = sample.data_lines()
    if settings.delimiter not in ("auto", ",") or not lines:
        return None
    has_header = settings.header is True or is_edge_header(re.findall(r"\w+", lines[0]))
    for index, shape in enumerate(_SHAPES):
        # A few rows that do not fit are faults, to be reported at their lines.
        fitting = shape.fullmatch(lines[0]) and sum(map(bool, map(shape.fullmatch, lines)))
        if fitting and 2 * fitting > len(lines):
            implied = {"delimiter": ",", "format": "edges", "header": has_header}
            return Rewriting(partial(_as_csv, index), implied, {"rows": "tuples"})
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
