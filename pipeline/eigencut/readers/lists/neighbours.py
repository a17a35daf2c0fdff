"""Rows of any length that start with a node and end with its neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eigencut.readers.bipartite import two_sided
from eigencut.readers.edges import EdgeBatch, Reading
from eigencut.readers.matrices.shapes import uses_values
from eigencut.readers.text.fields import Dialect, split_fields
from eigencut.readers.text.lines import Chunk, Text, chunk_size, encoding_warnings
from eigencut.readers.text.source import TextSource
from eigencut.readers.values import is_empty, select, to_ids

MAX_LINE_BYTES = 128 * 2**20  # a hub's whole neighbourhood is one line


@dataclass(frozen=True)
class NeighboursPart:
    text: Text
    dialect: Dialect
    between: int  # fields between the node and its neighbours, such as a relation or a count
    chunk_bytes: int

    def batches(self) -> Iterator[EdgeBatch]:
        return map(self._convert, self.text.chunks(self.chunk_bytes))

    def _convert(self, chunk: Chunk) -> EdgeBatch:
        fields = split_fields(chunk, self.dialect)
        rows = np.repeat(np.arange(len(fields.counts)), fields.counts)
        is_neighbour = np.arange(len(rows)) - fields.starts[rows] > self.between
        cells = np.flatnonzero(is_neighbour & ~is_empty(fields.cells)[:-1])  # rows may be padded
        nodes = to_ids(fields.column(0), lambda row: chunk.place(int(fields.lines[row])))
        target = to_ids(select(fields.cells, cells), lambda _: chunk.place(0))
        lone = np.flatnonzero(np.bincount(rows[cells], minlength=len(nodes)) == 0)
        return EdgeBatch(select(nodes, rows[cells]), target, None, lone=select(nodes, lone))


def plan_neighbours(source: TextSource, dialect: Dialect, between: int, part_bytes: int) -> Reading:
    texts, _, settings, description = source
    uses_values(texts[0].file, settings, has_sides=True)
    parts = tuple(
        NeighboursPart(part, dialect, between, chunk_size(part_bytes) // 2)
        for text in texts
        for part in text.split(part_bytes)
    )
    entries = sum(text.file.size for text in texts) // 4
    description = {**description, "weight": None, "bipartite": False}
    warnings = tuple(encoding_warnings(texts[0], settings.encoding))
    reading = Reading(parts, False, entries, None, description, warnings, may_be_two_sided=True)
    return two_sided(reading) if settings.bipartite else reading
