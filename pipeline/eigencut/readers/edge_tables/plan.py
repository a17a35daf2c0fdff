"""Edges from the chosen columns of any table, and the planners of Parquet and JSON Lines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from eigencut.arrow import to_mask
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.bipartite import two_sided
from eigencut.readers.edge_tables.columns import Columns, check_one_numbering, choose_columns
from eigencut.readers.edge_tables.derived import (
    TIME,
    EdgeTable,
    as_edge_table,
    is_apoc_node,
    with_edge_keys,
)
from eigencut.readers.edges import EdgeBatch, Ids, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.messages import IF_POINTS
from eigencut.readers.sample import Table, choose_decimal, counts_up
from eigencut.readers.tables.json_lines import open_json_lines
from eigencut.readers.tables.reader import RowPart, Wanted
from eigencut.readers.text.fields import Rows
from eigencut.readers.text.sniffing import EDGES
from eigencut.readers.values import Numbers, WeightRule, as_text, decoded, is_empty, select, to_ids


@dataclass(frozen=True)
class EdgeTablePart:
    rows: RowPart
    rule: WeightRule
    lists_nodes: bool  # then the third column has the id of a row without ends
    has_times: bool  # in the column after the ids
    drops_missing_ids: bool

    def batches(self) -> Iterator[EdgeBatch]:
        for rows in self.rows.batches():
            rows, lone = _without_nodes(rows) if self.lists_nodes else (rows, None)
            rows = _with_both_ids(rows) if self.drops_missing_ids else rows
            columns = list(rows.columns)
            times = columns.pop(2) if self.has_times else None
            batch = self.rule.convert(columns, rows.place)
            if times is not None and len(batch.source) < len(times):  # Some had no weight.
                weights = Numbers(self.rule.decimal).read(columns[2], rows.place)
                times = select(times, np.flatnonzero(~np.isnan(weights)))
            counts = (batch.counts or {}) | (rows.counts or {})
            yield batch._replace(counts=counts, lone=lone, times=times)


def _with_both_ids(rows: Rows) -> Rows:
    source, target = (
        is_empty(ids) if ids.type == pa.string() else to_mask(ids.is_null(nan_is_null=True))
        for ids in map(decoded, rows.columns[:2])
    )
    if not (dropped := int(np.count_nonzero(source | target))):
        return rows
    counts = (rows.counts or {}) | {"missing_ids_dropped": dropped}
    return rows.select(np.flatnonzero(~(source | target)))._replace(counts=counts)


def _without_nodes(rows: Rows) -> tuple[Rows, Ids]:
    source, target, node = (is_empty(as_text(column)) for column in rows.columns[:3])
    is_node = source & target & ~node
    nodes, edges = (rows.select(np.flatnonzero(chosen)) for chosen in (is_node, ~is_node))
    del edges.columns[2]
    return edges, to_ids(nodes.columns[2], nodes.place)


def plan_edges(edges: EdgeTable, columns: Columns, part_bytes: int, warnings: list[str]) -> Reading:
    reader, settings, nodes = edges
    ids = columns[:2] if nodes is None else (*columns[:2], nodes)
    has_times = "time" in reader.description
    wanted = Wanted([*ids, *[TIME] * has_times], [] if columns.weight is None else [columns.weight])
    rule = WeightRule(
        settings.missing_weights, choose_decimal(reader.table, wanted.numbers, settings.decimal)
    )
    if not settings.bipartite:
        check_one_numbering(reader.table, columns, warnings)
    roles = columns._asdict().items()
    description = {
        **reader.description,
        **{role: None if index is None else reader.table.key(index) for role, index in roles},
        **({"decimal": rule.decimal} if reader.table.delimiter else {}),
        "bipartite": False,
    }
    options = nodes is not None, has_times, settings.missing_ids == "drop"
    parts = tuple(EdgeTablePart(rows, rule, *options) for rows in reader.parts(wanted, part_bytes))
    weighted, entries = bool(wanted.numbers), reader.estimated_rows
    reading = Reading(parts, weighted, entries, None, description, tuple(warnings), True)
    return two_sided(reading) if settings.bipartite else reading


def choose_keys(table: Table, settings: Input, warnings: list[str]) -> Columns:
    names, place = table.names or [], table.place
    if len(names) < 2:
        raise InputError(f"{place}: the JSON has no edges with a source and a target. Check it")
    is_named = known.endpoints(names) is not None
    # The order of an object's keys means little, so it decides only among a few.
    has_ends = (
        is_named or len(names) <= 3 or names[:2] == ["0", "1"] or known.are_paired(*names[:2])
    )
    if not has_ends and (settings.source is None or settings.target is None):
        raise InputError(
            f"{place}: cannot tell the ends of an edge among the JSON keys "
            f"{', '.join(names[:20])[:200]}. Set input.source and input.target"
        )
    judged = replace(table, names=None) if counts_up(names, 0) else table
    columns = choose_columns(judged, settings, warnings)
    if not is_named and set(columns) & set(table.lists):
        raise InputError(
            f"{place}: a JSON list stands where one node or weight should. Save a record for each "
            f"edge. {IF_POINTS}"
        )
    return columns


def plan_parquet(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    from eigencut.readers.tables.parquet import open_parquet  # which is slow to import

    warnings: list[str] = []
    reader = with_edge_keys(open_parquet(files, EDGES), files, settings, warnings)
    edges = as_edge_table(reader, settings)
    table, settings = edges.reader.table, edges.settings
    # A column of lists, beside no columns that are named as ends, is likely an embedding.
    if table.lists and settings.source is None and not known.endpoints(table.names or []):
        label = table.label(table.lists[0])
        if table.lists[0] < 2:
            raise InputError(
                f"{table.place}: {label} holds lists, which are no node ids. {IF_POINTS}. Else "
                "save a row for each edge, or set input.source and input.target"
            )
        warnings.append(f"Ignored the lists in {label}. {IF_POINTS}")
    return plan_edges(edges, choose_columns(table, settings, warnings), part_bytes, warnings)


def plan_json_lines(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    reader, warnings = open_json_lines(files, settings, EDGES, is_apoc_node), list[str]()
    edges = as_edge_table(with_edge_keys(reader, files, settings, warnings), settings)
    columns = choose_keys(edges.reader.table, edges.settings, warnings)
    return plan_edges(edges, columns, part_bytes, warnings)
