"""Tables with one row for each node, as CSV and Parquet."""

import numpy as np
import pyarrow as pa
import pyarrow.csv

from eigencut.arrow import from_numpy

# A spreadsheet runs a cell that starts like this, unless the whole is a plain number.
_FORMULA = r"^[=+\-@\t\r]"
_NUMBER = r"^[+\-]?[0-9.]+$"


def node_table(ids: pa.Array, **columns: np.ndarray) -> pa.Table:
    return pa.Table.from_arrays([ids, *map(from_numpy, columns.values())], ["node", *columns])


def formula_like(ids: pa.Array) -> pa.Array | None:
    """Which ids a spreadsheet would run, or None if it would run none."""
    if pa.types.is_integer(ids.type):
        return None
    import pyarrow.compute as pc

    risky = pc.and_not(
        pc.match_substring_regex(ids, _FORMULA), pc.match_substring_regex(ids, _NUMBER)
    )
    return risky if risky.true_count else None


def formula_warning(ids: pa.Array, file: str) -> list[str]:
    if (risky := formula_like(ids)) is None:
        return []
    return [
        f"{risky.true_count} node ids, such as {ids.filter(risky)[0].as_py()!r}, would act as "
        f"formulas if a spreadsheet opened {file}. Set escape_formulas to true to make them text."
    ]


def as_text(texts: pa.Array) -> pa.Array:
    """Put an apostrophe before whatever a spreadsheet would run.

    Text that looks as if this had been done to it gets one too, so that no two become alike.
    """
    if pa.types.is_integer(texts.type):
        return texts
    import pyarrow.compute as pc

    if (risky := formula_like(pc.utf8_ltrim(texts, "'"))) is None:
        return texts
    return pc.if_else(risky, pc.utf8_replace_slice(texts, 0, 0, "'"), texts)


def csv_bytes(table: pa.Table, escape_formulas: bool) -> list[bytes]:
    """Text is quoted only if some of it must be."""
    if escape_formulas:
        table = table.set_column(0, "node", as_text(table.column(0).combine_chunks()))
    try:
        body = _csv_rows(table, "none")
    except pa.ArrowInvalid:
        body = _csv_rows(table, "needed")
    return [",".join(table.column_names).encode() + b"\n", body]


def _csv_rows(table: pa.Table, quoting: str) -> bytes:
    sink = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(
        include_header=False, batch_size=2**16, quoting_style=quoting
    )
    pyarrow.csv.write_csv(table, sink, options)
    return sink.getvalue().to_pybytes()


def parquet_bytes(table: pa.Table, version: int) -> list[bytes]:
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    table = table.replace_schema_metadata({"format_version": str(version)})
    pq.write_table(table, sink, use_dictionary=table.column_names[1:])
    return [sink.getvalue().to_pybytes()]
