"""Edges from the chosen columns of any table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eigencut.readers.bipartite import two_sided
from eigencut.readers.edge_tables.columns import Columns
from eigencut.readers.edge_tables.exports import EdgeTable
from eigencut.readers.edge_tables.ids import check_one_numbering
from eigencut.readers.edges import EdgeBatch, Ids, Reading
from eigencut.readers.sample import choose_decimal
from eigencut.readers.tables.reader import RowPart, Wanted
from eigencut.readers.text.fields import Rows
from eigencut.readers.values import WeightRule, as_text, is_empty, to_ids


@dataclass(frozen=True)
class EdgeTablePart:
    rows: RowPart
    rule: WeightRule
    lists_nodes: bool  # then the third column has the id of a row without ends

    def batches(self) -> Iterator[EdgeBatch]:
        for rows in self.rows.read():
            rows, lone = _without_nodes(rows) if self.lists_nodes else (rows, None)
            batch = self.rule.convert(rows.columns, rows.place)
            yield batch._replace(counts=(batch.counts or {}) | (rows.counts or {}), lone=lone)


def _without_nodes(rows: Rows) -> tuple[Rows, Ids]:
    source, target, node = (is_empty(as_text(column)) for column in rows.columns[:3])
    is_node = source & target & ~node
    nodes, edges = (rows.select(np.flatnonzero(chosen)) for chosen in (is_node, ~is_node))
    del edges.columns[2]
    return edges, to_ids(nodes.columns[2], nodes.place)


def plan_edges(edges: EdgeTable, columns: Columns, part_bytes: int, warnings: list[str]) -> Reading:
    reader, settings, nodes = edges
    ids = columns[:2] if nodes is None else (*columns[:2], nodes)
    wanted = Wanted(ids, [] if columns.weight is None else [columns.weight])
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
    parts = tuple(
        EdgeTablePart(rows, rule, nodes is not None) for rows in reader.parts(wanted, part_bytes)
    )
    weighted, entries = bool(wanted.numbers), reader.estimated_rows
    reading = Reading(parts, weighted, entries, None, description, tuple(warnings), True)
    return two_sided(reading) if settings.bipartite else reading
