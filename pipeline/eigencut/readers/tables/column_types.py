"""The type of a whole column, from a survey of each of its blocks."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import strings
from eigencut.errors import InputError
from eigencut.readers.table import Table, spell
from eigencut.readers.values import BRACKETS, MISSING_WORDS, Numbers, as_text, decoded, is_number

_JUDGED_VALUES = 2000
# As numbers, postcodes and telephone numbers would lose a leading 0 or +, and long keys digits.
_CODE = r"^(0\d|\+\d{7,}$|-?\d{19,}$)"
_AMOUNT = re.compile(r"[-+(\u2212$€£¥ ]*\d[\d.,'\xa0\u202f]*( \d{3}[\d.,]*)*[-) %$€£]*")
_PATTERNS = {"bool": "(?i)^(true|false)$", "int64": r"^-?\d+$"}


class Survey(NamedTuple):
    # The types that hold all its values: bool, int64, digits for integers that only text holds,
    # and for floats their decimal mark. None if it has no values.
    fits: set[str] | None
    # The rest is known only of text.
    judged: Sequence[str] = ()
    has_codes: bool = False
    odd: str | None = None  # the first value that is no number


def survey(chunks: Sequence[pa.Array], is_typed: bool, rows: int) -> tuple[pa.Array, Survey]:
    """The column of one block, in a table of about so many rows, and its survey.

    `is_typed` is for a format with types of its own.
    """
    if not is_typed:
        cells = pa.concat_arrays(list(map(_as_cells, chunks)))
        share = min(2 * len(cells) / max(rows, 1), 1)  # of the sample, which the driver gathers
        values = cells.filter(pc.invert(_is_missing(cells)))
        return cells, _survey_text(values, math.ceil(share * _JUDGED_VALUES))
    column, fits = pa.concat_arrays(list(map(decoded, chunks))), set()
    if column.type == pa.bool_():
        fits = {"bool"}
    elif pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        fits = {"."}
    elif pa.types.is_integer(column.type):
        fits = {"digits", "."} | ({"int64"} if (pc.max(column).as_py() or 0) < 2**63 else set())
    # Dates, lists and the like become text.
    found = Survey(fits if column.null_count < len(column) else None)
    return column if fits else _as_cells(column), found


def _survey_text(values: pa.StringArray, most: int) -> Survey:
    if not len(values):
        return Survey(None)
    judged = _spread(values, most)  # It is tested first, which is quick where the answer is no.
    both = judged, values
    fits = {kind for kind, form in _PATTERNS.items() if all(_all_match(v, form) for v in both)}
    fits |= {mark for mark in ".," if "int64" in fits or all(_are_floats(v, mark) for v in both)}
    odd = None if fits & {*".,"} else next((v for v in map(str, values) if not is_number(v)), None)
    has_codes = bool(pc.match_substring_regex(values, _CODE).true_count)
    return Survey(fits, judged.to_pylist(), has_codes, odd)


def choose(surveys: Sequence[Survey], table: Table, index: int, warnings: list[str]) -> str:
    """A type for `converted`. `NA` and its like are null among numbers, and words among words."""
    known = [each.fits for each in surveys if each.fits is not None]
    fits = set.intersection(*known) if known else set()
    if not (judged := _spread([value for each in surveys for value in each.judged])):
        return next((kind for kind in ("bool", "int64", "digits", ".") if kind in fits), "text")
    if "bool" in fits:
        return "bool"
    is_numeric = 2 * sum(is_number(v) or bool(_AMOUNT.fullmatch(v)) for v in judged) > len(judged)
    if not is_numeric or any(each.has_codes for each in surveys):
        return "text"
    if "int64" in fits:
        return "int64"
    with suppress(InputError):
        if (mark := replace(table, cells=[judged]).decimal_mark([0], "auto")) in fits:
            return mark
    odd = next((each.odd for each in surveys if each.odd), max(judged, key=len))
    warnings.append(
        f"Read {table.label(index)} of {table.place} as text, because of {odd[:40]!r}. If it "
        "holds numbers, save them bare, with a decimal point and no grouping"
    )
    return "text"


def converted(column: pa.Array, kind: str) -> pa.Array:
    if kind in ("text", "digits"):
        return pc.if_else(pc.equal(cells := _as_cells(column), ""), None, cells)
    if kind in ".,":
        return pa.array(values := _floats(column, kind), mask=np.isnan(values))
    if column.type == pa.string():
        column = pc.if_else(_is_missing(column), None, column)
    return column.cast(kind)


def _spread(values: pa.Array, most: int = _JUDGED_VALUES) -> pa.Array:
    """A sample from all over the column, since a table may be sorted."""
    return values[:: len(values) // most + 1]


def _is_missing(cells: pa.StringArray) -> pa.BooleanArray:
    return pc.is_in(pc.utf8_lower(cells), strings(MISSING_WORDS))


def _all_match(values: pa.StringArray, pattern: str) -> bool:
    return not pc.match_substring_regex(values, pattern).false_count


def _floats(column: pa.Array, mark: str) -> np.ndarray:
    return Numbers(mark, spellings=(BRACKETS,)).read(column, str)


def _are_floats(values: pa.StringArray, mark: str) -> bool:
    try:
        _floats(values, mark)
    except InputError:
        return False
    return True


def _as_cells(column: pa.Array) -> pa.StringArray:
    is_plain = column.type == pa.string() or pa.types.is_primitive(column.type)
    return as_text(column) if is_plain else strings([*map(spell, column.to_pylist())])
