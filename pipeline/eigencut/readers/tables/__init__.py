"""The one table reader under points, labels and nodes: text, sheets, Parquet and JSON."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.detect import TABLE
from eigencut.readers.files import InputFile, find_files, without_empty_parts
from eigencut.readers.lakes import current_files, folder_keys, unfinished_warnings
from eigencut.readers.table import Table, TableReader, is_unique, seldom_repeats
from eigencut.readers.tables.delimited import detect_layout, text_reader
from eigencut.readers.tables.records import open_json_lines, open_parquet
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.lines import Sample
from eigencut.readers.text.sniffing import TableKind, detect_dialect
from eigencut.readers.text.source import open_source, with_tabs
from eigencut.readers.values import is_fraction, is_integer


def open_table(
    files: Sequence[InputFile], form: str, settings: Input, kind: TableKind, warnings: list[str]
) -> TableReader:
    """`form` is one of the TABLE_FORMATS."""
    if form in (TABLE, "xlsx"):
        source = open_source(files, settings, warnings, form == "xlsx")
        if form == TABLE:
            source = with_tabs(source) or source
        # Vectors and decimal commas would pass for a second delimiter, so that draws no warning.
        dialect = detect_dialect(source.sample, source.settings, [], kind.is_header)
        layout = detect_layout(source, kind.adapt(source.sample, dialect), kind)
        return text_reader(source, layout, kind, warnings)
    if form == "parquet":
        reader = open_parquet(files, kind)
    else:
        reader = open_json_lines(files, settings, kind)
    if not any(reader.table.cells):
        raise InputError(f"{reader.table.place} is empty: it has no {kind.noun}. Check the file")
    return reader


def find_parts(path: str, warnings: list[str]) -> Sequence[InputFile]:
    files = without_empty_parts(current_files(path, find_files(path)))
    # Hive and Athena add copies and random letters to the serial numbers of their parts.
    have_serials = all(re.search(r"\d{5}", file.name) for file in files)
    if not have_serials and len({re.sub(r"[0-9a-f-]", "", file.name) for file in files}) > 1:
        raise InputError(
            f"{path} stands for {len(files)} files, which are not numbered parts of one table. "
            "Name one file"
        )
    warnings += unfinished_warnings(path, files)
    return files


def open_by_node(
    files: Sequence[InputFile],
    form: str,
    kind: TableKind,
    named: Sequence[int | str | None],
    is_column: Callable[[str], bool],
    warnings: list[str],
) -> TableReader:
    """A folder key becomes a column if it is `named` in a setting, or varies and `is_column`."""
    names = {known.plain(name) for name in named if isinstance(name, str)}
    settings = Input(path=files[0].url, header=bool(names) or "auto")
    kind = kind._replace(adapt=_adapt, has_row_names=_has_row_names)
    reader = open_table(files, form, settings, kind, warnings)
    keys = {
        key: values
        for key, values in reader.table.new_columns(folder_keys(files)).items()
        if known.plain(key) in names or (len(set(values)) > 1 and is_column(key))
    }
    return reader.with_folder_keys(keys)


def _adapt(sample: Sample, dialect: Dialect) -> Dialect:
    if sample.lines[:1] == ["node,cluster"]:  # eigencut's own, whose ids may hold anything
        return replace(dialect, comments="", quotes=True)
    # A comment that is taken for a row names no node, and so does no harm.
    return replace(dialect, marked_rows="row") if dialect.marked_rows == "error" else dialect


def _has_row_names(names: list[str], rows: list[list[str]], is_quoted: bool) -> bool:
    first, second = ([[*row, ""][index] for row in rows] for index in (0, 1))
    starts_with_ids = known.first_named(names[:1], known.NODES) is not None
    return _could_be_ids(first) and (is_unique(second) or not starts_with_ids)


def _could_be_ids(cells: list[str]) -> bool:
    return (is_unique(cells) or seldom_repeats(cells)) and not any(map(is_fraction, cells))


def id_column(table: Table, free: list[int]) -> int:
    """A column that is named as ids are, or else the first, unless it only numbers the rows."""
    names = list(map(table.name, free)) if table.names else []
    if (named := known.first_named(names, known.NODES)) is not None:
        return free[named]
    while names[1:] and known.is_unnamed(names[0]) and all(map(is_integer, table.cells[free[0]])):
        if not _could_be_ids(table.cells[free[1]]):
            break
        names, free = names[1:], free[1:]
    return free[0]
