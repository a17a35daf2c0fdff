"""Delimited edge lists, in one file or many."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from eigencut.config.model import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.columns import (
    Columns,
    choose_columns,
    choose_decimal,
    is_number,
    spelling_warnings,
)
from eigencut.readers.edges import EdgeBatch, Reading
from eigencut.readers.fields import Dialect, Rows, read_rows
from eigencut.readers.layout import DELIMITER_NAMES, Layout, detect_layout
from eigencut.readers.text import SAMPLE_BYTES, Sample, Text, chunk_size
from eigencut.readers.values import (
    WeightRule,
    first_with,
    on_side,
    select,
    to_floats,
    to_ids,
    to_mask,
)

_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+([a-z]+)\s*$")
_TRUTH_NAME = re.compile(r"truth|label|partition|cluster|communit|class|target|node", re.I)


@dataclass(frozen=True)
class EdgeListPart:
    text: Text
    dialect: Dialect
    columns: Columns
    header: tuple[str, str] | None  # the endpoints' names, to know a header when it comes again
    decimal: str
    rule: WeightRule
    bipartite: bool
    chunk_bytes: int

    def batches(self) -> Iterator[EdgeBatch]:
        for rows in read_rows(self.text, self.dialect, self.columns.wanted, self.chunk_bytes):
            yield self._convert(rows)

    def _convert(self, rows: Rows) -> EdgeBatch:
        source = to_ids(rows.columns[0], rows.place)
        if not isinstance(source, np.ndarray) and (without := self._without_headers(rows)):
            return self._convert(without)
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
        if self.header is None:
            return None
        repeats = to_mask(pc.starts_with(rows.columns[0], self.header[0])).copy()
        for column, name in zip(rows.columns, self.header, strict=False):
            if repeats.any():
                repeats &= to_mask(pc.match_substring_regex(column, rf"^\Q{name}\E$"))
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
    layout: Layout, texts: Sequence[Text], settings: Input, part_bytes: int, warnings: list[str]
) -> Reading:
    """Read every text as `layout` reads the one that was sampled."""
    table, dialect = layout.table, layout.dialect
    konect = _KONECT.match(layout.sample.lines[0]) if layout.sample.lines else None
    if konect:
        settings = _konect_settings(settings, konect[1], konect[2], dialect.width)
    columns = choose_columns(table, settings, warnings)
    decimal = "."
    if columns.weight is not None:
        cells = table.cells[columns.weight]
        decimal = choose_decimal(table.place, cells, dialect.delimiter, settings.decimal)
    warnings += spelling_warnings(table.cells[columns.source] + table.cells[columns.target])
    names, rule = layout.names, WeightRule(settings.missing_weights)
    # Short names such as u and v may well be a pair of nodes.
    header = None
    if names and min(len(names[columns.source]), len(names[columns.target])) > 1:
        header = names[columns.source], names[columns.target]
    first = EdgeListPart(
        layout.body, dialect, columns, header, decimal, rule, settings.bipartite,
        chunk_size(part_bytes),
    )  # fmt: skip
    parts: list[EdgeListPart] = []
    entries = 0
    for text in texts:
        own = layout
        if text.file != layout.sample.text.file:
            own = _sibling_layout(text.sample(SAMPLE_BYTES // 8), layout, settings)
            _check_not_truth(own, layout, warnings)
        if (
            own.rows
            or not own.sample.complete
            or '"' in "".join(own.sample.lines[own.first_line :])
        ):
            part = replace(first, columns=_same_columns(columns, layout, own))
            spans_lines = any("\n" in cell for row in own.rows for cell in row)
            ranges = [own.body] if spans_lines else own.body.split(part_bytes)
            parts += [replace(part, text=piece) for piece in ranges]
            entries += own.sample.estimate_lines()
    description = {
        "format": "edges",
        "delimiter": DELIMITER_NAMES.get(dialect.delimiter, dialect.delimiter),
        "header": names is not None,
        "encoding": layout.sample.text.encoding,
        "decimal": decimal,
        "bipartite": settings.bipartite,
        **columns.describe(names),
    }
    return Reading(tuple(parts), columns.weight is not None, entries, None, description)


def _konect_settings(settings: Input, structure: str, weights: str, width: int) -> Input:
    """KONECT fixes the columns: source, target, then weight or multiplicity, then time."""
    implied: dict[str, object] = {"bipartite": settings.bipartite or structure == "bip"}
    if settings.source is None and settings.target is None:
        implied |= {"source": 0, "target": 1}
    if settings.weight is None:
        implied["weight"] = 2 if width > 2 and weights != "unweighted" else "none"
    return settings.model_copy(update=implied)


def _sibling_layout(sample: Sample, model: Layout, settings: Input) -> Layout:
    """Another part of the same table. It may lack the header, or order its columns otherwise."""
    expected = sorted(map(known.plain, model.names or []))

    def is_header(fields: Sequence[str]) -> bool:
        same = sorted(known.plain(f) for f in fields if f) == [name for name in expected if name]
        return same or known.endpoints(fields, short=False) is not None

    layout = detect_layout(sample, model.dialect, False, [], is_header)
    if not layout.rows:
        return layout
    top = layout.rows[0]
    numbers = [i for i, cells in enumerate(model.table.cells) if cells and is_number(cells[0])]
    is_words = bool(numbers) and not any(map(is_number, top)) and all(top)
    if settings.header is not False and (is_words or any(map(is_header, layout.rows[:12]))):
        named = detect_layout(sample, model.dialect, True, [], is_header)
        layout = named if is_words or is_header(named.names or []) else layout
    own = sorted(map(known.plain, layout.names or []))
    if layout.dialect.width != model.dialect.width or (own and own != expected):
        raise InputError(
            f"{sample.text.file.place} has {_columns(layout)}, but {model.sample.text.file.name} "
            f"has {_columns(model)}. Narrow input.path to the parts of one edge list"
        )
    return layout


def _columns(layout: Layout) -> str:
    count = layout.dialect.width
    return f"the columns {', '.join(layout.names)}" if layout.names else f"{count} unnamed columns"


def _same_columns(columns: Columns, model: Layout, layout: Layout) -> Columns:
    theirs, own = ([known.plain(name) for name in x.names or []] for x in (model, layout))
    if not own or own == theirs:
        return columns
    source, target, *weight = (own.index(theirs[index]) for index in columns.wanted)
    return Columns(source, target, weight[0] if weight else None)


def _check_not_truth(layout: Layout, model: Layout, warnings: list[str]) -> None:
    """A truth file can have as many columns as the edges. It lists each node once."""

    def gives_classes(other: Layout) -> bool:
        nodes, classes = (len(set(cells)) for cells in other.table.cells[:2])
        return nodes == len(other.rows) >= max(2 * classes, 6)

    if not layout.rows or layout.names or gives_classes(layout) == gives_classes(model):
        return
    suspect, other = (layout, model) if gives_classes(layout) else (model, layout)
    file = suspect.sample.text.file
    doubt = "looks like a list of nodes and classes, not edges. Leave it out of input.path"
    if set(_TRUTH_NAME.findall(file.name)) - set(_TRUTH_NAME.findall(other.sample.text.file.name)):
        raise InputError(f"{file.place} {doubt}")
    if not any(doubt in warning for warning in warnings):
        warnings.append(f"{file.name} {doubt} if it is")
