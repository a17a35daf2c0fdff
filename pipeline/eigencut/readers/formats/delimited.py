"""Delimited text and sheets, which may hold an edge list, a matrix or lists of neighbours."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edge_columns import Columns, choose_columns
from eigencut.readers.edge_weights import attribute_table, weight_attribute
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile
from eigencut.readers.formats.adjacency import looks_like_adjacency, plan_adjacency, plan_sif
from eigencut.readers.formats.dense_table import matrix_layout, plan_dense_table
from eigencut.readers.formats.edge_table import EdgeTable, as_edge_table, plan_edges
from eigencut.readers.formats.numbered import looks_like_metis, plan_metis_text
from eigencut.readers.table import Table, counts_up, float_warning, total_warning
from eigencut.readers.tables.delimited import detect_layout, text_reader
from eigencut.readers.text.fields import SPACE, Dialect, read_rows
from eigencut.readers.text.layout import MAX_ROWS, Record, TextTable
from eigencut.readers.text.lines import Chunk
from eigencut.readers.text.sniffing import EDGES, detect_dialect
from eigencut.readers.text.source import TextSource, open_source, with_tabs, without_brackets
from eigencut.readers.values import BLANKS, is_integer

_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+([a-z]+)\s*$")
_FLOAT = re.compile(r"-?\d+[.,e].*")
_ENOUGH_ROWS = 10  # for a pattern in a column to be no accident
_DICTIONARY = re.compile(r"([ \t,;|])\{(?:'.*)?\}[ \t]*$", re.MULTILINE)
_ITEM = re.compile(r"(?:\{|, )'([^']*)': (?:np\.\w+\()?([^,})]*)")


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
    plain = _without_dictionaries(source, warnings) or without_brackets(source) or with_tabs(source)
    return _plan_table(plain or source, part_bytes, warnings)


def plan_sif_or_table(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    found = plan_sif(open_source(files, settings, []), part_bytes)
    return found if isinstance(found, Reading) else plan_delimited(files, found, part_bytes)


def _plan_table(source: TextSource, part_bytes: int, warnings: list[str]) -> Reading:
    texts, sample, settings, description = source
    dialect = detect_dialect(sample, settings, warnings, EDGES.is_header)
    if not (matrix := matrix_layout(sample, dialect, settings)):
        return _plan_edge_list(source, dialect, part_bytes, warnings)
    if len(texts) > 1:
        raise InputError(
            f"{sample.text.file.place} is a matrix, and only edge lists come in parts. "
            "Narrow input.path to one graph, or set input.format to edges"
        )
    warnings += matrix.warnings
    reading = plan_dense_table(matrix, settings, part_bytes, warnings)
    return replace(reading, description=reading.description | description, warnings=tuple(warnings))


def _plan_edge_list(
    source: TextSource, dialect: Dialect, part_bytes: int, warnings: list[str]
) -> Reading:
    layout, settings = detect_layout(source, dialect, EDGES), source.settings
    if settings.header == "auto":
        if layout.names is None:
            layout = _without_numbered_header(layout, warnings)
        if (layout.names is None or layout.names_are_doubtful) and len(source.texts) == 1:
            layout = _without_counts(layout, warnings)
    if konect := _KONECT.match(layout.sample.lines[0]):
        settings = _konect_settings(settings, konect[1], konect[2], layout.dialect.width)
    files = [text.file for text in source.texts]
    reader = text_reader(source, layout, EDGES, warnings)
    reader, settings, nodes = as_edge_table(reader, files, settings, warnings)
    columns = choose_columns(reader.table, settings, warnings)
    _check_no_split_brackets(reader.table, columns)
    warnings += _id_warnings(layout, [reader.table.cells[index] for index in columns[:2]])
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


def _without_numbered_header(layout: TextTable, warnings: list[str]) -> TextTable:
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


def _without_counts(layout: TextTable, warnings: list[str]) -> TextTable:
    """A first line "nodes edges" or "nodes nodes edges" is passed over if the counts fit."""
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
    """This reads the whole file, so it comes after all cheaper tests."""
    chunks = read_rows(layout.body, layout.dialect, [0], 2**22)
    return sum(len(rows.columns[0]) for rows in chunks)


def _without_dictionaries(source: TextSource, warnings: list[str]) -> TextSource | None:
    """NetworkX writes `0 1 {'weight': 4}`. Each dictionary becomes its weight, or nothing."""
    _, sample, settings, _ = source
    lines = sample.data_lines()
    if not lines or not all(x.rstrip().endswith("}") and _DICTIONARY.search(x) for x in lines):
        return None
    rows = [dict(_ITEM.findall(line)) for line in lines]
    names = sorted({name for row in rows for name in row})  # A setting may count them.
    edges = ({name: row.get(name, "") for name in names} for row in rows)
    attribute = weight_attribute(attribute_table(sample.text.file.place, edges), settings, warnings)
    implied = {"header": False, "format": "edges", "weight": "none" if attribute is None else 2}
    return source.filtered(partial(_with_values, attribute), implied, {"weight": attribute})


def _with_values(attribute: str | None, chunk: Chunk) -> bytes:
    def value(match: re.Match[str]) -> str:
        if attribute is None:
            return ""
        return match[1] + dict(_ITEM.findall(match[0])).get(attribute, "nan")

    return _DICTIONARY.sub(value, chunk.data.decode()).encode()


def _check_no_split_brackets(table: Table, columns: Columns) -> None:
    """Rows such as `(1;2)`, split at their delimiter, would have two nodes for each id."""
    cells = table.cells[min(columns.source, columns.target)]
    opened = [cell for cell in cells if re.fullmatch(r"[(\[{][^)\]}]*", cell)]
    if 2 * len(opened) > len(cells):
        raise InputError(
            f"{table.place}: the rows are in brackets, which would become part of ids such as "
            f"{opened[0][:40]!r}. Remove them. Tuples are read if commas part their values and "
            "no other line comes first, which input.skip_lines can see to"
        )


def _id_warnings(layout: TextTable, ends: list[list[str]]) -> list[str]:
    ids = [cell for row in zip(*ends, strict=True) for cell in row]
    warnings = float_warning(ids) + total_warning(ids, "node")
    if escaped := [cell for cell in ids if "\\" in cell and '"' in cell]:
        warnings.append(
            f"A backslash does not escape a quote, so an id was read as {escaped[0][:60]}. "
            "Save the file with quotes doubled, or as Parquet"
        )
    if padded := _padded_in_quotes(layout, set(ids)):
        warnings.append(
            f"Ids such as {padded[0][:60]!r} lose the blanks around them. "
            "Save the graph as Parquet if those tell nodes apart"
        )
    return warnings


def _padded_in_quotes(layout: TextTable, ids: set[str]) -> list[str]:
    lines = layout.sample.lines[layout.first_line :][: len(layout.rows)]
    quoted = re.findall(r'"((?:[^"\n]|"")*+)"', "\n".join(lines))
    return [cell for cell in quoted if cell not in ids and cell.strip(BLANKS) in ids]
