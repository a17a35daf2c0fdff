"""Whole columns as integers, floats, booleans or text, with null for an empty cell."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import strings
from eigencut.errors import InputError
from eigencut.readers.sample import Table, choose_decimal, spell
from eigencut.readers.values import (
    BRACKETS,
    MISSING_WORDS,
    Numbers,
    as_text,
    decoded,
    is_number,
)

_JUDGED_VALUES = 2000
# As numbers, a postcode or a telephone number would lose its start, and a long key its end.
_CODE = r"^(0\d|\+\d{7,}$|-?\d{19,}$)"
_AMOUNT = re.compile(r"[-+(\u2212$€£¥ ]*\d[\d.,'\xa0\u202f]*( \d{3}[\d.,]*)*[-) %$€£]*")


def with_plain_type(chunks: Sequence[pa.Array]) -> pa.Array:
    """For a format with types of its own. Dates, lists and the like become text."""
    chunks = [decoded(chunk) for chunk in chunks]
    kinds = {chunk.type for chunk in chunks if chunk.null_count < len(chunk)}
    if kinds == {pa.bool_()}:
        return _joined(chunks, pa.bool_())
    if kinds and all(pa.types.is_integer(kind) for kind in kinds):
        try:
            return _joined(chunks, pa.int64())
        except pa.ArrowInvalid:  # beyond 2^63
            return _null_where_empty(_as_cells(chunks))
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal
    if kinds and all(any(test(kind) for test in tests) for kind in kinds):
        return _floats(np.concatenate([Numbers().read(chunk, str) for chunk in chunks]))
    return _null_where_empty(_as_cells(chunks))


def with_inferred_type(
    chunks: Sequence[pa.Array], table: Table, index: int, warnings: list[str]
) -> pa.Array:
    """For a column of text. `NA` and its like are null among numbers, and words among words."""
    cells = _as_cells(chunks)
    is_missing = pc.is_in(pc.utf8_lower(cells), strings(MISSING_WORDS))
    values = cells.filter(pc.invert(is_missing))
    # Spread over the column, since a table may be sorted.
    judged = values[:: len(values) // _JUDGED_VALUES + 1].to_pylist()
    if judged and all(value.lower() in ("true", "false") for value in judged):
        if _all_match(values, "(?i)^(true|false)$"):
            return pc.if_else(is_missing, None, pc.equal(pc.utf8_lower(cells), "true"))
    elif 2 * sum(is_number(v) or bool(_AMOUNT.fullmatch(v)) for v in judged) > len(judged):
        if pc.match_substring_regex(values, _CODE).true_count:
            return _null_where_empty(cells)
        if _all_match(values, r"^-?\d+$"):
            return pc.if_else(is_missing, None, cells).cast(pa.int64())
        with suppress(InputError):
            decimal = choose_decimal(replace(table, cells=[judged]), [0], "auto")
            return _floats(Numbers(decimal, spellings=(BRACKETS,)).read(cells, str))
        odd = next((v for v in values.to_pylist() if not is_number(v)), max(judged, key=len))
        warnings.append(
            f"Read {table.label(index)} of {table.place} as text, because of {odd[:40]!r}. If it "
            "holds numbers, save them bare, with a decimal point and no grouping"
        )
    return _null_where_empty(cells)


def _all_match(values: pa.StringArray, pattern: str) -> bool:
    return not pc.match_substring_regex(values, pattern).false_count


def _joined(chunks: Sequence[pa.Array], kind: pa.DataType) -> pa.Array:
    return pa.concat_arrays([chunk.cast(kind) for chunk in chunks])


def _floats(values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=np.isnan(values))


def _as_cells(chunks: Sequence[pa.Array]) -> pa.StringArray:
    def cells(chunk: pa.Array) -> pa.StringArray:
        is_plain = chunk.type == pa.string() or pa.types.is_primitive(chunk.type)
        return as_text(chunk) if is_plain else strings([*map(spell, chunk.to_pylist())])

    return pa.concat_arrays(list(map(cells, chunks)))


def _null_where_empty(cells: pa.StringArray) -> pa.Array:
    return pc.if_else(pc.equal(cells, ""), None, cells)
