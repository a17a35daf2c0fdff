"""Delimited text and sheets, which may hold an edge list, a matrix or lists of neighbours."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile
from eigencut.readers.lists.adjacency import looks_like_adjacency, plan_adjacency
from eigencut.readers.lists.metis import looks_like_metis, plan_metis_text
from eigencut.readers.lists.sif import plan_sif
from eigencut.readers.matrices.dense_table import plan_dense_table
from eigencut.readers.matrices.recognition import matrix_layout
from eigencut.readers.tables.dictionaries import without_dictionaries
from eigencut.readers.tables.edge_list import plan_edge_list
from eigencut.readers.tables.siblings import under_header_file
from eigencut.readers.text.commented_names import under_commented_names
from eigencut.readers.text.delimiters import detect_dialect
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.first_row import without_counts, without_numbered_header
from eigencut.readers.text.lines import Sample, Text, encoding_warnings, first_sample, open_text
from eigencut.readers.text.separators import with_tabs
from eigencut.readers.text.text_table import TextTable, detect_table
from eigencut.readers.text.tuples import without_brackets

_MAX_WARNINGS = 10  # a thousand parts may each have the same quirk
_REWRITINGS = (without_dictionaries, without_brackets, with_tabs)


def open_table(file: InputFile, kind: str, settings: Input) -> Text:
    if kind == "xlsx":
        from eigencut.readers.text.workbook import open_sheet

        return open_sheet(file, settings.variable, settings.skip_lines)
    return open_text(file, settings.encoding, settings.skip_lines)


def plan_sheets(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    texts = [open_table(file, "xlsx", settings) for file in files]
    settings = settings.model_copy(update={"delimiter": ","})
    return _plan_table(first_sample(texts), texts, settings, part_bytes, [])


def plan_delimited(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    texts = [open_text(file, settings.encoding, settings.skip_lines) for file in files]
    warnings = [w for text in texts for w in encoding_warnings(text, settings.encoding)][:1]
    sample = first_sample(texts)
    if len(files) == 1 and settings.format == "auto" and looks_like_metis(sample):
        return plan_metis_text(sample.text, settings, part_bytes)
    if settings.format == "auto" and looks_like_adjacency(sample, settings, warnings):
        reading = plan_adjacency(files, settings, part_bytes)
        return replace(reading, warnings=tuple(dict.fromkeys([*warnings, *reading.warnings])))
    description: dict[str, Any] = {}
    for detect in _REWRITINGS:
        if rewriting := detect(sample, settings, warnings):
            texts, description = [rewriting.of(text) for text in texts], rewriting.description
            settings, sample = settings.model_copy(update=rewriting.settings), first_sample(texts)
            break
    reading = _plan_table(sample, texts, settings, part_bytes, warnings)
    return replace(reading, description=reading.description | description)


def plan_sif_or_table(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    texts = [open_text(file, settings.encoding, settings.skip_lines) for file in files]
    found = plan_sif(texts, settings, part_bytes)
    return found if isinstance(found, Reading) else plan_delimited(files, found, part_bytes)


def _plan_table(
    sample: Sample, texts: Sequence[Text], settings: Input, part_bytes: int, warnings: list[str]
) -> Reading:
    dialect = detect_dialect(sample, settings, warnings)
    if matrix := matrix_layout(sample, dialect, settings):
        if len(texts) > 1:
            raise InputError(
                f"{sample.text.file.place} is a matrix, and only edge lists come in parts. "
                "Narrow input.path to one graph, or set input.format to edges"
            )
        warnings += matrix.warnings
        reading = plan_dense_table(matrix, settings, part_bytes, warnings)
    else:
        layout = _edge_layout(sample, texts, dialect, settings, warnings)
        reading = plan_edge_list(layout, texts, settings, part_bytes, warnings)
    return replace(reading, warnings=tuple(dict.fromkeys(warnings))[:_MAX_WARNINGS])


def _edge_layout(
    sample: Sample, texts: Sequence[Text], dialect: Dialect, settings: Input, warnings: list[str]
) -> TextTable:
    layout = under_header_file(sample, texts, dialect) if settings.header is not False else None
    layout = layout or under_commented_names(sample, dialect, settings.header)
    layout = layout or detect_table(sample, dialect, settings.header)
    if not layout.rows:
        raise InputError(
            f"{sample.text.file.place} is empty: it has no edges, only a header or comments "
            "at most. Check the file, and input.comments and input.skip_lines"
        )
    if settings.header == "auto":
        if layout.names is None:
            layout = without_numbered_header(layout, warnings)
        if (layout.names is None or layout.names_are_doubtful) and len(texts) == 1:
            layout = without_counts(layout, warnings)
    return layout
