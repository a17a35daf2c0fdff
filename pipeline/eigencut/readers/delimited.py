"""Delimited text and sheets, which may hold an edge list, a matrix or lists of neighbours."""

from collections.abc import Sequence
from dataclasses import replace

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edge_tables.dictionaries import without_dictionaries
from eigencut.readers.edge_tables.edge_list import plan_edge_list
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile
from eigencut.readers.lists.adjacency import looks_like_adjacency, plan_adjacency
from eigencut.readers.lists.metis import looks_like_metis, plan_metis_text
from eigencut.readers.lists.sif import plan_sif
from eigencut.readers.matrices.dense_table import plan_dense_table
from eigencut.readers.matrices.recognition import matrix_layout
from eigencut.readers.text.delimiters import detect_dialect
from eigencut.readers.text.separators import with_tabs
from eigencut.readers.text.source import TextSource, open_source
from eigencut.readers.text.tuples import without_brackets


def plan_sheets(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    return _plan_table(open_source(files, settings, [], are_sheets=True), part_bytes, [])


def plan_delimited(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    warnings: list[str] = []
    source = open_source(files, settings, warnings)
    if len(files) == 1 and settings.format == "auto" and looks_like_metis(source.sample):
        return plan_metis_text(source.sample.text, settings, part_bytes)
    if settings.format == "auto" and looks_like_adjacency(source.sample, settings, warnings):
        reading = plan_adjacency(files, settings, part_bytes)
        return replace(reading, warnings=(*warnings, *reading.warnings))
    source = source.rewritten(warnings, without_dictionaries, without_brackets, with_tabs)
    return _plan_table(source, part_bytes, warnings)


def plan_sif_or_table(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    found = plan_sif(open_source(files, settings, []), part_bytes)
    return found if isinstance(found, Reading) else plan_delimited(files, found, part_bytes)


def _plan_table(source: TextSource, part_bytes: int, warnings: list[str]) -> Reading:
    texts, sample, settings, description = source
    dialect = detect_dialect(sample, settings, warnings)
    if not (matrix := matrix_layout(sample, dialect, settings)):
        return plan_edge_list(source, dialect, part_bytes, warnings)
    if len(texts) > 1:
        raise InputError(
            f"{sample.text.file.place} is a matrix, and only edge lists come in parts. "
            "Narrow input.path to one graph, or set input.format to edges"
        )
    warnings += matrix.warnings
    reading = plan_dense_table(matrix, settings, part_bytes, warnings)
    return replace(reading, description=reading.description | description, warnings=tuple(warnings))
