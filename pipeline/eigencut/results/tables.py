"""Tables as CSV and Parquet, and a result's rows for its nodes.

Any process can make a stretch of those rows.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from eigencut.arrow import from_numpy, strings, to_mask, to_numpy
from eigencut.formulas import as_text
from eigencut.store.columns import Column, parts

if TYPE_CHECKING:
    import pandas as pd

    from eigencut.results.layout import RoughPoints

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


def parquet_bytes(tables: Iterable[pa.Table]) -> Iterable[bytes]:
    """One file, of which no more than one table is in memory at a time."""
    import pyarrow.parquet as pq

    sink, writer = io.BytesIO(), None
    for table in tables:
        if writer is None:
            schema = table.schema.with_metadata({"format_version": str(FORMAT_VERSION)})
            others = (column for column in schema if column.name != "node")
            repeating = [column.name for column in others if not pa.types.is_floating(column.type)]
            options = {"use_dictionary": repeating, "write_batch_size": _BATCH}
            writer = pq.ParquetWriter(sink, schema, **options)
        for stretch in _stretches(table, _GROUP_CELLS):
            writer.write_table(stretch)
            yield sink.getvalue()
            sink.seek(0)  # Arrow counts the offsets in the file by itself.
            sink.truncate()
    assert writer is not None
    writer.close()
    yield sink.getvalue()


@dataclass(frozen=True, eq=False)
class Mapped:
    """Label c of a column becomes `table[c]`, and -1 stays."""

    column: Column
    table: np.ndarray

    def read(self, start: int, stop: int) -> np.ndarray:
        return _mapped(self.column.read(start, stop), self.table)


def _mapped(labels: np.ndarray, table: np.ndarray) -> np.ndarray:
    kind = np.int32 if table.max(initial=0) < 2**31 else np.int64
    if np.array_equal(table, np.arange(len(table))):  # As it is without an earlier result.
        return labels.astype(kind)
    return np.append(table, -1).astype(kind).take(labels)


@dataclass(frozen=True, eq=False)
class Filled:
    """The labels of `others` where those of the column are -1."""

    column: Column
    others: Column

    def read(self, start: int, stop: int) -> np.ndarray:
        labels = self.column.read(start, stop)
        return np.where(labels < 0, self.others.read(start, stop), labels)


@dataclass(frozen=True, eq=False)
class NodeRows:
    count: int
    ids: Column
    cluster: Column  # as the stage has labelled them
    numbers: np.ndarray  # of each label in the result
    # With fixed nodes: -1 for all that take no part in the cut, and so have no strength.
    measured: Column | None
    figures: dict[str, Column]  # strength, runner_up, runner_up_strength and perhaps stability
    points: np.ndarray | RoughPoints  # on the map, as complex numbers
    levels: list[Column] = field(default_factory=list)
    attributes: Column | None = None  # the node table
    bipartite: bool = False
    as_text: bool = False  # whether integer ids are to be text too

    @property
    def place(self) -> Column:
        """Of each node's cluster among the result's clusters, or -1."""
        return Mapped(self.cluster, np.argsort(np.argsort(self.numbers)))

    def node_ids(self, start: int, stop: int) -> pa.Array:
        ids = self.ids.read(start, stop)
        return ids.cast(pa.string()) if self.as_text and pa.types.is_integer(ids.type) else ids

    def labels(self, start: int, stop: int) -> pa.Table:
        clusters = _mapped(self.cluster.read(start, stop), self.numbers)
        return table_of({"node": self.node_ids(start, stop), "cluster": clusters})

    def own_columns(self, start: int, stop: int, chosen: Any = slice(None)) -> dict[str, Any]:
        """Those that do not come from the node table, for the `chosen` rows of the stretch."""

        def read(column: Column) -> np.ndarray:
            return column.read(start, stop)[chosen]

        ids = self.node_ids(start, stop)
        ids = ids if isinstance(chosen, slice) else ids.take(from_numpy(chosen))
        labels = read(self.cluster)
        figures = {name: read(column) for name, column in self.figures.items()}
        columns = {"node": ids, "cluster": _mapped(labels, self.numbers), **figures}
        columns["runner_up"] = _mapped(figures["runner_up"], self.numbers)
        if (is_aside := (read(self.measured) if self.measured else labels) < 0).any():
            for name in figures.keys() - {"runner_up"}:
                columns[name] = np.where(is_aside, np.nan, figures[name])
        if self.bipartite:
            import pyarrow.compute as pc

            # The bare ids are text, as the two sides need not be of one type.
            pairs = pc.split_pattern(ids, ":", max_splits=1)
            columns["side"], columns["id"] = pc.list_element(pairs, 0), pc.list_element(pairs, 1)
        columns |= {f"level_{i}": read(level) for i, level in enumerate(self.levels)}
        if isinstance(self.points, np.ndarray):
            points = self.points[start:stop][chosen]
        else:
            rows = np.arange(start, stop, dtype=np.uint32)[chosen]
            others = figures["runner_up"], figures["runner_up_strength"]
            points = self.points.of(rows, labels, *others)
        return columns | {"map_x": points.real, "map_y": points.imag}

    def table(self, start: int, stop: int) -> pa.Table:
        """As nodes.parquet. The rows are one whole part."""
        columns = self.own_columns(start, stop)
        given = self.attributes.read(start, stop) if self.attributes else pa.table({})
        columns |= zip(distinct_names(given.column_names, columns), given.columns, strict=True)
        return table_of(columns)

    def whole(self) -> pa.Table:
        return pa.concat_tables(self.table(*part) for part in parts(self.count))

    def to_pandas(self) -> pd.DataFrame:
        frame = self.whole().to_pandas()
        if (objects := getattr(self.ids, "objects", None)) is not None:
            frame["node"] = objects
        if (ranks := getattr(self.ids, "ranks", None)) is not None:
            frame = frame.take(ranks).reset_index(drop=True)
        return frame


def distinct_names(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """The user's columns keep their names, unless one is taken. Then it ends in `_given`.

    DuckDB, Spark and Cytoscape ignore the case of a name, and Gephi the blanks around it.
    """
    seen, distinct = {name.strip().casefold() for name in taken}, []
    for name in names:
        while name.strip().casefold() in seen:
            name += "_given"
        seen.add(name.strip().casefold())
        distinct.append(name)
    return distinct
