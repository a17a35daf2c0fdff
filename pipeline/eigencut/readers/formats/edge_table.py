"""Edges from the chosen columns of any table, and the planners of Parquet and JSON Lines."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.arrow import strings, to_mask
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.bipartite import two_sided
from eigencut.readers.edge_columns import Columns, choose_columns, has_two_sides
from eigencut.readers.edges import EdgeBatch, Ids, LazyPart, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.lakes import folder_keys
from eigencut.readers.messages import IF_POINTS
from eigencut.readers.table import RowPart, Rows, Table, TableReader, Wanted, counts_up, overlap
from eigencut.readers.tables.records import Record, open_json_lines, open_parquet
from eigencut.readers.text.sniffing import EDGES
from eigencut.readers.values import WeightRule, decoded, is_empty, select, to_ids

_SHARD = re.compile(r".*(part|partition|bucket|shard|batch|chunk|split|hour|week|version)|dt|ds")
_SAMPLE_ROWS = 2000
_RELATION = re.compile(r" \(([^()]*)\)(?= )")


class EdgeTable(NamedTuple):
    reader: TableReader
    settings: Input  # which name the ends
    nodes: int | None = None  # the column of ids in rows that have no ends, and list a node


def _edges(
    part: RowPart, rule: WeightRule, lists_nodes: bool, has_times: bool, drops_missing_ids: bool
) -> Iterator[EdgeBatch]:
    """The columns are source, target, and then any of a lone node's id, time and weight."""
    for rows in part.batches():
        rows, lone = _split_off_nodes(rows) if lists_nodes else (rows, None)
        if drops_missing_ids:
            source, target = map(_are_missing, rows.columns[:2])
            rows = rows.without(source | target, "missing_ids_dropped")
        columns = list(rows.columns)
        times = columns.pop(2) if has_times else None
        batch = rule.convert(columns, rows.place)
        if times is not None and len(batch.source) < len(times):  # Some had no weight.
            times = select(times, np.flatnonzero(~np.isnan(rule.read(columns[2], rows.place))))
        counts = (batch.counts or {}) | (rows.counts or {})
        yield batch._replace(counts=counts, lone=lone, times=times)


def _are_missing(ids: pa.Array) -> np.ndarray:
    ids = decoded(ids)
    return is_empty(ids) if ids.type == pa.string() else to_mask(ids.is_null(nan_is_null=True))


def _split_off_nodes(rows: Rows) -> tuple[Rows, Ids]:
    source, target, node = map(_are_missing, rows.columns[:3])
    is_node = source & target & ~node
    nodes, edges = (rows.select(np.flatnonzero(chosen)) for chosen in (is_node, ~is_node))
    del edges.columns[2]
    return edges, to_ids(nodes.columns[2], nodes.place)


def plan_edges(edges: EdgeTable, columns: Columns, part_bytes: int, warnings: list[str]) -> Reading:
    reader, settings, nodes = edges
    ids = columns[:2] if nodes is None else (*columns[:2], nodes)
    has_times = "time" in reader.description
    weights = [] if columns.weight is None else [columns.weight]
    wanted = Wanted([*ids, -1] if has_times else ids, weights)  # -1 is the hidden column
    decimal = reader.table.decimal_mark(wanted.numbers, settings.decimal)
    rule = WeightRule(settings.missing_weights, decimal)
    bipartite = settings.bipartite or has_two_sides(reader.table, columns, warnings)
    roles = columns._asdict().items()
    description = {
        **reader.description,
        **{role: None if index is None else reader.table.key(index) for role, index in roles},
        **({"decimal": decimal} if reader.table.delimiter else {}),
        "bipartite": False,
    }
    options = rule, nodes is not None, has_times, settings.missing_ids == "drop"
    parts = tuple(LazyPart(_edges, rows, *options) for rows in reader.parts(wanted, part_bytes))
    weighted, entries = bool(wanted.numbers), reader.estimated_rows
    reading = Reading(parts, weighted, entries, None, description, tuple(warnings), True)
    return two_sided(reading) if bipartite else reading


def choose_keys(table: Table, settings: Input, warnings: list[str]) -> Columns:
    names, place = table.names or [], table.place
    if len(names) < 2:
        raise InputError(f"{place}: the JSON has no edges with a source and a target. Check it")
    is_named = known.endpoints(names) is not None
    # The order of an object's keys means little, so it decides only among a few.
    is_ordered = len(names) <= 3 or names[:2] == ["0", "1"] or known.are_paired(*names[:2])
    if not (is_named or is_ordered) and (settings.source is None or settings.target is None):
        raise InputError(
            f"{place}: cannot tell the ends of an edge among the JSON keys "
            f"{', '.join(names[:20])[:200]}. Set input.source and input.target"
        )
    judged = replace(table, names=None) if counts_up(names, 0) else table
    return _choose_beside_lists(judged, settings, warnings)


