"""Tables in Parquet, read by row groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from eigencut.readers.binary import open_binary
from eigencut.readers.files import InputFile
from eigencut.readers.sample import Table, spell
from eigencut.readers.tables.parts import other_columns
from eigencut.readers.tables.reader import TableReader, Wanted
from eigencut.readers.text.fields import Rows
from eigencut.readers.text.subject import Subject

_SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class ParquetRows:
    file: InputFile
    row_groups: range
    first_row: int
    names: list[str]
    batch_rows: int

    def read(self) -> Iterator[Rows]:
        first, groups = self.first_row, list(self.row_groups)
        with open_binary(self.file, "parquet") as stream:
            buffer = 2**20 if len(self.names) < 16 else 2**16  # for each column
            reader = pq.ParquetFile(stream, buffer_size=buffer, pre_buffer=False)
            for batch in reader.iter_batches(self.batch_rows, groups, self.names, False):
                yield Rows([batch[name] for name in self.names], partial(self._place, first))
                first += len(batch)

    def _place(self, first: int, row: int) -> str:
        return f"{self.file.place}, row {first + row + 1}"


@dataclass(frozen=True)
class ParquetFile:
    file: InputFile
    schema: pa.Schema
    sizes: list[int]  # the rows of each row group
    sampled: "ParquetFile | None" = None  # the part that the columns are chosen from
    must_agree: bool = False  # with that part, even in the columns that are not read

    def estimate_rows(self) -> int:
        return sum(self.sizes)

    def parts(self, wanted: Wanted, part_bytes: int) -> list[ParquetRows]:
        sampled = self.sampled or self
        names = [sampled.schema.names[index] for index in wanted.columns]
        lacks_one = any(self.sizes) and not set(names) <= set(self.schema.names)
        if lacks_one or (self.must_agree and self.own_names() != sampled.own_names()):
            own, expected = (f"the columns {', '.join(x.schema.names)}" for x in (self, sampled))
            raise other_columns(self.file, own, sampled.file, expected)
        most = part_bytes // wanted.row_bytes
        return [
            ParquetRows(self.file, groups, first, names, min(most // 4 + 1, 2**20))
            for groups, first in _runs(self.sizes, most)
        ]

    def own_names(self) -> set[str]:
        """pandas stores its index in some parts and not in others."""
        return {name for name in self.schema.names if not name.startswith("__index_level_")}


def open_parquet(files: Sequence[InputFile], subject: Subject) -> TableReader:
    opened = [_open(file) for file in files]
    sampled = next((each for each in opened if any(each.sizes)), opened[0])
    parts = [replace(each, sampled=sampled, must_agree=subject.equal_parts) for each in opened]
    return TableReader(_sample(sampled), parts, {"format": "parquet"})


def _open(file: InputFile) -> ParquetFile:
    with open_binary(file, "parquet") as stream:
        reader = pq.ParquetFile(stream)
        groups = map(reader.metadata.row_group, range(reader.num_row_groups))
        return ParquetFile(file, reader.schema_arrow, [group.num_rows for group in groups])


def _sample(opened: ParquetFile) -> Table:
    names, kinds = opened.schema.names, pa.ListType | pa.LargeListType | pa.FixedSizeListType
    with open_binary(opened.file, "parquet") as stream:
        reader = pq.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
        batch = next(reader.iter_batches(_SAMPLE_ROWS, use_threads=False), None)
        columns = [c.to_pylist() for c in batch.columns] if batch else [[] for _ in names]
    lists = tuple(i for i, kind in enumerate(opened.schema.types) if isinstance(kind, kinds))
    return Table(opened.file.place, names, [list(map(spell, c)) for c in columns], lists=lists)


def _runs(sizes: list[int], most: int) -> Iterator[tuple[range, int]]:
    """Runs of row groups of about `most` rows, each with the number of its first row."""
    first = done = rows = 0
    for index, size in enumerate(sizes, 1):
        rows += size
        if rows and (rows >= most or index == len(sizes)):
            yield range(first, index), done
            first, done, rows = index, done + rows, 0
