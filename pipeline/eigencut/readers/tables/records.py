"""Tables whose values carry their own names and types: JSON records, and Parquet."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import accumulate, chain, zip_longest
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa
import pyarrow.json

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.content import open_binary
from eigencut.readers.edges import LazyPart
from eigencut.readers.files import InputFile
from eigencut.readers.table import Rows, Table, TableReader, Wanted, spell
from eigencut.readers.tables.delimited import other_columns
from eigencut.readers.text.lines import SAMPLE_BYTES, Chunk, Text, chunk_size, count_lines
from eigencut.readers.text.sniffing import TableKind
from eigencut.readers.text.source import open_source
from eigencut.readers.values import Place, gathered

Record: TypeAlias = dict[str, Any]

_SAMPLE_RECORDS = 2000
_SAMPLE_ROWS = 1000  # of Parquet
_MAX_KEYS = 1000
_LIST_TYPES = pa.ListType | pa.LargeListType | pa.FixedSizeListType
_TEXT_TYPES = pa.string(), pa.large_string(), pa.string_view()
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


def spell_json(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list):  # NetworkX's tuple nodes
        return f"({', '.join(map(spell_json, value))})"
    return "" if value is None else json.dumps(value)


def sample_records(place: str, records: Sequence[Record], later: Iterable[Record] = ()) -> Table:
    """A column for each key, of the `later` records too. Those of arrays are their positions."""
    names = list(dict.fromkeys(chain.from_iterable(chain(records, later))))[:_MAX_KEYS]
    cells = [[spell_json(row.get(name)) for row in records[:_SAMPLE_RECORDS]] for name in names]
    lists = tuple(i for i, name in enumerate(names) if isinstance(records[0].get(name), list))
    return Table(place, names, cells, lists=lists)


def as_rows(records: Sequence[Record], place: Place, keys: Sequence[str]) -> Rows:
    try:
        return Rows([strings([spell_json(row.get(key)) for row in records]) for key in keys], place)
    except UnicodeEncodeError as error:
        raise InputError(f"{place(0)} or after: {error.object!a} is not text. Mend it") from None


def _json_rows(text: Text, keys: list[str], exact: int, chunk_bytes: int) -> Iterator[Rows]:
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
        exact = len(wanted.exact)
        return [LazyPart(_json_rows, part, keys, exact, size) for part in text.split(part_bytes)]

    rows = sample.estimate_lines() * len(texts)
    return TableReader(table, [partial(split, text) for text in texts], rows, {"format": "jsonl"})


class _Footer(NamedTuple):
    file: InputFile
    schema: pa.Schema
    sizes: list[int]  # the rows of each row group


def open_parquet(files: Sequence[InputFile], kind: TableKind) -> TableReader:
    footers = []
    for file in files:
        with _parquet(file) as reader:
            groups = map(reader.metadata.row_group, range(reader.num_row_groups))
            footers.append(_Footer(file, reader.schema_arrow, [group.num_rows for group in groups]))
    sampled = next((footer for footer in footers if any(footer.sizes)), footers[0])
    splitters = [partial(_split, footer, sampled, kind) for footer in footers]
    rows = sum(sum(footer.sizes) for footer in footers)
    return TableReader(_sample(sampled), splitters, rows, {"format": "parquet"})


@contextmanager
def _parquet(file: InputFile, buffer: int = 2**20) -> Iterator[Any]:
    import pyarrow.parquet as pq  # which is slow to import

    with open_binary(file, "parquet") as stream:
        # Spark's INT96 times would overflow as nanoseconds, outside the years 1677 to 2262.
        yield pq.ParquetFile(
            stream, buffer_size=buffer, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )


def _sample(footer: _Footer) -> Table:
    names, types = footer.schema.names, footer.schema.types
    with _parquet(footer.file) as reader:
        batch = next(reader.iter_batches(_SAMPLE_ROWS, use_threads=False), None)
        cells = [[*map(spell, batch[i].to_pylist())] if batch else [] for i in range(len(names))]
    lists = tuple(i for i, kind in enumerate(types) if isinstance(kind, _LIST_TYPES))
    texts = tuple(i for i, kind in enumerate(types) if kind in _TEXT_TYPES)
    return Table(footer.file.place, names, cells, lists=lists, texts=texts)


def _split(
    footer: _Footer, sampled: _Footer, kind: TableKind, wanted: Wanted, part_bytes: int
) -> list[LazyPart]:
    has, expected, sizes = footer.schema.names, sampled.schema.names, footer.sizes
    names, most = [expected[index] for index in wanted.columns], part_bytes // wanted.row_bytes
    # pandas stores its index in some parts and not in others.
    differs = any(not name.startswith("__index_level_") for name in {*has} ^ {*expected})
    lacks = not {*names} <= {*has} or (differs and kind.reads_all)
    if (differs and kind.strict_parts) or (lacks and any(sizes)):
        raise other_columns(footer.file, has, sampled.file, expected)
    runs = gathered((group for group, size in enumerate(sizes) if size), sizes.__getitem__, most)
    tops, size = [0, *accumulate(sizes)], min(most // 4 + 1, 2**20)
    return [LazyPart(_parquet_rows, footer.file, run, tops[run[0]], names, size) for run in runs]


def _parquet_rows(
    file: InputFile, groups: list[int], top: int, names: list[str], size: int
) -> Iterator[Rows]:
    """Batches of `size` rows from some row groups, which start at row `top`."""
    with _parquet(file, 2**20 if len(names) < 16 else 2**16) as reader:  # a buffer for each column
        for batch in reader.iter_batches(size, groups, names, False):
            yield Rows([batch[name] for name in names], partial(_place, file, top))
            top += len(batch)


def _place(file: InputFile, top: int, row: int) -> str:
    return f"{file.place}, row {top + row + 1}"
