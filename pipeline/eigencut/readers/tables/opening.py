"""Opening a table of any format, where nothing but a table is expected."""

from collections.abc import Sequence

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.files import InputFile
from eigencut.readers.formats import TABLE
from eigencut.readers.tables.delimited import detect_layout, text_reader
from eigencut.readers.tables.json_lines import open_json_lines
from eigencut.readers.tables.parquet import open_parquet
from eigencut.readers.tables.reader import TableReader
from eigencut.readers.text.delimiters import detect_dialect
from eigencut.readers.text.separators import with_tabs
from eigencut.readers.text.source import open_source
from eigencut.readers.text.subject import Subject


def open_table(
    files: Sequence[InputFile], kind: str, settings: Input, subject: Subject, warnings: list[str]
) -> TableReader:
    if kind in (TABLE, "xlsx"):
        source = open_source(files, settings, warnings, kind == "xlsx")
        if kind == TABLE:
            source = source.rewritten(warnings, with_tabs)
        # Vectors and decimal commas would pass for a second delimiter, so that draws no warning.
        dialect = detect_dialect(source.sample, source.settings, [], subject.is_header)
        layout = detect_layout(source, subject.adapt(source.sample, dialect), subject)
        return text_reader(source, layout, subject, warnings)
    if kind == "parquet":
        reader = open_parquet(files, subject)
    else:
        reader = open_json_lines(files, settings, subject)
    if not any(reader.table.cells):
        raise InputError(f"{reader.table.place} is empty: it has no {subject.noun}. Check the file")
    return reader
