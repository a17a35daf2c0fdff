"""A table with a row for each node, such as its name, its weight and its other attributes."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import from_numpy, to_numpy
from eigencut.config.input import Input
from eigencut.config.model import NodeTable as Settings
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.bipartite import on_side
from eigencut.readers.detect import TABLE_FORMATS, common_format
from eigencut.readers.joining import JoinedPart, check_any_match, join
from eigencut.readers.messages import warnings_without_settings, without_settings
from eigencut.readers.table import Rows, Table, counts_up, float_warning, total_warning
from eigencut.readers.tables import blocks, column_types, find_parts, id_column, open_by_node
from eigencut.readers.tables.blocks import Block, Row, Tasks
from eigencut.readers.text.sniffing import TableKind
from eigencut.readers.values import Place, is_number
from eigencut.store.columns import Column

_REMEDY = "Save it as UTF-8 CSV with a header and a column named id"


class NodeTable(NamedTuple):
    # Column i of a block holds `names[i]`: int64, float64, bool or string, and null where empty.
    blocks: list[Block]
    names: list[str]
    id_column: int | str  # its name, or its number from 0 if it has none
    place: Place  # the file and line of a row, for messages
    warnings: Sequence[str]


def read_node_table(path: str, wanted: int | str | None, tasks: Tasks) -> NodeTable:
    """`wanted` is the setting `nodes.id`: a name, a number from 0, or None to detect it."""
    warnings: list[str] = []
    files = find_parts(path, warnings)
    with without_settings(_REMEDY):
        kind = common_format(files, Input(path=path), "nodes")
        if kind not in TABLE_FORMATS:
            raise InputError(f"{files[0].place} ({kind}) is not a table of nodes. {_REMEDY}")
        reader = open_by_node(files, kind, _NODES, [wanted], lambda _: True, warnings)
        table, folders = reader.table, reader.description.get("folder_keys", ())
        columns = list(range(len(table.cells)))
        key = id_column(table, columns) if wanted is None else table.find("nodes.id", wanted)
        if wanted is None and key > 0 and known.plain(table.name(key)) not in known.NODES:
            warnings.append(f"Took {table.label(key)} for the nodes. Set nodes.id if it is not")
        others = [i for i in columns if i != key and not _only_numbers_rows(table, i)]
        names = _distinct_names(table, others)
        are_typed = [kind == "parquet" and name not in folders for name in names]
        survey = partial(_survey, are_typed, reader.estimated_rows)
        read, notes, place = blocks.read_blocks(reader, [key, *others], survey, tasks)
    outer = [*table.cells[key][:-1], notes[-1][0]]  # the first ids, and the last
    warnings += float_warning(outer) + total_warning(outer, "node")
    types = [
        column_types.choose([surveys[number] for _, surveys in notes], table, index, warnings)
        for number, index in enumerate(others)
    ]
    typed = [block.mapped(_typed, types) for block in read]
    reported = warnings_without_settings(warnings, _REMEDY)
    return NodeTable(typed, names, table.key(key), place, reported)


def _is_header(fields: Sequence[str]) -> bool:
    is_indexed = len(fields) > 1 and not fields[0] and all(fields[1:])  # as pandas writes
    is_named = known.first_named(fields, known.NODES) is not None and not is_number(fields[0])
    return is_indexed or is_named


def _has_header(rows: list[list[str]], place: str, warnings: list[str]) -> bool:
    """A header is the rule. Data starts with a number, or has cells that recur below it."""
    first, *body = rows
    body = [row for row in body if row != first]
    if first[1:] and counts_up(first, 0) and not all(c.isdigit() for row in body for c in row):
        return True  # pandas numbers the columns that have no names
    if any(name and name == cell for row in body for name, cell in zip(first, row, strict=False)):
        return False
    # Years name columns too, which shows only where the ids are numbers.
    has_numeric_ids = bool(body) and all(is_number(row[0]) for row in body[:20])
    return not is_number(first[0]) and (has_numeric_ids or not any(map(is_number, first)))


_NODES = TableKind("nodes", _is_header, _has_header, reads_all=True)


def _survey(are_typed: list[bool], total: int, batches: list[Rows]) -> tuple[pa.Table, Any]:
    """A block of cells, with its last id and what each column could be."""
    ids, columns, surveys = blocks.ids_in(batches), {}, []
    for number, is_typed in enumerate(are_typed):
        chunks = [rows.columns[number + 1] for rows in batches]
        columns[str(number)], survey = column_types.survey(chunks, is_typed, total)
        surveys.append(survey)
    return blocks.id_table(ids, **columns), (str(ids[-1]), surveys)


def _typed(table: pa.Table, types: list[str]) -> pa.Table:
    for number, kind in enumerate(types):
        cells = blocks.column(table, str(number))
        table = table.set_column(number, str(number), column_types.converted(cells, kind))
    return table


def _only_numbers_rows(table: Table, index: int) -> bool:
    is_unnamed = table.names is not None and known.is_unnamed(table.names[index])
    return is_unnamed and (counts_up(table.cells[index], 0, 1) or not any(table.cells[index]))


def _distinct_names(table: Table, columns: list[int]) -> list[str]:
    """A column without a name of its own gets its number from 0."""
    names = list(map(table.name, columns))
    return [
        name if name and name not in names[:position] else f"{name or 'column'}_{index}"
        for position, (index, name) in enumerate(zip(columns, names, strict=True))
    ]


def each_once(read: NodeTable, nodes: int, tasks: Tasks) -> list[Block]:
    """The partitions to join."""

    def complaint(first: Row, again: Row) -> str:
        return (
            f"{read.place(again['row'])}: node {str(again['id'])[:60]!r} already has a row, at "
            f"{read.place(first['row'])}. Keep one of them, or set nodes.id to another column"
        )

    return blocks.distinct(read.blocks, tasks, complaint, nodes)


class JoinedNodes(NamedTuple):
    parts: list[JoinedPart]
    statistics: dict[str, Any]
    warnings: list[str]
    path: str
    ids: Column
    place_of_row: Place

    def place(self, node: int) -> str:
        """Names the row of a node."""
        part = next(part for part in self.parts if node < part.stop)
        if (row := int(part.values("row")[node - part.start])) >= 0:
            return self.place_of_row(row)
        return f"{self.path} has no row for node {str(self.ids.read(node, node + 1)[0])[:60]!r}"


def attributes(part: JoinedPart, names: list[str]) -> pa.Table:
    """In the order of the nodes, with nulls for one that has no row."""
    table, places = part.load()
    taken = pc.if_else(pc.less(taken := from_numpy(places), 0), None, taken)
    return pa.table({name: table[number].take(taken) for number, name in enumerate(names)})


def join_nodes(settings: Settings, ids: Column, nodes: int, tasks: Tasks) -> JoinedNodes:
    path = settings.path
    assert path is not None
    read = read_node_table(path, settings.id, tasks)
    partitions = each_once(read, nodes, tasks)
    for key in ("name", "weight", "fixed"):
        if (name := getattr(settings, key)) and name not in read.names:
            listed = ", ".join(map(repr, read.names[:20])) or "none"
            raise InputError(
                f"nodes.{key}: {path} has no column {name!r}. Beside the ids it has {listed}."
            )
    if settings.side:
        partitions = [block.mapped(_on_side, settings.side) for block in partitions]
    found = join(partitions, ids, nodes, tasks, path, "nodes")
    check_any_match(found, path, "nodes")
    _check_constraints(read, found.unknown, settings, tasks)
    warnings, matched = list(read.warnings), found.matched
    if matched < min(nodes, found.rows):
        warnings.append(
            f"{nodes - matched:,} nodes have no row in {path}, and {found.rows - matched:,} of its "
            "rows are of no node. Check that both spell their ids alike."
        )
    counts = {"rows": found.rows, "matched": matched, "without_row": nodes - matched}
    statistics = {**counts, "id": read.id_column, "columns": read.names}
    return JoinedNodes(found.parts, statistics, warnings, path, ids, read.place)


def _on_side(table: pa.Table, side: str) -> pa.Table:
    ids = on_side(blocks.column(table, "id"), side).cast(pa.large_string())
    return table.set_column(table.column_names.index("id"), "id", ids)


def _check_constraints(
    read: NodeTable, unknown: list[Block], settings: Settings, tasks: Tasks
) -> None:
    """Weights and fixed clusters must be numbers, and those of nodes in the graph."""
    names = list(filter(None, (settings.weight, settings.fixed)))
    for name in names:
        if any(faults := tasks.map(_no_number, read.blocks, read.names.index(name), name)):
            _, row, fault = min(filter(None, faults))
            raise InputError(f"{read.place(row)}: {fault}. Mend it.")
    fixed = read.names.index(settings.fixed) if settings.fixed and not settings.weight else None
    if names and any(needed := tasks.map(_first_needed, unknown, fixed)):
        row, node = min(filter(None, needed))
        raise InputError(
            f"{read.place(row)}: node {node[:60]!r} is not in the graph. Remove the row, or check "
            "that both spell their ids alike."
        )


def _no_number(table: pa.Table, number: int, name: str) -> tuple[int, int, str] | None:
    """A priority, a row and a message, so that the least of all blocks' faults is reported."""
    if (cells := table[number]).type != pa.string():
        return None
    for row, cell in zip(blocks.integers(table, "row").tolist(), cells.to_pylist(), strict=True):
        if cell and not is_number(cell):
            return 0, row, f"{name} is {cell[:60]!r}, which is no number"
    try:
        as_numbers(cells)
    except pa.ArrowException:
        return 1, 0, f"the column {name!r} does not hold plain numbers"
    return None


def _first_needed(table: pa.Table, fixed: int | None) -> tuple[int, str] | None:
    """The row and id of the first fixed node, or of the first node if `fixed` is None."""
    rows = range(len(table)) if fixed is None else np.flatnonzero(as_numbers(table[fixed]) >= 0)
    return (table["row"][rows[0]].as_py(), str(table["id"][rows[0]])) if len(rows) else None


def as_numbers(cells: pa.ChunkedArray) -> np.ndarray:
    """With NaN for null."""
    values = cells.cast(pa.float64(), safe=False).fill_null(np.nan)
    return to_numpy(values.combine_chunks(), np.float64)
