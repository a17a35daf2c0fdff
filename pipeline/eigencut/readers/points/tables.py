"""Points in delimited text, a sheet or Parquet, one in each row."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow.parquet as pq

from eigencut.config.input import Input
from eigencut.config.points import Points
from eigencut.errors import InputError
from eigencut.readers.binary import open_binary
from eigencut.readers.delimited import open_table
from eigencut.readers.files import InputFile
from eigencut.readers.points.batches import PointBatch, PointReading, batch_rows
from eigencut.readers.points.cells import Conversion
from eigencut.readers.points.columns import Roles, choose_roles, is_coordinate, is_vector
from eigencut.readers.tables.columns import Table
from eigencut.readers.tables.parquet import sample_table
from eigencut.readers.tables.weights import choose_decimal
from eigencut.readers.text.delimiters import delimiter_name, detect_dialect, usual_width
from eigencut.readers.text.fields import Dialect, UnclosedQuoteError, read_rows
from eigencut.readers.text.lines import Sample, Text, chunk_size, encoding_warnings
from eigencut.readers.values import is_integer, present

_SAMPLE_ROWS = 1000
Record = tuple[int, list[str]]  # a line of the sample and its fields


@dataclass(frozen=True)
class TextPart:
    text: Text
    dialect: Dialect
    conversion: Conversion
    chunk_bytes: int

    def batches(self) -> Iterator[PointBatch]:
        wanted = self.conversion.roles.wanted
        for rows in read_rows(self.text, self.dialect, wanted, self.chunk_bytes):
            yield self.conversion.batch(rows.columns, rows.place)


@dataclass(frozen=True)
class ParquetPart:
    file: InputFile
    row_groups: list[int]
    first_row: int
    names: list[str]
    conversion: Conversion
    batch_rows: int

    def batches(self) -> Iterator[PointBatch]:
        first = self.first_row

        def place(row: int) -> str:
            return f"{self.file.place}, row {first + row + 1}"

        with open_binary(self.file, "parquet") as stream:
            reader = pq.ParquetFile(stream, buffer_size=2**16, pre_buffer=False)
            for batch in reader.iter_batches(self.batch_rows, self.row_groups, self.names, False):
                yield self.conversion.batch([batch[name] for name in self.names], place)
                first += len(batch)


def plan_text(
    files: Sequence[InputFile], kind: str, source: Input, settings: Points, block_bytes: int
) -> PointReading:
    texts = [open_table(file, kind, source) for file in files]
    warnings = encoding_warnings(texts[0], source.encoding)
    sample = next((s for text in texts if len((s := text.sample()).lines) > 1), texts[0].sample())
    if kind == "xlsx":
        source = source.model_copy(update={"delimiter": ","})
    dialect = detect_dialect(sample, source, [], lambda _: False)
    rows = [fields for _, fields in _records(sample, dialect, _SAMPLE_ROWS)]
    has_header = _has_header(rows, warnings) if source.header == "auto" else source.header
    header = rows.pop(0) if has_header and rows else None
    table = _table(sample.text.file, header, rows)
    roles = choose_roles(table, settings, warnings)
    numbers = [cell for index in roles.coordinates for cell in table.cells[index][:100]]
    decimal = choose_decimal(table.place, numbers, dialect.delimiter, source.decimal)
    dialect = replace(dialect, width=len(table.cells))
    conversion = Conversion(roles, roles.labels(table), decimal)
    bodies = [_below(header, text, dialect) for text in texts] if header else texts
    if not any('"' in line for line in sample.lines[1:]):  # A quoted field may span lines.
        bodies = [part for body in bodies for part in body.split(block_bytes)]
    parts = [TextPart(body, dialect, conversion, chunk_size(block_bytes)) for body in bodies]
    layout = {"delimiter": delimiter_name(dialect.delimiter), "header": header is not None}
    return _reading(parts, table, roles, {"format": kind, **layout}, warnings)


def _records(sample: Sample, dialect: Dialect, most: int) -> list[Record]:
    records: list[Record] = []
    # Doubtful comments and open quotes are judged when the rows are read.
    lenient = dialect if dialect.marked_rows == "row" else replace(dialect, marked_rows="comment")
    with suppress(UnclosedQuoteError):
        records.extend(islice(lenient.records(sample.lines, sample.place), most))
    return records


def _has_header(rows: list[list[str]], warnings: list[str]) -> bool:
    """Whether the first row has a word above numbers, or only numbers its columns."""
    if len(rows) < 2:
        return bool(rows) and not all(map(is_coordinate, rows[0]))
    first, second = rows[0], rows[1]
    for name, cell in zip(reversed(first), reversed(second), strict=False):
        if present([name]) and _is_data(cell) and not _is_data(name):
            return True
    numbered = first[1:] if not first[0] or not _is_data(first[0]) else first
    if len(numbered) < 2 or numbered != [str(index) for index in range(len(numbered))]:
        return not any(map(_is_data, first))
    if len(first) < 4 and first[0] and all(is_integer(cell) for row in rows[:20] for cell in row):
        warnings.append(
            f"Took {', '.join(first)} for a point. Set input.header if it names columns"
        )
        return False
    return True


def _is_data(cell: str) -> bool:
    return is_coordinate(cell) or is_vector(cell)


def _table(file: InputFile, header: list[str] | None, rows: list[list[str]]) -> Table:
    _check_has_rows(file, len(rows))
    names, width = header, usual_width(rows)
    if names and len(names) == width - 1 and any(row[-1] for row in rows):
        names = ["", *names]  # R leaves the column of row names out of the header.
    width = len(names) if names else width
    cells = [[row[index] if index < len(row) else "" for row in rows] for index in range(width)]
    if width > 1 and not any(cells[-1]) and not (names and names[-1]):  # a trailing delimiter
        cells, names = cells[:-1], names and names[:-1]
    return Table(file.place, names, cells)


def _below(header: list[str], text: Text, dialect: Dialect) -> Text:
    """Every part of a table may repeat the header, or only the first may have it."""
    sample = text.sample()
    for line, fields in _records(sample, dialect, 1):
        if fields == header:
            return sample.body(line + 1 + "".join(header).count("\n"))
    return text


def plan_parquet(files: Sequence[InputFile], settings: Points, block_bytes: int) -> PointReading:
    shapes = [_shape(file) for file in files]
    model = next((file for file, (_, n) in zip(files, shapes, strict=True) if n.sum()), files[0])
    table, warnings = sample_table(model), list[str]()
    assert table.names is not None
    _check_has_rows(model, len(table.cells[0]) if table.cells else 0)
    roles = choose_roles(table, settings, warnings)
    wanted = [table.names[index] for index in roles.wanted]
    conversion, step = Conversion(roles, roles.labels(table)), batch_rows(block_bytes, roles.width)
    parts = []
    for file, (names, sizes) in zip(files, shapes, strict=True):
        if sizes.sum() and (absent := set(wanted) - set(names)):
            raise InputError(
                f"{file.place} has no column {min(absent)!r}, which {model.name} has. Narrow "
                "input.path to the parts of one table"
            )
        starts = np.cumsum(sizes) - sizes
        for share in np.unique(starts[sizes > 0] // step):
            groups = np.flatnonzero((starts // step == share) & (sizes > 0)).tolist()
            first = int(starts[groups[0]])
            parts.append(ParquetPart(file, groups, first, wanted, conversion, step // 4 + 1))
    return _reading(parts, table, roles, {"format": "parquet"}, warnings)


def _shape(file: InputFile) -> tuple[list[str], np.ndarray]:
    with open_binary(file, "parquet") as stream:
        reader = pq.ParquetFile(stream)
        sizes = [reader.metadata.row_group(i).num_rows for i in range(reader.num_row_groups)]
        return reader.schema_arrow.names, np.array(sizes, np.int64)


def _check_has_rows(file: InputFile, rows: int) -> None:
    if not rows:
        raise InputError(f"{file.place} is empty: it has no points. Check the file")


def _reading(
    parts: Sequence[TextPart | ParquetPart],
    table: Table,
    roles: Roles,
    description: dict[str, object],
    warnings: list[str],
) -> PointReading:
    labels = () if roles.is_vector else roles.labels(table)
    return PointReading(parts, roles.width, description | roles.describe(table), labels, warnings)
