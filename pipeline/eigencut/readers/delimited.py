"""Delimited text and sheets, which may hold an edge list, a matrix or METIS lists."""

from collections.abc import Sequence
from dataclasses import replace

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile
from eigencut.readers.lists.metis import looks_like_metis, plan_metis
from eigencut.readers.matrices.dense_table import matrix_layout, plan_dense_table
from eigencut.readers.tables.edge_list import plan_edge_list
from eigencut.readers.tables.siblings import under_header_file
from eigencut.readers.text.delimiters import detect_dialect
from eigencut.readers.text.dictionaries import without_dictionaries
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.first_row import without_counts, without_numbered_header
from eigencut.readers.text.lines import Sample, Text, encoding_warnings, open_text
from eigencut.readers.text.text_table import TextTable, detect_table

_MAX_WARNINGS = 10  # a thousand parts may each have the same quirk


def open_table(file: InputFile, kind: str, settings: Input) -> Text:
    if kind == "xlsx":
        from eigencut.readers.text.workbook import open_sheet

        return open_sheet(file, settings.variable, settings.skip_lines)
    return open_text(file, settings.encoding, settings.skip_lines)


def plan_tables(files: Sequence[InputFile], kind: str, settings: Input, part_bytes: int) -> Reading:
    texts = [open_table(file, kind, settings) for file in files]
    warnings = [w for text in texts for w in encoding_warnings(text, settings.encoding)][:1]
    sample = _first_sample(texts)
    if kind == "xlsx":
        settings = settings.model_copy(update={"delimiter": ","})
    elif len(files) == 1 and settings.format == "auto" and looks_like_metis(sample):
        return plan_metis(sample.text, settings, part_bytes)
    elif rewritten := without_dictionaries(sample, texts, settings, warnings):
        texts, settings = rewritten
        sample = _first_sample(texts)
    dialect = detect_dialect(sample, settings, warnings)
    if matrix := matrix_layout(sample, dialect, settings):
        if len(files) > 1:
            raise InputError(
                f"{sample.text.file.place} is a matrix, and only edge lists come in parts. "
                "Narrow input.path to one graph, or set input.format to edges"
            )
        warnings += matrix.warnings
        reading = plan_dense_table(matrix, settings, part_bytes)
    else:
        layout = _edge_layout(sample, texts, dialect, settings, warnings)
        reading = plan_edge_list(layout, texts, settings, part_bytes, warnings)
    return replace(reading, warnings=tuple(dict.fromkeys(warnings))[:_MAX_WARNINGS])


def _edge_layout(
    sample: Sample, texts: Sequence[Text], dialect: Dialect, settings: Input, warnings: list[str]
) -> TextTable:
    layout = under_header_file(sample, texts, dialect) if settings.header is not False else None
    layout = layout or detect_table(sample, dialect, settings.header)
    if not layout.rows:
        raise InputError(
            f"{sample.text.file.place} is empty: it has no edges, only a header or comments "
            "at most. Check the file, and input.comments and input.skip_lines"
        )
    if layout.names is None and settings.header == "auto":
        layout = without_numbered_header(layout, warnings)
        if layout.names is None and len(texts) == 1:
            layout = without_counts(layout, warnings)
    return layout


def _first_sample(texts: Sequence[Text]) -> Sample:
    """The sample of the first part that has more than a header, or else of the longest."""
    best, most = None, -1
    for text in texts:
        sample = text.sample()
        rows = sum(line.strip()[:1] not in "#%" for line in sample.lines)
        if rows > most:
            best, most = sample, rows
        if rows > 1:
            break
    assert best is not None
    return best
