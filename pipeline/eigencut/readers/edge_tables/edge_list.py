"""Delimited edge lists, in one file or many."""

import re
from dataclasses import replace

from eigencut.config.input import Input
from eigencut.readers.edge_tables.columns import choose_columns
from eigencut.readers.edge_tables.exports import EdgeTable, as_edge_table
from eigencut.readers.edge_tables.first_row import without_counts, without_numbered_header
from eigencut.readers.edge_tables.ids import check_no_split_brackets, has_two_id_spaces, id_warnings
from eigencut.readers.edge_tables.partitions import with_edge_keys
from eigencut.readers.edge_tables.plan import plan_edges
from eigencut.readers.edges import Reading
from eigencut.readers.tables.delimited import detect_layout, text_reader
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.source import TextSource
from eigencut.readers.text.subject import EDGES

_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+([a-z]+)\s*$")


def plan_edge_list(
    source: TextSource, dialect: Dialect, part_bytes: int, warnings: list[str]
) -> Reading:
    layout, settings = detect_layout(source, dialect, EDGES), source.settings
    if settings.header == "auto":
        if layout.names is None:
            layout = without_numbered_header(layout, warnings)
        if (layout.names is None or layout.names_are_doubtful) and len(source.texts) == 1:
            layout = without_counts(layout, warnings)
    if konect := _KONECT.match(layout.sample.lines[0]):
        settings = _konect_settings(settings, konect[1], konect[2], layout.dialect.width)
    files = [text.file for text in source.texts]
    reader = text_reader(source, layout, EDGES, warnings)
    reader, settings, nodes = as_edge_table(
        with_edge_keys(reader, files, settings, warnings), settings
    )
    columns = choose_columns(reader.table, settings, warnings)
    check_no_split_brackets(reader.table, columns)
    if has_two_id_spaces(reader.table, columns):
        settings = settings.model_copy(update={"bipartite": True})
    warnings += id_warnings(layout, [reader.table.cells[index] for index in columns[:2]])
    reading = plan_edges(EdgeTable(reader, settings, nodes), columns, part_bytes, warnings)
    is_undeclared = reading.may_be_two_sided and not konect
    description = {"format": "edges"} | reading.description | source.description
    unread = layout.dialect.width > 2 + reading.weighted
    return replace(
        reading, description=description, may_be_two_sided=is_undeclared, has_unread_text=unread
    )


def _konect_settings(settings: Input, structure: str, weights: str, width: int) -> Input:
    """KONECT fixes the columns: source, target, then weight or multiplicity, then time."""
    implied: dict[str, object] = {"bipartite": settings.bipartite or structure == "bip"}
    if settings.source is None and settings.target is None:
        implied |= {"source": 0, "target": 1}
    if settings.weight is None:
        implied["weight"] = 2 if width > 2 and weights != "unweighted" else "none"
    return settings.model_copy(update=implied)
