"""JSON Lines: an edge on each line, as Spark, BigQuery and pandas write them."""

import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.json

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edges import EdgeBatch, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.tables.parquet import typed_batch
from eigencut.readers.tables.records import DECODER, Keys, choose_keys, flatten
from eigencut.readers.text.lines import (
    SAMPLE_BYTES,
    Chunk,
    Text,
    chunk_size,
    count_lines,
    first_sample,
    open_text,
)
from eigencut.readers.values import Place


@dataclass(frozen=True)
class JsonLinesPart:
    text: Text
    keys: Keys
    chunk_bytes: int

    def batches(self) -> Iterator[EdgeBatch]:
        for chunk in self.text.chunks(self.chunk_bytes):
            yield self._by_arrow(chunk) or self.keys.batch(*_records(chunk))

    def _by_arrow(self, chunk: Chunk) -> EdgeBatch | None:
        """Arrow is many times quicker, but needs flat objects with one type under each key."""
        try:
            first = json.loads(chunk.data[: chunk.data.index(b"\n")])
            kinds = [
                {int: pa.int64(), str: pa.string()}[type(first[n])] for n in self.keys.names[:2]
            ]
            schema = pa.schema(zip(self.keys.names, [*kinds, pa.float64()], strict=False))
            table = pyarrow.json.read_json(
                pa.BufferReader(chunk.data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(chunk.data) + 1),
                pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore"),
            )
        except (ValueError, KeyError, TypeError, RecursionError):
            return None
        if len(table) != count_lines(chunk.data) or any(c.null_count for c in table.columns):
            return None
        columns = [table[name].combine_chunks() for name in self.keys.names]
        return typed_batch(columns, self.keys.bipartite, self.keys.rule, chunk.place)


def _records(chunk: Chunk) -> tuple[list[dict[str, Any]], Place]:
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


def plan_json_lines(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    texts = [open_text(file, settings.encoding, settings.skip_lines) for file in files]
    sample = first_sample(texts)
    with closing(sample.text.chunks(SAMPLE_BYTES)) as chunks:
        records = next((_records(chunk)[0] for chunk in chunks), [])
    warnings: list[str] = []
    keys = choose_keys(sample.text.file.place, records, settings, warnings)
    pieces = [piece for text in texts for piece in text.split(part_bytes)]
    parts = tuple(JsonLinesPart(piece, keys, chunk_size(part_bytes)) for piece in pieces)
    entries = sample.estimate_lines() * len(texts)
    description = {"format": "jsonl", **keys.describe()}
    return Reading(
        parts, keys.weighted, entries, None, description, tuple(warnings), not keys.bipartite
    )
