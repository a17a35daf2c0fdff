"""Edges from the chosen columns of any table."""

from collections.abc import Iterator
from dataclasses import dataclass

from eigencut.config.input import Input
from eigencut.readers.bipartite import two_sided
from eigencut.readers.edge_tables.columns import Columns
from eigencut.readers.edge_tables.ids import check_one_numbering
from eigencut.readers.edges import EdgeBatch, Reading
from eigencut.readers.sample import choose_decimal
from eigencut.readers.tables.reader import RowPart, TableReader, Wanted
from eigencut.readers.values import WeightRule


@dataclass(frozen=True)
class EdgeTablePart:
    rows: RowPart
    rule: WeightRule

    def batches(self) -> Iterator[EdgeBatch]:
        for columns, place, counts in self.rows.read():
            batch = self.rule.convert(columns, place)
            yield batch._replace(counts=(batch.counts or {}) | counts) if counts else batch


def plan_edges(
    reader: TableReader, columns: Columns, settings: Input, part_bytes: int, warnings: list[str]
) -> Reading:
    wanted = Wanted(columns[:2], [] if columns.weight is None else [columns.weight])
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
    parts = tuple(EdgeTablePart(rows, rule) for rows in reader.parts(wanted, part_bytes))
    weighted, entries = bool(wanted.numbers), reader.estimated_rows
    reading = Reading(parts, weighted, entries, None, description, tuple(warnings), True)
    return two_sided(reading) if settings.bipartite else reading
