"""Adjacency and correlation matrices written out as a table, with or without labels."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.bipartite import two_sided
from eigencut.readers.edge_columns import (
    WIDEST_EDGE_LIST,
    has_two_ends,
    likely_ends,
    surely_lists_edges,
)
from eigencut.readers.edges import EdgeBatch, Ids, Reading
from eigencut.readers.formats import check_shape, stored_entries, uses_values
from eigencut.readers.messages import IF_ADJACENCY, IF_POINTS, IF_TWO_SIDED
from eigencut.readers.table import counts_up, is_unique
from eigencut.readers.text.fields import Dialect, Fields, split_fields
from eigencut.readers.text.layout import TextTable, detect_table
from eigencut.readers.text.lines import Sample, Text, chunk_size
from eigencut.readers.text.sniffing import EDGES
from eigencut.readers.values import WeightRule, is_integer, is_number, non_missing, select, to_ids

_REMEDY = "If this is an edge list, set input.format to edges"


def matrix_layout(sample: Sample, dialect: Dialect, settings: Input) -> TextTable | None:
    """The layout of a matrix, if `input.format` says so or an edge list is implausible."""
    if settings.format == "edges" or settings.source is not None or settings.target is not None:
        return None
    labelled = detect_table(sample, dialect, True, EDGES)
    names, rows = labelled.names or [], labelled.rows
    is_forced = settings.format == "matrix"
    if rows and settings.header is not False and has_square_labels(labelled):
        return labelled
    if not rows or (known.is_edge_header(names) and not known.are_series(names) and not is_forced):
        return None
    has_spare_row = len(rows) == len(names) or not sample.complete
    has_header = not all(map(is_number, names)) and not _is_first_row(names)
    has_header = has_header or (counts_up(names, 0, 1) and has_spare_row)
    has_header = has_header or _is_row_of_ids(labelled)
    if settings.header != "auto":
        has_header = settings.header
    if settings.bipartite and has_header and _is_incidence_table(labelled):
        return labelled
    if has_header and not (is_forced or settings.bipartite) and len(rows) > len(names) > 1:
        table = labelled.table  # It is no square, so it is judged as a DataFrame is.
        if surely_lists_edges(table, likely_ends(table, False), False):
            return None
    layout = labelled if has_header else detect_table(sample, dialect, False, EDGES)
    return layout if is_forced or _is_matrix(layout) else None


def _is_row_of_ids(layout: TextTable) -> bool:
    """Whether a first row of distinct integers, in any order, is one too many for a square."""
    names = layout.names or []
    is_distinct = len(set(names)) == len(names) > WIDEST_EDGE_LIST and all(map(is_integer, names))
    if not is_distinct or layout.sample.complete:
        return is_distinct and len(layout.rows) == len(names)
    return max(map(int, names)) <= len(names) and len(set(layout.rows[0])) < len(names)


def _is_first_row(cells: list[str]) -> bool:
    """Numbers with gaps are data, unless the one gap is the corner above the row labels."""
    return all(map(is_number, non_missing(cells))) and not counts_up(cells[1:], 0, 1)


def has_square_labels(layout: TextTable) -> bool:
    names, labels = layout.names or [], [row[0] for row in layout.rows]
    if len(names) < 3 or len(set(labels)) < len(labels) or is_number(names[0]):
        return False
    # pandas heads an edge list that has no names with ",0,1" too, but it has more rows.
    is_short = layout.sample.complete and len(labels) < len(names) - 1 and bool(names[0])
    return set(labels) <= set(names[1:]) and not is_short and _is_numeric(layout.rows, 1)


def _is_numeric(rows: list[list[str]], first_column: int) -> bool:
    cells = non_missing([cell for row in rows[:20] for cell in row[first_column:][:200]])
    return sum(map(is_number, cells)) > 0.7 * len(cells)


def _is_incidence_table(layout: TextTable) -> bool:
    """A row for each of one kind of thing, with zeros where an edge list would have its targets."""
    labels, second = layout.table.cells[:2] if layout.dialect.width > 3 else ([], [])
    is_sparse = 5 * sum(cell in ("0", "0.0") for cell in second) >= max(len(second), 1)
    return is_sparse and is_unique(labels) and _is_numeric(layout.rows, 1)


def _is_matrix(layout: TextTable) -> bool:
    rows, width = layout.rows, layout.dialect.width
    if width < 3 or not _is_numeric(rows, 1 if layout.names else 0) or has_two_ends(layout.table):
        return False
    if layout.names and not layout.names[0] and not any(is_number(row[0]) for row in rows):
        return True  # an edge list's unnamed index would be numbers
    is_binary = {cell for row in rows for cell in row[1:]} <= {"0", "1"}
    if width > WIDEST_EDGE_LIST or (width > 3 and is_binary):
        return True
    if len(rows) != width:
        return False
    is_symmetric = all(rows[i][j] == rows[j][i] for i in range(width) for j in range(i))
    diagonal = {rows[i][i] for i in range(width)}
    if len(diagonal) == 1 and (is_symmetric or width > 3 or diagonal <= {"0", "0.0"}):
        return True
    if is_symmetric or width > 4:
        raise InputError(
            f"{layout.sample.text.file.place}: a table of {width} x {width} numbers may be a "
            "matrix or an edge list. Set input.format to matrix or edges"
        )
    return False


@dataclass(frozen=True)
class DenseTablePart:
    text: Text
    dialect: Dialect
    labels: tuple[str, ...] | None
    has_row_labels: bool
    bipartite: bool
    weighted: bool
    rule: WeightRule
    chunk_bytes: int
    remedy: str  # for a table that proves not to be square

    @property
    def nodes(self) -> int:
        """The number of columns that are nodes."""
        return self.dialect.width - self.has_row_labels

    def ids(self) -> Ids:
        if self.labels is None:
            return np.arange(self.nodes)
        return to_ids(strings(self.labels), lambda _: f"{self.text.file.place}, header")

    def batches(self) -> Iterator[EdgeBatch]:
        unseen = {label: index for index, label in enumerate(self.labels or ())}
        count = 0
        for chunk in self.text.chunks(self.chunk_bytes):
            fields = split_fields(chunk, self.dialect)
            rows = np.arange(count, count + len(fields.lines))
            count += len(rows)
            if count > self.nodes and not self.bipartite:
                continue  # only counting, for the message
            self._check_widths(fields)
            if self.has_row_labels and not self.bipartite:
                rows = self._rows_by_label(fields, unseen)
            yield self._convert(fields, rows)
        check_shape(self.text.file, (count, self.nodes), self.bipartite, self.remedy)

    def _check_widths(self, fields: Fields) -> None:
        width = self.dialect.width
        for row, (start, count) in enumerate(zip(fields.starts, fields.counts, strict=True)):
            if count < width or any(fields.cells[start:][width:count].to_pylist()):
                raise InputError(
                    f"{fields.place(row)}: {count} fields, where the rows of this matrix "
                    f"have {width}. Mend the row. {_REMEDY}"
                )

    def _rows_by_label(self, fields: Fields, unseen: dict[str, int]) -> np.ndarray:
        rows = []
        for row, label in enumerate(fields.column(0).to_pylist()):
            if label not in unseen:
                raise InputError(
                    f"{fields.place(row)}: row {label!r} is repeated or has no column. A "
                    f"square matrix has the same labels on its rows and columns. {IF_POINTS}. "
                    f"{IF_TWO_SIDED}. {_REMEDY}"
                )
            rows.append(unseen.pop(label))
        return np.array(rows, np.int64)

    def _convert(self, fields: Fields, rows: np.ndarray) -> EdgeBatch:
        if self.bipartite:
            row_ids = to_ids(fields.column(0), fields.place) if self.has_row_labels else rows
        else:
            row_ids = select(self.ids(), rows)
        columns = np.tile(np.arange(self.nodes), len(rows))
        rows = np.repeat(rows, self.nodes)
        cells = np.repeat(fields.starts, self.nodes) + self.has_row_labels + columns
        texts, place = fields.take(cells)
        values = self.rule.read(texts, place)
        kept = stored_entries(values, rows, columns, self.bipartite)
        source, target = select(row_ids, kept // self.nodes), select(self.ids(), columns[kept])
        batch = self.rule.batch(source, target, values[kept], lambda entry: place(kept[entry]))
        batch = batch._replace(lone=row_ids if self.bipartite else None)
        return batch if self.weighted else batch._replace(weight=None)


def _remedy(layout: TextTable) -> str:
    may_be_nodes = all(is_unique(row) and all(map(is_integer, row)) for row in layout.rows[-3:])
    return f"{IF_ADJACENCY}. {_REMEDY}" if may_be_nodes and not layout.names else _REMEDY


def _starts_with_ids(layout: TextTable) -> bool:
    """Whether a named first column of integers tells the rows apart, as a pivot table's does."""
    labels = [row[0] for row in layout.rows]
    if not layout.names or not is_unique(labels) or not all(map(is_integer, labels)):
        return False
    corner, *names = layout.names
    is_named_so = known.is_category(corner) or known.first_named([corner], known.NODES) == 0
    is_sorted = len(labels) >= 5 and labels == sorted(labels, key=int)
    return is_named_so or is_sorted or (all(map(is_number, names)) and not is_number(corner))


