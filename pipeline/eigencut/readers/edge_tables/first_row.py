"""First rows of numbers that are shaped like an edge: a line of counts, or pandas' 0,1,2."""

import re
from dataclasses import replace

from eigencut.readers.sample import counts_up
from eigencut.readers.text.fields import SPACE, read_rows
from eigencut.readers.text.text_table import MAX_ROWS, Record, TextTable
from eigencut.readers.values import is_integer

_FLOAT = re.compile(r"-?\d+[.,e].*")
_ENOUGH_ROWS = 10  # for a pattern in a column to be no accident


def without_numbered_header(layout: TextTable, warnings: list[str]) -> TextTable:
    """pandas numbers the columns that have no names, and many a graph starts with the edge 0,1."""
    first, *rows = layout.rows
    is_numbered = counts_up(first, 0) and len(first) > 1
    if not is_numbered or len(rows) < _ENOUGH_ROWS or layout.dialect.delimiter == SPACE:
        return layout
    quoted = f"{','.join(first)} at the top of {layout.sample.text.file.name}"
    ids = {cell for row in rows for cell in row[:2]}
    has_floats = any(all(map(_FLOAT.fullmatch, column)) for column in zip(*rows, strict=True))
    is_whole = layout.sample.complete and len(layout.rows) < MAX_ROWS
    if has_floats or (is_whole and ids.isdisjoint(first[:2])):
        warnings.append(f"Took {quoted} for pandas' column numbers. Set input.header if not")
        return replace(_without_first_row(layout), names=first)
    # An edge 0,1 is plausible at the top of a sorted list, and changes nothing if it comes again.
    is_plausible = "0" in rows[0] or (rows[0][0] == "1" and "0" in ids) or first in rows
    if len(first) > 2 or not is_plausible:
        warnings.append(
            f"Took {quoted} for an edge. Set input.header to true if it numbers the columns"
        )
    return layout


def without_counts(layout: TextTable, warnings: list[str]) -> TextTable:
    """A first line "nodes edges", or "nodes nodes edges", is known by being true of the rest."""
    rows = layout.rows[1:]
    cells = [cell for cell in _first_record(layout)[1] if cell]
    if not rows or len(cells) < 2 or not all(map(is_integer, cells)) or len(set(cells[:-1])) > 1:
        return layout
    nodes, edges = int(cells[0]), int(cells[-1])
    ids = {cell for row in rows for cell in row[:2]}
    numbers = [int(cell) for cell in ids if is_integer(cell)]
    if len(ids) > nodes or (max(numbers, default=0) > nodes and len(ids) < nodes):
        return layout
    rest = _without_first_row(layout)
    # Each edge may be listed both ways.
    if 2 * edges < len(rows) or _count_rows(rest) not in (edges, 2 * edges):
        return layout
    quoted = f"{' '.join(cells)} at the top of {layout.sample.text.file.name}"
    if len(cells) == layout.dialect.width == 2 and edges <= nodes and numbers:
        warnings.append(
            f"Took {quoted} for an edge. Set input.skip_lines if it counts the nodes and edges"
        )
        return layout
    warnings.append(
        f"Took {quoted} for the counts of nodes and edges. Set input.header to false if it is "
        "an edge"
    )
    return rest


def _first_record(layout: TextTable) -> Record:
    """The first row in full, and its line counted from the layout's first."""
    start, sample = layout.first_line, layout.sample
    records = layout.dialect.records(sample.lines[start:], lambda n: sample.place(start + n))
    return next(records)


def _without_first_row(layout: TextTable) -> TextTable:
    line = layout.first_line + _first_record(layout)[0]
    return replace(layout, first_line=line + 1, rows=layout.rows[1:])


def _count_rows(layout: TextTable) -> int:
    """A pass over the file, which only one whose first id bounds all of the sample's pays for."""
    chunks = read_rows(layout.body, layout.dialect, [0], 2**22)
    return sum(len(rows.columns[0]) for rows in chunks)
