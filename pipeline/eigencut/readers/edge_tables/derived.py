"""Columns of an edge table that the file does not hold as such.

They are keys in the names of its folders, and the ends in exports of Neo4j's APOC and Cytoscape.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.files import InputFile
from eigencut.readers.lakes import folder_keys
from eigencut.readers.sample import Table, overlap, spell
from eigencut.readers.tables.json_lines import Record
from eigencut.readers.tables.reader import (
    RowPart,
    Splitter,
    TableReader,
    Wanted,
    with_columns,
    with_folder_keys,
)
from eigencut.readers.text.fields import Rows
from eigencut.readers.values import as_text, is_empty

_SHARE = re.compile(r".*(part|partition|bucket|shard|batch|chunk|split|hour|week|version)|dt|ds")
TIME = -1  # stands for the column of `input.time`
_SAMPLE_ROWS = 2000
_RELATION = re.compile(r" \(([^()]*)\)(?= )")


def with_edge_keys(
    reader: TableReader, files: Sequence[InputFile], settings: Input, warnings: list[str]
) -> TableReader:
    """Only ends and weights become columns, since another key could be mistaken for a weight."""
    names = reader.table.names or []
    own = set(map(known.plain, names))
    keys = {
        key: values for key, values in folder_keys(files).items() if known.plain(key) not in own
    }
    varying = [key for key, values in keys.items() if len(set(values)) > 1]
    roles = {known.plain(str(key)) for key in (settings.source, settings.target, settings.weight)}
    used = [key for key in keys if known.plain(key) in roles]
    if settings.weight is None:
        used += filter(known.is_weight, varying)
    if (settings.source is None or settings.target is None) and not known.endpoints(names):
        # A key that never varies may belong to a folder above the table.
        every = [*names, *(varying if len(_free_columns(reader.table)) > 1 else keys)]
        ends = [every[index] for index in known.endpoints(every) or () if index >= len(names)]
        used += ends
        for key in varying if not ends else ():
            if key not in used:
                warnings += _check_not_an_end(reader.table, key, keys[key])
    return with_folder_keys(reader, {key: keys[key] for key in used})


def _free_columns(table: Table) -> list[int]:
    names = table.names or [""] * len(table.cells)
    return [i for i, name in enumerate(names) if not (known.is_weight(name) or known.is_time(name))]


def _check_not_an_end(table: Table, key: str, values: list[str]) -> list[str]:
    free = _free_columns(table)
    if len(free) > 1:
        pair = [str(table.key(index)) if table.names else "" for index in free[:2]]
        is_share = known.is_time(key) or _SHARE.fullmatch(known.plain(key))
        if is_share or known.are_paired(*pair) or known.are_two_kinds(*pair):
            return []
    doubt = (
        f"the parts keep {key!r} in their folders' names, which may be one end of each edge. Set "
        "input.source and input.target, which may name it"
    )
    if len(free) < 2 or known.is_end(key) or overlap(values, table.cells[free[0]]):
        raise InputError(f"input.path: {doubt}")
    return [] if overlap(*(table.cells[i] for i in free[:2])) > 0.1 else [f"T{doubt[1:]}"]


class EdgeTable(NamedTuple):
    reader: TableReader
    settings: Input  # which name the ends
    nodes: int | None = None  # the column of ids in rows that have no ends, and list a node


def is_apoc_node(record: Record) -> bool:
    return record.get("type") == "node" and "id" in record and "start.id" not in record


def as_edge_table(reader: TableReader, settings: Input) -> EdgeTable:
    """Any other table is left as it is, but for its column of times."""
    if settings.time:
        reader, settings = _without_time(reader, settings)
    names = reader.table.names or []
    bare = [name.partition(":")[0] for name in names]  # APOC may add types
    if {"_id", "_start", "_end"} <= {*bare}:
        node, source, target = map(bare.index, ("_id", "_start", "_end"))
        return EdgeTable(_without_nodes(reader, source), _with_ends(settings, source, target), node)
    if {"id", "type", "start.id", "end.id"} <= {*names}:
        node, source, target = map(names.index, ("id", "start.id", "end.id"))
        return EdgeTable(reader, _with_ends(settings, source, target), node)
    if settings.source is None and settings.target is None and not known.endpoints(names):
        return _with_split_names(reader, settings)
    return EdgeTable(reader, settings)


def _without_time(reader: TableReader, settings: Input) -> tuple[TableReader, Input]:
    """The sample loses that column, so it passes for no end or weight. Parts read it as TIME."""
    table = reader.table
    time = table.find("input.time", str(settings.time))
    others = [index for index in range(len(table.cells)) if index != time]
    places = [*others, time]

    def split(own: Splitter, wanted: Wanted, part_bytes: int) -> Sequence[RowPart]:
        exact, numbers = ([places[index] for index in columns] for columns in wanted[:2])
        return own(Wanted(exact, numbers, wanted.row_bytes), part_bytes)

    roles = {key: getattr(settings, key) for key in ("source", "target", "weight")}
    moved = {key: to - (to > time) for key, to in roles.items() if isinstance(to, int)}
    return reader._replace(
        table=replace(
            table,
            names=table.names and [table.names[index] for index in others],
            cells=[table.cells[index] for index in others],
            lists=tuple(index - (index > time) for index in table.lists),
            texts=tuple(index - (index > time) for index in table.texts if index != time),
        ),
        files=[partial(split, own) for own in reader.files],
        description=reader.description | {"time": table.key(time)},
    ), settings.model_copy(update=moved)


def _with_ends(settings: Input, source: int, target: int) -> Input:
    is_told = settings.source is not None or settings.target is not None
    return settings if is_told else settings.model_copy(update={"source": source, "target": target})


def _without_nodes(reader: TableReader, source: int) -> TableReader:
    """APOC lists the nodes first, with their properties before `_start`. The sample has neither."""
    table, cells = reader.table, list[list[str]]()
    parts = reader.parts(Wanted(range(source, len(table.cells))), 2**22)
    for rows in (rows for part in parts for rows in part.batches()):
        if len(edges := np.flatnonzero(~is_empty(as_text(rows.columns[0])))[:_SAMPLE_ROWS]):
            cells = [[*map(spell, column.to_pylist())] for column in rows.select(edges).columns]
            break
    if not cells:
        raise InputError(f"{table.place} lists only nodes. Export their relationships too")
    names = [""] * source + (table.names or [])[source:]
    cells = [[""] * len(cells[0])] * source + cells
    return reader._replace(table=replace(table, names=names, cells=cells))


def _with_split_names(reader: TableReader, settings: Input) -> EdgeTable:
    """Cytoscape's table of edges has the ends only in names such as `A (interacts with) B`."""
    table, names = reader.table, reader.table.names or []
    name = known.first_named(names, ("sharedname", "name"))
    relation = known.first_named(names, ("sharedinteraction", "interaction"))
    if name is None or (relation is None and "SUID" not in names):
        return EdgeTable(reader, settings)
    inputs = [name, name if relation is None else relation]
    sample = [_ends(*row) for row in zip(*(table.cells[index] for index in inputs), strict=True)]
    found = [ends for ends in sample if ends]
    if 2 * len(found) <= len(sample):
        return EdgeTable(reader, settings)
    cells = {
        f"{word} of {names[name]}": [ends[side] if ends else "" for ends in sample]
        for side, word in enumerate(("start", "end"))
    }
    reader = with_columns(reader, cells, inputs, [_split_names] * len(reader.files))
    return EdgeTable(reader, _with_ends(settings, len(names), len(names) + 1))


def _ends(name: str, relation: str) -> tuple[str, str] | None:
    """The ends may have brackets of their own."""
    marks = list(_RELATION.finditer(name))
    marks = [mark for mark in marks if len(marks) == 1 or mark[1] == relation]
    return (name[: marks[0].start()], name[marks[0].end() + 1 :]) if len(marks) == 1 else None


def _split_names(rows: Rows) -> list[pa.Array]:
    names, relations = ([*map(spell, column.to_pylist())] for column in rows.columns)
    ends = list(map(_ends, names, relations))
    if None in ends:
        row = ends.index(None)
        raise InputError(
            f"{rows.place(row)}: {names[row][:60]!r} is not like 'A (interacts with) B', so it has "
            "no ends. Mend it, or export the network as SIF or GraphML"
        )
    return [strings([pair[side] for pair in ends if pair]) for side in (0, 1)]
