"""Tables with a row for each node, such as labels. The keys under `input` do not apply to them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.files import InputFile, find_files, without_empty_parts
from eigencut.readers.lakes import folder_keys, refuse_lakes, unfinished_warnings
from eigencut.readers.sample import Table, is_unique, seldom_repeats
from eigencut.readers.tables.extension import with_folder_keys
from eigencut.readers.tables.opening import open_table
from eigencut.readers.tables.reader import TableReader
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.lines import Sample
from eigencut.readers.text.subject import Subject
from eigencut.readers.values import is_fraction, is_integer


def find_parts(path: str, warnings: list[str]) -> Sequence[InputFile]:
    files = without_empty_parts(find_files(path))
    if len({re.sub(r"[0-9a-f-]", "", file.name) for file in files}) > 1:
        raise InputError(
            f"{path} stands for {len(files)} files, which are not numbered parts of one table. "
            "Name one file"
        )
    refuse_lakes(path, files)
    warnings += unfinished_warnings(path, files)
    return files


def open_by_node(
    files: Sequence[InputFile],
    kind: str,
    subject: Subject,
    named: Sequence[int | str | None],
    is_column: Callable[[str], bool],
    warnings: list[str],
) -> TableReader:
    """`named` are the columns that settings name, and `is_column` chooses among folders' keys."""
    names = {known.plain(name) for name in named if isinstance(name, str)}
    settings = Input(path=files[0].url, header=bool(names) or "auto")
    subject = subject._replace(adapt=_adapt, has_row_names=_has_row_names)
    reader = open_table(files, kind, settings, subject, warnings)
    own = set(map(known.plain, reader.table.names or []))
    keys = {
        key: values
        for key, values in folder_keys(files).items()
        if known.plain(key) in names - own
        or (known.plain(key) not in own and len(set(values)) > 1 and is_column(key))
    }
    return with_folder_keys(reader, keys)


def _adapt(sample: Sample, dialect: Dialect) -> Dialect:
    if sample.lines[:1] == ["node,cluster"]:  # eigencut's own, whose ids may hold anything
        return replace(dialect, comments="", quotes=True)
    # A spare row here changes no graph.
    return replace(dialect, marked_rows="row") if dialect.marked_rows == "error" else dialect


def _has_row_names(names: list[str], rows: list[list[str]], is_quoted: bool) -> bool:
    first, second = ([[*row, ""][index] for row in rows] for index in (0, 1))
    starts_with_ids = known.first_named(names[:1], known.NODES) is not None
    return _could_be_ids(first) and (is_unique(second) or not starts_with_ids)


def _could_be_ids(cells: list[str]) -> bool:
    return (is_unique(cells) or seldom_repeats(cells)) and not any(map(is_fraction, cells))


def id_column(table: Table, free: list[int]) -> int:
    """A column that is named as ids are, or else the first, unless it only numbers the rows."""
    names = [table.names[index] for index in free] if table.names else []
    if (named := known.first_named(names, known.NODES)) is not None:
        return free[named]
    while names[1:] and known.is_unnamed(names[0]) and all(map(is_integer, table.cells[free[0]])):
        if not _could_be_ids(table.cells[free[1]]):
            break
        names, free = names[1:], free[1:]
    return free[0]