def _choose_beside_lists(table: Table, settings: Input, warnings: list[str]) -> Columns:
    """A column of lists, beside no columns that are named as ends, is likely an embedding."""
    columns = choose_columns(table, settings, warnings)
    if table.lists and not known.endpoints(table.names or []):
        if chosen := [index for index in table.lists if index in columns]:
            raise InputError(
                f"{table.place}: {table.label(chosen[0])} holds lists, where one node or weight "
                f"should be. {IF_POINTS}. Else save a row for each edge, or set input.source and "
                "input.target"
            )
        if settings.source is None:
            warnings.append(f"Ignored the lists in {table.label(table.lists[0])}. {IF_POINTS}")
    return columns


def plan_parquet(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    warnings: list[str] = []
    edges = as_edge_table(open_parquet(files, EDGES), files, settings, warnings)
    columns = _choose_beside_lists(edges.reader.table, edges.settings, warnings)
    return plan_edges(edges, columns, part_bytes, warnings)


def plan_json_lines(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    reader, warnings = open_json_lines(files, settings, EDGES, is_apoc_node), list[str]()
    edges = as_edge_table(reader, files, settings, warnings)
    columns = choose_keys(edges.reader.table, edges.settings, warnings)
    return plan_edges(edges, columns, part_bytes, warnings)


def as_edge_table(
    reader: TableReader, files: Sequence[InputFile], settings: Input, warnings: list[str]
) -> EdgeTable:
    """Adds columns from folders' names, and finds the ends in APOC's and Cytoscape's exports."""
    reader = _with_edge_keys(reader, files, settings, warnings)
    if settings.time:  # The times are hidden, since they could pass for an end or a weight.
        time = reader.table.find("input.time", settings.time)
        description = reader.description | {"time": reader.table.key(time)}
        reader = reader.hiding(time)._replace(description=description)
        roles = {key: getattr(settings, key) for key in ("source", "target", "weight")}
        moved = {key: to - (to > time) for key, to in roles.items() if isinstance(to, int)}
        settings = settings.model_copy(update=moved)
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


def _with_edge_keys(
    reader: TableReader, files: Sequence[InputFile], settings: Input, warnings: list[str]
) -> TableReader:
    """Only ends and weights become columns, since another key could be mistaken for a weight."""
    names = reader.table.names or []
    keys = reader.table.new_columns(folder_keys(files))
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
        for key in varying:
            if not ends and key not in used:
                warnings += _check_not_an_end(reader.table, key, keys[key])
    return reader.with_folder_keys({key: keys[key] for key in used})


def _free_columns(table: Table) -> list[int]:
    names = map(table.name, range(len(table.cells)))
    return [i for i, name in enumerate(names) if not (known.is_weight(name) or known.is_time(name))]


def _check_not_an_end(table: Table, key: str, values: list[str]) -> list[str]:
    free = _free_columns(table)
    if len(free) > 1:
        pair = [str(table.key(index)) if table.names else "" for index in free[:2]]
        is_shard = known.is_time(key) or _SHARD.fullmatch(known.plain(key))
        if is_shard or known.are_paired(*pair) or known.are_two_kinds(*pair):
            return []
    doubt = (
        f"the parts keep {key!r} in their folders' names, which may be one end of each edge. Set "
        "input.source and input.target, which may name it"
    )
    if len(free) < 2 or known.is_end(key) or overlap(values, table.cells[free[0]]):
        raise InputError(f"input.path: {doubt}")
    return [] if overlap(*(table.cells[i] for i in free[:2])) > 0.1 else [f"T{doubt[1:]}"]


def is_apoc_node(record: Record) -> bool:
    return record.get("type") == "node" and "id" in record and "start.id" not in record


def _with_ends(settings: Input, source: int, target: int) -> Input:
    is_told = settings.source is not None or settings.target is not None
    return settings if is_told else settings.model_copy(update={"source": source, "target": target})


def _without_nodes(reader: TableReader, source: int) -> TableReader:
    """APOC lists the nodes first, with their properties before `_start`. The sample has neither."""
    table, cells = reader.table, list[list[str]]()
    parts = reader.parts(Wanted(range(source, len(table.cells))), 2**22)
    for rows in (rows for part in parts for rows in part.batches()):
        if len(edges := np.flatnonzero(~_are_missing(rows.columns[0]))[:_SAMPLE_ROWS]):
            cells = rows.select(edges).spelt()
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
    reader = reader.with_columns(cells, inputs, [_split_names] * len(reader.files))
    return EdgeTable(reader, _with_ends(settings, len(names), len(names) + 1))


def _ends(name: str, relation: str) -> tuple[str, str] | None:
    """The ends may have brackets of their own."""
    marks = list(_RELATION.finditer(name))
    marks = [mark for mark in marks if len(marks) == 1 or mark[1] == relation]
    return (name[: marks[0].start()], name[marks[0].end() + 1 :]) if len(marks) == 1 else None


def _split_names(rows: Rows) -> list[pa.Array]:
    names, relations = rows.spelt()
    ends = list(map(_ends, names, relations))
    if None in ends:
        row = ends.index(None)
        raise InputError(
            f"{rows.place(row)}: {names[row][:60]!r} is not like 'A (interacts with) B', so it has "
            "no ends. Mend it, or export the network as SIF or GraphML"
        )
    return [strings([pair[side] for pair in ends if pair]) for side in (0, 1)]
