"""A table with a row for each node, such as its name, its weight and its other attributes."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.detect import TABLE_FORMATS, common_format
from eigencut.readers.edges import Ids
from eigencut.readers.messages import warnings_without_settings, without_settings
from eigencut.readers.sample import (
    Table,
    choose_decimal,
    counts_up,
    float_warning,
    spell,
    total_warning,
)
from eigencut.readers.tables.opening import find_parts, id_column, open_by_node
from eigencut.readers.tables.reader import TableReader
from eigencut.readers.text.headers import TableKind
from eigencut.readers.values import (
    BRACKETS,
    MISSING_WORDS,
    Numbers,
    Place,
    as_text,
    decoded,
    first_repeat,
    is_number,
    join_ids,
    to_ids,
)

_REMEDY = "Save it as UTF-8 CSV with a header and a column named id"
_JUDGED_VALUES = 2000
# As numbers, a postcode or a telephone number would lose its start, and a long key its end.
_CODE = r"^(0\d|\+\d{7,}$|-?\d{19,}$)"
_AMOUNT = re.compile(r"[-+(\u2212$€£¥ ]*\d[\d.,'\xa0\u202f]*( \d{3}[\d.,]*)*[-) %$€£]*")


class NodeTable(NamedTuple):
    ids: Ids  # of each row, all different, and spelt as those of edges are
    columns: pa.Table  # the others: int64, float64, bool or string, with null for an empty cell
    id_column: int | str  # its name, or its number from 0 if it has none
    place: Place  # the file and line of a row, for messages
    warnings: Sequence[str]


def read_node_table(path: str, id_column: int | str | None = None) -> NodeTable:
    """`id_column` is the setting `nodes.id`: a name, a number from 0, or None to detect it."""
    warnings: list[str] = []
    files = find_parts(path, warnings)
    with without_settings(_REMEDY):
        kind = common_format(files, Input(path=path), "nodes")
        if kind not in TABLE_FORMATS:
            raise InputError(f"{files[0].place} ({kind}) is not a table of nodes. {_REMEDY}")
        reader = open_by_node(files, kind, _NODES, [id_column], lambda _: True, warnings)
        found = _read(reader, _choose_id(reader.table, id_column, warnings), kind, warnings)
    return found._replace(warnings=warnings_without_settings(warnings, _REMEDY))


def _is_header(fields: Sequence[str]) -> bool:
    is_indexed = len(fields) > 1 and not fields[0] and all(fields[1:])  # as pandas writes
    is_named = known.first_named(fields, known.NODES) is not None and not is_number(fields[0])
    return is_indexed or is_named


def _has_header(rows: list[list[str]], place: str, warnings: list[str]) -> bool:
    """A header is the rule. Data starts with a number, or has cells that recur below it."""
    first, *body = rows
    body = [row for row in body if row != first]
    if first[1:] and counts_up(first, 0) and not _are_whole(body):
        return True  # pandas numbers the columns that have no names
    if any(name and name == cell for row in body for name, cell in zip(first, row, strict=False)):
        return False
    # Years name columns too, which shows only where the ids are numbers.
    has_numeric_ids = bool(body) and all(is_number(row[0]) for row in body[:20])
    return not is_number(first[0]) and (has_numeric_ids or not any(map(is_number, first)))


def _are_whole(rows: list[list[str]]) -> bool:
    return all(cell.isdigit() for row in rows for cell in row)


_NODES = TableKind("nodes", _is_header, _has_header, reads_all=True)


def _choose_id(table: Table, wanted: int | str | None, warnings: list[str]) -> int:
    if wanted is not None:
        return table.find("nodes.id", wanted)
    chosen = id_column(table, list(range(len(table.cells))))
    name = table.names[chosen] if table.names else ""
    if known.first_named([name], known.NODES) is None and chosen > 0:
        warnings.append(f"Took {table.label(chosen)} for the nodes. Set nodes.id if it is not")
    return chosen


def _read(reader: TableReader, key: int, kind: str, warnings: list[str]) -> NodeTable:
    table = reader.table
    others = [i for i in range(len(table.cells)) if i != key and not _only_numbers_rows(table, i)]
    batches, place = reader.whole([key, *others])
    ids = join_ids([to_ids(rows.columns[0], rows.place) for rows in batches])
    if repeat := first_repeat(ids):
        raise InputError(
            f"{place(repeat[1])}: node {str(ids[repeat[1]])[:60]!r} already has a row, at "
            f"{place(repeat[0])}. Keep one of them, or set nodes.id to another column"
        )
    outer = [*table.cells[key][:-1], str(ids[-1])]  # the first ids, and the last
    warnings += float_warning(outer) + total_warning(outer, "node")
    attributes = pa.table({"": as_text(ids)}).select([])  # which keeps the number of rows
    folders = reader.description.get("folder_keys", ())
    for index, name in _distinct_names(table, others).items():
        # Each column's cells are let go once converted, or a wide table would be held twice.
        chunks = [rows.columns.pop(1) for rows in batches]
        if kind == "parquet" and name not in folders:
            column = with_plain_type(chunks)
        else:
            column = with_inferred_type(chunks, table, index, warnings)
        attributes = attributes.append_column(name, column)
    return NodeTable(ids, attributes, table.key(key), place, ())


def _only_numbers_rows(table: Table, index: int) -> bool:
    is_unnamed = table.names is not None and known.is_unnamed(table.names[index])
    return is_unnamed and (counts_up(table.cells[index], 0, 1) or not any(table.cells[index]))


def _distinct_names(table: Table, columns: list[int]) -> dict[int, str]:
    """A column without a name of its own gets its number from 0."""
    names = [table.names[index] if table.names else "" for index in columns]
    return {
        index: name if name and name not in names[:position] else f"{name or 'column'}_{index}"
        for position, (index, name) in enumerate(zip(columns, names, strict=True))
    }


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
