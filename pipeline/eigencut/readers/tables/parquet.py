"""Edge tables in Parquet, read by row groups."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from eigencut.arrow import to_mask, to_numpy
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.binary import open_binary
from eigencut.readers.edges import EdgeBatch, Ids, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.hints import IF_POINTS
from eigencut.readers.sample import Table, spell
from eigencut.readers.tables.columns import choose_columns
from eigencut.readers.tables.ids import check_one_numbering
from eigencut.readers.values import Place, WeightRule, batch_size, on_side, to_floats, to_ids, trim

_SAMPLE_ROWS = 1000
_BYTES_AN_ENTRY = 16


@dataclass(frozen=True)
class ParquetPart:
    file: InputFile
    row_groups: range
    first_row: int
    names: tuple[str, ...]  # source, target and perhaps weight
    rule: WeightRule
    bipartite: bool
    batch_rows: int

    def batches(self) -> Iterator[EdgeBatch]:
        row = self.first_row
        with open_binary(self.file, "parquet") as stream:
            reader = pq.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
            for batch in reader.iter_batches(
                self.batch_rows, list(self.row_groups), list(self.names), use_threads=False
            ):
                yield self._convert(batch, row)
                row += len(batch)

    def _convert(self, batch: pa.RecordBatch, first_row: int) -> EdgeBatch:
        def place(row: int) -> str:
            return f"{self.file.place}, row {first_row + row + 1}"

        return typed_batch([batch[name] for name in self.names], self.bipartite, self.rule, place)


def typed_batch(
    columns: Sequence[pa.Array], bipartite: bool, rule: WeightRule, place: Place
) -> EdgeBatch:
    """Edges from Arrow columns of source, target and perhaps weight."""
    source, target = (typed_ids(column, place) for column in columns[:2])
    if bipartite:
        source, target = on_side(source, "left"), on_side(target, "right")
    weight = _weights(columns[2], place) if columns[2:] else None
    return rule.batch(source, target, weight, place)


def _decoded(column: pa.Array) -> pa.Array:
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def typed_ids(column: pa.Array, place: Place) -> Ids:
    column = _decoded(column)
    if column.null_count:
        row = int(to_mask(column.is_null()).argmax())
        raise InputError(f"{place(row)}: a node id is missing. Mend the row")
    if pa.types.is_floating(column.type):
        values = to_numpy(column.cast(pa.float64()), np.float64)
        # Beyond its mantissa a float has already merged neighbouring ids.
        limit = 2 ** {16: 11, 32: 24, 64: 53}[column.type.bit_width]
        if (inexact := ~(np.abs(values) < limit) | (values != np.round(values))).any():
            row = int(inexact.argmax())
            raise InputError(
                f"{place(row)}: the float {values[row]} is not an exact node id. Save ids as "
                "integers or text, or set input.source and input.target"
            )
        return values.astype(np.int64)
    if pa.types.is_decimal(column.type):  # as databases export their integers
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.decimal256(76, 0))
    is_huge = column.type == pa.uint64() and to_numpy(column, np.int64).min(initial=0) < 0
    if pa.types.is_integer(column.type) and not is_huge:
        return to_numpy(column.cast(pa.int64()), np.int64)
    return to_ids(column.cast(pa.string()), place)


def _weights(column: pa.Array, place: Place) -> np.ndarray:
    column = _decoded(column)
    if column.type in (pa.string(), pa.large_string(), pa.string_view()):
        return to_floats(trim(column.cast(pa.string()).fill_null("")), place)
    values = to_numpy(column.cast(pa.float64(), safe=False), np.float64)
    return np.where(to_mask(column.is_null()), np.nan, values) if column.null_count else values


def sample_table(file: InputFile) -> Table:
    with open_binary(file, "parquet") as stream:
        reader = pq.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
        names = reader.schema_arrow.names
        batch = next(reader.iter_batches(_SAMPLE_ROWS, use_threads=False), None)
        columns = [c.to_pylist() for c in batch.columns] if batch else [[] for _ in names]
    return Table(file.place, names, [list(map(spell, column)) for column in columns])


def plan_parquet(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    shapes = [_shape(file) for file in files]
    model = next((file for file, (_, n) in zip(files, shapes, strict=True) if sum(n)), files[0])
    table = sample_table(model)
    assert table.names is not None
    warnings: list[str] = []
    if settings.source is None and not known.endpoints(table.names):
        warnings += _check_vectors(model)
    columns = choose_columns(table, settings, warnings)
    if not settings.bipartite:
        check_one_numbering(table, columns, warnings)
    wanted = tuple(table.names[index] for index in columns.wanted)
    rule, rows = WeightRule(settings.missing_weights), batch_size(part_bytes)
    parts = []
    for file, (names, sizes) in zip(files, shapes, strict=True):
        if _own_columns(names) != _own_columns(table.names):
            raise InputError(
                f"{file.place} has the columns {', '.join(names)}, but {model.name} has "
                f"{', '.join(table.names)}. Narrow input.path to the parts of one edge list"
            )
        parts += [
            ParquetPart(file, groups, first_row, wanted, rule, settings.bipartite, rows)
            for groups, first_row in _group(sizes, part_bytes // _BYTES_AN_ENTRY)
        ]
    description = {"format": "parquet", "bipartite": settings.bipartite}
    description |= columns.describe(table.names)
    entries = sum(sum(sizes) for _, sizes in shapes)
    weighted = columns.weight is not None
    return Reading(
        tuple(parts), weighted, entries, None, description, tuple(warnings), not settings.bipartite
    )


def _check_vectors(file: InputFile) -> list[str]:
    """A column of lists, beside no columns that are named as ends, is likely an embedding."""
    with open_binary(file, "parquet") as stream:
        schema = pq.ParquetFile(stream).schema_arrow
    own = [field for field in schema if field.name in _own_columns(schema.names)]
    kinds = pa.ListType | pa.LargeListType | pa.FixedSizeListType
    lists = [field for field in own if isinstance(field.type, kinds)]
    if lists and lists[0] in own[:2]:
        raise InputError(
            f"{file.place}: column {lists[0].name!r} holds lists, which are no node ids. "
            f"{IF_POINTS}. Else save a row for each edge, or set input.source and input.target"
        )
    return [f"Ignored the lists in column {field.name!r}. {IF_POINTS}" for field in lists[:1]]


def _own_columns(names: list[str]) -> set[str]:
    """pandas stores its index in some parts and not in others."""
    return {name for name in names if not name.startswith("__index_level_")}


def _shape(file: InputFile) -> tuple[list[str], list[int]]:
    """Column names, and the rows of each row group."""
    with open_binary(file, "parquet") as stream:
        reader = pq.ParquetFile(stream)
        groups = map(reader.metadata.row_group, range(reader.num_row_groups))
        return reader.schema_arrow.names, [group.num_rows for group in groups]


def _group(sizes: list[int], most: int) -> Iterator[tuple[range, int]]:
    """Runs of row groups of about `most` rows, each with the number of its first row."""
    first = done = rows = 0
    for index, size in enumerate(sizes, 1):
        rows += size
        if rows and (rows >= most or index == len(sizes)):
            yield range(first, index), done
            first, done, rows = index, done + rows, 0
