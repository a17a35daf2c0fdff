"""Rows of any length that start with a node and end with its neighbours, as in Cytoscape's SIF."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eigencut.config.input import Input
from eigencut.readers import names as known
from eigencut.readers.bipartite import two_sided
from eigencut.readers.edges import EdgeBatch, LazyPart, Reading, uses_values
from eigencut.readers.text.fields import SPACE, Dialect, split_fields
from eigencut.readers.text.lines import Text, chunk_size, encoding_warnings
from eigencut.readers.text.source import TextSource
from eigencut.readers.values import is_empty, is_integer, is_number, select, to_ids

MAX_LINE_BYTES = 128 * 2**20  # a hub's whole neighbourhood is one line
_RELATIONS_SHOWN = 10
_RELATION_HEADER = re.compile(r"(interaction|relation(ship)?|edge)(type)?|type")


def _edges(text: Text, dialect: Dialect, between: int, part_bytes: int) -> Iterator[EdgeBatch]:
    """`between` counts the fields between a node and its neighbours, such as a relation."""
    for chunk in text.chunks(chunk_size(part_bytes) // 2):
        fields = split_fields(chunk, dialect)
        rows = np.repeat(np.arange(len(fields.counts)), fields.counts)
        is_neighbour = np.arange(len(rows)) - fields.starts[rows] > between
        cells = np.flatnonzero(is_neighbour & ~is_empty(fields.cells)[:-1])  # rows may be padded
        nodes, target = to_ids(fields.column(0), fields.place), to_ids(*fields.take(cells))
        lone = np.flatnonzero(np.bincount(rows[cells], minlength=len(nodes)) == 0)
        yield EdgeBatch(select(nodes, rows[cells]), target, None, lone=select(nodes, lone))


def plan_neighbours(source: TextSource, dialect: Dialect, between: int, part_bytes: int) -> Reading:
    texts, _, settings, description = source
    uses_values(texts[0].file, settings, has_sides=True)
    ranges = [part for text in texts for part in text.split(part_bytes)]
    parts = tuple(LazyPart(_edges, text, dialect, between, part_bytes) for text in ranges)
    entries = sum(text.file.size for text in texts) // 4
    description = {**description, "weight": None, "bipartite": False}
    warnings = tuple(encoding_warnings(texts[0], settings.encoding))
    reading = Reading(parts, False, entries, None, description, warnings, may_be_two_sided=True)
    return two_sided(reading) if settings.bipartite else reading


def plan_sif(source: TextSource, part_bytes: int) -> Reading | Input:
    """The reading, or the settings for a file that is a table with columns of its own."""
    lines, settings = source.sample.data_lines(), source.settings
    # Names may hold blanks if, and only if, the file has tabs.
    dialect = Dialect("\t" if any("\t" in line.strip() for line in lines) else SPACE)
    rows = [row for line in lines if len(row := dialect.split(line.strip())) > 1]
    has_weight = settings.weight is not None and not settings.ignores_weights
    if settings.source is not None or settings.target is not None or not _has_relations(rows):
        return settings.model_copy(update={"format": "auto"})
    has_header = settings.header is True or _has_header(rows)
    if has_weight or has_header or _has_weights(rows):
        implied = {"format": "edges", "source": 0, "target": 2, "header": has_header}
        return settings.model_copy(update=implied)
    relations = sorted({row[1].strip() for row in rows})
    description = {"format": "sif", "relations": relations[:_RELATIONS_SHOWN]}
    reading = plan_neighbours(source._replace(description=description), dialect, 1, part_bytes)
    if "-1" in relations and settings.weight is None:
        signs = "The relations 1 and -1 were both read as weight 1. Set input.weight to 1 for signs"
        return replace(reading, warnings=(*reading.warnings, signs))
    return reading


def _has_relations(rows: list[list[str]]) -> bool:
    """Plain edge lists are saved under this extension too."""
    if not rows or any(len(row) < 3 for row in rows):
        return False
    nodes, relations = {row[0] for row in rows}, {row[1] for row in rows}
    if relations <= {"1", "-1"} and not any(map(is_number, nodes)):
        return True
    return nodes.isdisjoint(relations) and not all(map(is_number, relations))


def _has_header(rows: list[list[str]]) -> bool:
    ends = [rows[0][0], rows[0][2]]
    is_named = known.is_edge_header(ends) or _RELATION_HEADER.fullmatch(known.plain(rows[0][1]))
    return bool(is_named) and not any(row[1] == rows[0][1] or {*ends} & {*row} for row in rows[1:])


def _has_weights(rows: list[list[str]]) -> bool:
    """Whether a fourth field is a number, where it cannot be one more node."""
    if any(len(row) != 4 or not is_number(row[3]) for row in rows):
        return False
    return not all(is_integer(row[2]) and is_integer(row[3]) for row in rows)
