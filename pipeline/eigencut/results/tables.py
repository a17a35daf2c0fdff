"""Tables as CSV and Parquet."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from eigencut.arrow import from_numpy, strings, to_mask, to_numpy
from eigencut.formulas import as_text

FORMAT_VERSION = 1
# How many cells are encoded at a time.
_CSV_CELLS, _GROUP_CELLS = 2**20, 2**22
_BATCH = 2**16  # rows; Arrow's default of 1,024 is up to half as slow again


def table_of(columns: dict[str, Any]) -> pa.Table:
    """Of NumPy arrays, in which NaN is null, of Arrow arrays, and of lists of text."""
    return pa.Table.from_arrays(list(map(_as_arrow, columns.values())), list(columns))


def _as_arrow(values: Any) -> pa.Array:
    if not isinstance(values, np.ndarray):
        return strings(values) if isinstance(values, list) else values
    array = from_numpy(values)
    if values.dtype.kind != "f" or not (is_null := np.isnan(values)).any():
        return array
    validity = pa.py_buffer(np.packbits(~is_null, bitorder="little"))
    return pa.Array.from_buffers(array.type, len(array), [validity, array.buffers()[1]])


def numbers_of(table: pa.Table, name: str, dtype: type) -> np.ndarray:
    """A numeric column, with NaN for null. Arrow's own conversion would import pandas."""
    column = table[name].cast(pa.from_numpy_dtype(dtype)).combine_chunks()
    values = to_numpy(column, dtype)
    return np.where(to_mask(column.is_valid()), values, np.nan) if column.null_count else values


def with_each_text(table: pa.Table, change: Callable[[pa.Array], pa.Array]) -> pa.Table:
    """Changes the columns of text, and the names of all."""
    names = change(strings(table.column_names)).to_pylist()
    texts = pa.string(), pa.large_string()
    columns = [change(own.combine_chunks()) if own.type in texts else own for own in table.columns]
    return pa.Table.from_arrays(columns, names)


def csv_bytes(table: pa.Table, escape_formulas: bool, header: bool = True) -> Iterator[bytes]:
    """In stretches of rows. The text of a stretch is quoted only if some of it must be."""
    if escape_formulas:
        table = with_each_text(table, as_text)
    names = table_of({str(place): [name] for place, name in enumerate(table.column_names)})
    return map(_csv_rows, [names] * header + _stretches(table, _CSV_CELLS))


def _stretches(table: pa.Table, cells: int) -> list[pa.Table]:
    step = max(cells // table.num_columns, 1)
    return [table[start : start + step] for start in range(0, len(table), step)]


def _csv_rows(table: pa.Table, quoting: str = "none") -> bytes:
    sink = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(
        include_header=False, batch_size=_BATCH, quoting_style=quoting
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
            writer = pq.ParquetWriter(
                sink, schema, use_dictionary=repeating, write_batch_size=_BATCH
            )
        for stretch in _stretches(table, _GROUP_CELLS):
            writer.write_table(stretch)
            yield sink.taken()
    assert writer is not None
    writer.close()
    yield sink.taken()