def plan_dense_table(
    layout: TextTable, settings: Input, part_bytes: int, warnings: list[str]
) -> Reading:
    file, names, dialect = layout.sample.text.file, layout.names, layout.dialect
    has_row_labels = bool(names) and (
        has_square_labels(layout)
        or not (names or [""])[0]
        or not any(is_number(row[0]) for row in layout.rows)
        or (settings.bipartite and _starts_with_ids(layout))
    )
    labels = tuple(names[has_row_labels:]) if names else None
    if labels and len(set(labels)) < len(labels):
        raise InputError(f"{file.place}: the matrix has a label twice in its header. Rename one")
    decimal = layout.table.decimal_mark(range(has_row_labels, dialect.width), settings.decimal)
    weighted = uses_values(file, settings, has_sides=True)
    rule, size = WeightRule(settings.missing_weights, decimal), chunk_size(part_bytes) // 2
    shape = dialect, labels, has_row_labels, settings.bipartite
    part = DenseTablePart(layout.body, *shape, weighted, rule, size, _remedy(layout))
    if layout.sample.complete and len(layout.rows) < part.nodes < 1000:
        check_shape(file, (len(layout.rows), part.nodes), settings.bipartite, part.remedy)
    description = {"format": "matrix", **layout.describe(), "decimal": decimal}
    rows = layout.sample.estimate_lines()
    entries = part.nodes * (rows if settings.bipartite else min(part.nodes, rows))
    reading = Reading((part,), weighted, entries, part.ids(), description)
    if not settings.bipartite:
        return reading
    if settings.format == "auto" and not has_row_labels:
        warnings.append(
            "Took the table for a matrix, with a node for each row and for each column. Set "
            "input.format to matrix to confirm it, or to edges"
        )
    return two_sided(reading, range(0), part.ids())
