"""JSON Lines: a row on each line, as Spark, BigQuery and pandas write them."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain

import pyarrow as pa
import pyarrow.json

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.files import InputFile
from eigencut.readers.tables.reader import TableReader, Wanted
from eigencut.readers.tables.records import DECODER, Record, as_rows, flatten, sample_records
from eigencut.readers.text.fields import Rows
from eigencut.readers.text.lines import SAMPLE_BYTES, Chunk, Text, chunk_size, count_lines
from eigencut.readers.text.source import open_source
from eigencut.readers.text.subject import Subject
from eigencut.readers.values import Place


@dataclass(frozen=True)
class JsonRows:
    text: Text
    keys: list[str]
    exact: int  # how many of the keys keep their spelling; the others are numbers
    chunk_bytes: int

    def read(self) -> Iterator[Rows]:
        for chunk in self.text.chunks(self.chunk_bytes):
            yield self._by_arrow(chunk) or as_rows(*_records(chunk), self.keys)

    def _by_arrow(self, chunk: Chunk) -> Rows | None:
        """Arrow is many times quicker, but needs flat objects with one type under each key."""
        try:
            first = json.loads(chunk.data[: chunk.data.index(b"\n")])
            exact = {int: pa.int64(), str: pa.string()}
            schema = pa.schema(
                (key, exact[type(first[key])] if index < self.exact else pa.float64())
                for index, key in enumerate(self.keys)
            )
            table = pyarrow.json.read_json(
                pa.BufferReader(chunk.data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(chunk.data) + 1),
                pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore"),
            )
        except (ValueError, KeyError, TypeError, RecursionError):
            return None
        if len(table) != count_lines(chunk.data) or any(c.null_count for c in table.columns):
            return None
        return Rows([table[key].combine_chunks() for key in self.keys], chunk.place)


def _records(chunk: Chunk) -> tuple[list[Record], Place]:
    records, numbers = [], []
    for number, line in enumerate(chunk.data.decode().split("\n")):
        if line.strip():
            try:
                records.append(flatten(DECODER.decode(line), chunk.place, number))
            except (json.JSONDecodeError, RecursionError):
                raise InputError(
                    f"{chunk.place(number)}: {line[:60]!r} is not one JSON value. Mend the line"
                ) from None
            numbers.append(number)
    return records, lambda row: chunk.place(numbers[row])


def open_json_lines(
    files: Sequence[InputFile],
    settings: Input,
    subject: Subject,
    is_other: Callable[[Record], bool] = lambda record: False,
) -> TableReader:
    """The columns are judged without the records of another kind, however many come first."""
    texts, sample, *_ = open_source(files, settings, [])
    chunks = (
        chunk
        for text in dict.fromkeys([sample.text, *texts])
        for chunk in text.chunks(SAMPLE_BYTES)
    )
    with closing(chunks):
        found = ([record for record in _records(c)[0] if not is_other(record)] for c in chunks)
        first: list[Record] = next(filter(None, found), [])
        later = chain.from_iterable(found) if subject.reads_all else ()
        table = sample_records(sample.text.file.place, first, later)
    names = table.names or []

    def split(text: Text, wanted: Wanted, part_bytes: int) -> list[JsonRows]:
        keys, size = [names[index] for index in wanted.columns], chunk_size(part_bytes)
        return [JsonRows(part, keys, len(wanted.exact), size) for part in text.split(part_bytes)]

    rows = sample.estimate_lines() * len(texts)
    return TableReader(table, [partial(split, text) for text in texts], rows, {"format": "jsonl"})
