"""A result's tables as files. Those with a row for each node are made in parts."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from eigencut.redaction import without_secrets
from eigencut.results.earlier import Changes
from eigencut.results.nodes import NodeRows
from eigencut.results.result import Result
from eigencut.results.tables import csv_bytes, parquet_bytes
from eigencut.store.columns import parts
from eigencut.store.entry import RunCalls
from eigencut.store.shelf import Parcel, Shelf

File = tuple[str, Iterable[Any]]

# With more parts than this, nodes.parquet is a folder of them.
_ONE_FILE = 4


def json_bytes(summary: dict[str, Any]) -> list[bytes]:
    return [json.dumps(without_secrets(summary), indent=2, allow_nan=False).encode(), b"\n"]


def table_files(
    result: Result, escape_formulas: bool, shelf: Shelf, run: RunCalls
) -> Iterator[File]:
    rows, changes = result.contents.nodes, result.contents.changes
    assert isinstance(rows, NodeRows)
    spans, makers = parts(rows.count), list[tuple[str, Callable[[], Iterable[bytes]]]]()
    # The longest task comes first.
    makers.append(("labels.parquet", partial(_parquet, rows.labels, spans)))
    if len(spans) <= _ONE_FILE:
        makers.append(("nodes.parquet", partial(_parquet, rows.table, spans)))
    else:
        makers += [
            (f"nodes.parquet/part-{i:05}.parquet", partial(_parquet, rows.table, [span]))
            for i, span in enumerate(spans)
        ]
    makers += [("labels.csv", partial(_labels, rows, *span, escape_formulas)) for span in spans]
    if changes:
        makers += [
            ("changes.csv", partial(_changed, rows, changes, *span, escape_formulas))
            for span in spans
        ]
        makers.append(("changes.csv", partial(_gone, changes, escape_formulas)))
    files: dict[str, list[Parcel]] = {}
    calls = [partial(_shelved, make, shelf) for _, make in makers]
    for (name, _), parcels in zip(makers, run(calls, 32 * rows.count), strict=True):
        files.setdefault(name, []).extend(parcels)
    for name, parcels in files.items():
        yield name, (parcel.load().data for parcel in parcels)
    # No program joins on their text, so it is always kept from running.
    yield "clusters.csv", csv_bytes(result.contents.clusters, escape_formulas=True)
    yield "links.csv", csv_bytes(result.contents.links, escape_formulas=True)


def _shelved(make: Callable[[], Iterable[bytes]], shelf: Shelf) -> list[Parcel]:
    return [shelf.put("files", np.frombuffer(block, np.uint8)) for block in make() if block]


def _parquet(table: Callable[[int, int], Any], spans: list[tuple[int, int]]) -> Iterable[bytes]:
    return parquet_bytes(table(*span) for span in spans)


def _labels(rows: NodeRows, start: int, stop: int, escape_formulas: bool) -> list[bytes]:
    return csv_bytes(rows.labels(start, stop), escape_formulas, header=not start)


def _changed(
    rows: NodeRows, changes: Changes, start: int, stop: int, escape_formulas: bool
) -> list[bytes]:
    columns = rows.ids, changes.earlier.clusters.codes, rows.place
    table = changes.table(*(column.read(start, stop) for column in columns))
    return csv_bytes(table, escape_formulas, header=not start)


def _gone(changes: Changes, escape_formulas: bool) -> list[bytes]:
    codes = changes.earlier.gone_codes.load()
    table = changes.table(changes.earlier.gone_ids.load(), codes, np.full(len(codes), -1))
    return csv_bytes(table, escape_formulas, header=False)
