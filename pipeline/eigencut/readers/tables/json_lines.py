"""JSON objects or arrays as the rows of a table, and JSON Lines, which has one on each line."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, zip_longest
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.json

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edges import LazyPart
from eigencut.readers.files import InputFile
from eigencut.readers.sample import Table
from eigencut.readers.tables.reader import TableReader, Wanted
from eigencut.readers.text.fields import Rows
from eigencut.readers.text.lines import SAMPLE_BYTES, Chunk, Text, chunk_size, count_lines
from eigencut.readers.text.sniffing import TableKind
from eigencut.readers.text.source import open_source
from eigencut.readers.values import Place

Record: TypeAlias = dict[str, Any]

_SAMPLE_RECORDS = 2000
_MAX_KEYS = 1000
# Libraries keep a record's own keys, or its attributes, one level down under these.
_WRAPPERS = ("data", "attributes", "properties", "metadata")

# Numbers stay as they are spelt, so that no id is rounded.
DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)


def flatten(record: Any, place: Place, row: int) -> Record:
    """An object's values by key, such as `start.id`, or an array's by position."""
    if isinstance(record, list):
        has_attributes = bool(record) and isinstance(record[-1], dict)
        items = {str(i): value for i, value in enumerate(record[: len(record) - has_attributes])}
        return items | (record[-1] if has_attributes else {})
    if not isinstance(record, dict):
        raise InputError(f"{place(row)}: expected a JSON object or array. Mend it")
    if dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            prefix = "" if key in _WRAPPERS else f"{key}."
            flat |= {prefix + inner: item for inner, item in value.items()}
    return flat | {key: value for key, value in record.items() if not isinstance(value, dict)}


def spell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list):  # NetworkX's tuple nodes
        return f"({', '.join(map(spell, value))})"
    return "" if value is None else json.dumps(value)


def sample_records(place: str, records: Sequence[Record], later: Iterable[Record] = ()) -> Table:
    """A column for each key, of the `later` records too. Those of arrays are their positions."""
    names = list(dict.fromkeys(chain.from_iterable(chain(records, later))))[:_MAX_KEYS]
    cells = [[spell(record.get(name)) for record in records[:_SAMPLE_RECORDS]] for name in names]
    lists = tuple(i for i, name in enumerate(names) if isinstance(records[0].get(name), list))
    return Table(place, names, cells, lists=lists)


def as_rows(records: Sequence[Record], place: Place, keys: Sequence[str]) -> Rows:
    try:
        return Rows([strings([spell(own.get(key)) for own in records]) for key in keys], place)
    except UnicodeEncodeError as error:
        raise InputError(f"{place(0)} or after: {error.object!a} is not text. Mend it") from None


def _rows(text: Text, keys: list[str], exact: int, chunk_bytes: int) -> Iterator[Rows]:
    """The first `exact` keys keep their spelling, and the others are numbers."""
    for chunk in text.chunks(chunk_bytes):
        yield _by_arrow(chunk, keys, exact) or as_rows(*_records(chunk), keys)


def _by_arrow(chunk: Chunk, keys: list[str], exact: int) -> Rows | None:
    """Arrow is many times quicker, but needs flat objects with one type under each key."""
    try:
        first = json.loads(chunk.data[: chunk.data.index(b"\n")])
        types = [{int: pa.int64(), str: pa.string()}[type(first[key])] for key in keys[:exact]]
        schema = pa.schema(zip_longest(keys, types, fillvalue=pa.float64()))
        table = pyarrow.json.read_json(
            pa.BufferReader(chunk.data),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(chunk.data) + 1),
            pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore"),
        )
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    if len(table) != count_lines(chunk.data) or any(c.null_count for c in table.columns):
        return None
    return Rows([table[key].combine_chunks() for key in keys], chunk.place)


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
    kind: TableKind,
    is_other: Callable[[Record], bool] = lambda record: False,
) -> TableReader:
    """The columns are judged without the records of another kind, however many come first."""
    texts, sample, *_ = open_source(files, settings, [])
    in_order = dict.fromkeys([sample.text, *texts])
    chunks = (chunk for text in in_order for chunk in text.chunks(SAMPLE_BYTES))
    with closing(chunks):
        found = ([record for record in _records(c)[0] if not is_other(record)] for c in chunks)
        first: list[Record] = next(filter(None, found), [])
        later = chain.from_iterable(found) if kind.reads_all else ()
        table = sample_records(sample.text.file.place, first, later)
    names = table.names or []

    def split(text: Text, wanted: Wanted, part_bytes: int) -> list[LazyPart]:
        keys, size = [names[index] for index in wanted.columns], chunk_size(part_bytes)
        return [LazyPart(_rows, t, keys, len(wanted.exact), size) for t in text.split(part_bytes)]

    rows = sample.estimate_lines() * len(texts)
    return TableReader(table, [partial(split, text) for text in texts], rows, {"format": "jsonl"})
