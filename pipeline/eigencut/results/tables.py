"""Tables as CSV and Parquet."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from eigencut.arrow import from_numpy, strings
from eigencut.formulas import as_text

FORMAT_VERSION = 1


def table_of(columns: dict[str, Any]) -> pa.Table:
    """Of NumPy arrays, Arrow arrays, and lists of text."""
    return pa.Table.from_arrays(list(map(_as_arrow, columns.values())), list(columns))


def _as_arrow(values: Any) -> pa.Array:
    if isinstance(values, np.ndarray):
        return from_numpy(values)
    return strings(values) if isinstance(values, list) else values


def csv_bytes(table: pa.Table, escape_formulas: bool, header: bool = True) -> list[bytes]:
    """Text is quoted only if some of it must be."""
    if escape_formulas:
        names = as_text(strings(table.column_names)).to_pylist()
        table = pa.Table.from_arrays(
            [as_text(column.combine_chunks()) for column in table.columns], names
        )
    first = table_of({str(place): [name] for place, name in enumerate(table.column_names)})
    return [_csv_rows(each) for each in ([first, table] if header else [table])]


def _csv_rows(table: pa.Table, quoting: str = "none") -> bytes:
    sink = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(
        include_header=False, batch_size=2**16, quoting_style=quoting
    )
    try:
        pyarrow.csv.write_csv(table, sink, options)
    except pa.ArrowInvalid:
        return _csv_rows(table, "needed")
    return sink.getvalue().to_pybytes()


class _Blocks:
    """A file that hands on what is written to it."""

    closed = False

    def __init__(self) -> None:
        self.blocks: list[bytes] = []

    def write(self, data: bytes) -> None:
        self.blocks.append(bytes(data))

    def taken(self) -> bytes:
        blocks, self.blocks = self.blocks, []
        return b"".join(blocks)


def parquet_bytes(tables: Iterable[pa.Table]) -> Iterable[bytes]:
    """One file, of which no more than one table is in memory at a time."""
    import pyarrow.parquet as pq

    sink, writer = _Blocks(), None
    for table in tables:
        if writer is None:
            schema = table.schema.with_metadata({"format_version": str(FORMAT_VERSION)})
            repeating = [
                f.name for f in schema if f.name != "node" and not pa.types.is_floating(f.type)
            ]
            writer = pq.ParquetWriter(sink, schema, use_dictionary=repeating)
        writer.write_table(table)
        yield sink.taken()
    assert writer is not None
    writer.close()
    yield sink.taken()
