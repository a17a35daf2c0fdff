"""Delimited edge lists, in one file or many."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from eigencut.arrow import to_mask
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edges import EdgeBatch, Reading
from eigencut.readers.tables.columns import Columns, choose_columns
from eigencut.readers.tables.ids import (
    check_last_row,
    check_no_split_brackets,
    check_one_numbering,
    has_two_id_spaces,
    id_warnings,
)
from eigencut.readers.tables.siblings import same_columns, sibling_layout
from eigencut.readers.tables.weights import choose_decimal
from eigencut.readers.text.fields import Dialect, Rows, read_rows
from eigencut.readers.text.lines import Text, chunk_size
from eigencut.readers.text.text_table import TextTable
from eigencut.readers.values import WeightRule, first_with, on_side, select, to_floats, to_ids

_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+([a-z]+)\s*$")


@dataclass(frozen=True)
class EdgeListPart:
    text: Text
    dialect: Dialect
    columns: Columns
    header: tuple[str, ...]  # the names of those columns, to know a header when it comes again
    decimal: str
    rule: WeightRule
    bipartite: bool
    chunk_bytes: int

    def batches(self) -> Iterator[EdgeBatch]:
        rows = None
        for rows in read_rows(self.text, self.dialect, self.columns.wanted, self.chunk_bytes):
            yield self._convert(rows)
        if rows and self.text.stop is None:
            check_last_row(rows)

    def _convert(self, rows: Rows) -> EdgeBatch:
        source = to_ids(rows.columns[0], rows.place)
        if not isinstance(source, np.ndarray) and (without := self._without_headers(rows)):
            batch = self._convert(without)
            repeats = {"repeated_headers": len(source) - len(without.columns[0])}
            return batch._replace(counts=(batch.counts or {}) | repeats)
        target = to_ids(rows.columns[1], rows.place)
        _check_single_lines(rows)
        if self.bipartite:
            source, target = on_side(source, "left"), on_side(target, "right")
        weight = None
        if self.columns.weight is not None:
            weight = to_floats(rows.columns[2], rows.place, self.decimal)
        return self.rule.batch(source, target, weight, rows.place)

    def _without_headers(self, rows: Rows) -> Rows | None:
        """The rows less the headers of files that were joined end to end, if there are any."""
        if not self.header:
            return None
        repeats = to_mask(pc.starts_with(rows.columns[0], self.header[0])).copy()
        for column, name in zip(rows.columns, self.header, strict=True):
            if repeats.any():
                repeats &= to_mask(pc.match_substring_regex(column, f"^{re.escape(name)}$"))
        if not repeats.any():
            return None
        kept = np.flatnonzero(~repeats)
        return Rows([select(c, kept) for c in rows.columns], lambda row: rows.place(int(kept[row])))


def _check_single_lines(rows: Rows) -> None:
    for column in rows.columns[:2]:
        if (row := first_with(column, "\n")) is not None:
            raise InputError(
                f"{rows.place(row)}: a quoted id runs over several lines. Look for a stray quote"
            )


def plan_edge_list(
    layout: TextTable, texts: Sequence[Text], settings: Input, part_bytes: int, warnings: list[str]
) -> Reading:
    """Read every text as `layout` reads the one that was sampled."""
    table, dialect = layout.table, layout.dialect
    konect = _KONECT.match(layout.sample.lines[0]) if layout.sample.lines else None
    if konect:
        settings = _konect_settings(settings, konect[1], konect[2], dialect.width)
    columns = choose_columns(table, settings, warnings)
    check_no_split_brackets(table, columns)
    decimal = "."
    if columns.weight is not None:
        cells = table.cells[columns.weight]
        decimal = choose_decimal(table.place, cells, dialect.delimiter, settings.decimal)
    bipartite = settings.bipartite or has_two_id_spaces(table, columns)
    if not bipartite:
        check_one_numbering(table, columns, warnings)
    warnings += id_warnings(layout, columns)
    first = EdgeListPart(
        layout.body, dialect, columns, (), decimal, WeightRule(settings.missing_weights),
        bipartite, chunk_size(part_bytes),
    )  # fmt: skip
    parts: list[EdgeListPart] = []
    entries = 0
    for text in texts:
        is_model = text.file == layout.sample.text.file
        own = layout if is_model else sibling_layout(text, layout, settings.header)
        warnings += own.warnings
        wanted = same_columns(columns, layout, own)
        names = None if own.names_are_doubtful else own.names
        header = tuple(names[index] for index in wanted.wanted) if names else ()
        ranges = [own.body] if _may_span_lines(own, wanted) else own.body.split(part_bytes)
        parts += [replace(first, text=piece, columns=wanted, header=header) for piece in ranges]
        entries += own.sample.estimate_lines()
    description = {
        "format": "edges",
        **layout.describe(),
        **columns.describe(layout.names),
        "decimal": decimal,
        "bipartite": bipartite,
    }
    weighted, is_open = columns.weight is not None, not (bipartite or konect)
    return Reading(tuple(parts), weighted, entries, None, description, may_be_two_sided=is_open)


def _may_span_lines(layout: TextTable, columns: Columns) -> bool:
    """Quoted free text may hold line ends, and then a line start need not be a row start."""
    is_quoted = any('"' in line for line in layout.sample.lines[layout.first_line :])
    return is_quoted and layout.dialect.width > len(columns.wanted)


def _konect_settings(settings: Input, structure: str, weights: str, width: int) -> Input:
    """KONECT fixes the columns: source, target, then weight or multiplicity, then time."""
    implied: dict[str, object] = {"bipartite": settings.bipartite or structure == "bip"}
    if settings.source is None and settings.target is None:
        implied |= {"source": 0, "target": 1}
    if settings.weight is None:
        implied["weight"] = 2 if width > 2 and weights != "unweighted" else "none"
    return settings.model_copy(update=implied)
