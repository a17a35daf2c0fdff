"""Tables in Parquet, read by row groups."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from eigencut.readers.content import open_binary
from eigencut.readers.edges import LazyPart
from eigencut.readers.files import InputFile
from eigencut.readers.sample import Table, spell
from eigencut.readers.tables.delimited import other_columns
from eigencut.readers.tables.reader import TableReader, Wanted
from eigencut.readers.text.fields import Rows
from eigencut.readers.text.sniffing import TableKind

_SAMPLE_ROWS = 1000
_LIST_TYPES = pa.ListType | pa.LargeListType | pa.FixedSizeListType
_TEXT_TYPES = pa.string(), pa.large_string(), pa.string_view()


def _rows(file: InputFile, groups: range, top: int, names: list[str], size: int) -> Iterator[Rows]:
    """Batches of `size` rows from some row groups, which start at row `top`."""
    with open_binary(file, "parquet") as stream:
        reader = _open(stream, 2**20 if len(names) < 16 else 2**16)  # Each column has a buffer.
        for batch in reader.iter_batches(size, list(groups), names, False):
            yield Rows([batch[name] for name in names], partial(_place, file, top))
            top += len(batch)


def _place(file: InputFile, top: int, row: int) -> str:
    return f"{file.place}, row {top + row + 1}"


class _Footer(NamedTuple):
    file: InputFile
    schema: pa.Schema
    sizes: list[int]  # the rows of each row group


def open_parquet(files: Sequence[InputFile], kind: TableKind) -> TableReader:
    footers = [_read_footer(file) for file in files]
    sampled = next((footer for footer in footers if any(footer.sizes)), footers[0])
    splitters = [partial(_split, footer, sampled, kind) for footer in footers]
    rows = sum(sum(footer.sizes) for footer in footers)
    return TableReader(_sample(sampled), splitters, rows, {"format": "parquet"})


def _open(stream: IO[bytes], buffer: int = 2**20) -> pq.ParquetFile:
    # Spark's INT96 times would overflow as nanoseconds, outside the years 1677 to 2262.
    return pq.ParquetFile(
        stream, buffer_size=buffer, pre_buffer=False, coerce_int96_timestamp_unit="us"
    )


def _read_footer(file: InputFile) -> _Footer:
    with open_binary(file, "parquet") as stream:
        reader = _open(stream)
        groups = map(reader.metadata.row_group, range(reader.num_row_groups))
        return _Footer(file, reader.schema_arrow, [group.num_rows for group in groups])


def _split(
    own: _Footer, sampled: _Footer, kind: TableKind, wanted: Wanted, part_bytes: int
) -> list[LazyPart]:
    has, expected = own.schema.names, sampled.schema.names
    names, most = [expected[index] for index in wanted.columns], part_bytes // wanted.row_bytes
    # pandas stores its index in some parts and not in others.
    differs = any(not name.startswith("__index_level_") for name in {*has} ^ {*expected})
    lacks = not {*names} <= {*has} or (differs and kind.reads_all)
    if (differs and kind.strict_parts) or (lacks and any(own.sizes)):
        raise other_columns(own.file, has, sampled.file, expected)
    return [
        LazyPart(_rows, own.file, groups, first, names, min(most // 4 + 1, 2**20))
        for groups, first in _runs(own.sizes, most)
    ]


def _sample(footer: _Footer) -> Table:
    names, types = footer.schema.names, list(enumerate(footer.schema.types))
    with open_binary(footer.file, "parquet") as stream:
        batch = next(_open(stream).iter_batches(_SAMPLE_ROWS, use_threads=False), None)
        cells = (
            [[*map(spell, c.to_pylist())] for c in batch.columns] if batch else [[]] * len(names)
        )
    lists = tuple(i for i, own in types if isinstance(own, _LIST_TYPES))
    texts = tuple(i for i, own in types if own in _TEXT_TYPES)
    return Table(footer.file.place, names, cells, lists=lists, texts=texts)


def _runs(sizes: list[int], most: int) -> Iterator[tuple[range, int]]:
    """Runs of row groups of about `most` rows, each with the number of its first row."""
    first = done = rows = 0
    for index, size in enumerate(sizes, 1):
        rows += size
        if rows and (rows >= most or index == len(sizes)):
            yield range(first, index), done
            first, done, rows = index, done + rows, 0
