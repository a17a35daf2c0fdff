"""A result's tables as files. Those with a row for each node are made in parts."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from eigencut.redaction import without_secrets
from eigencut.results.earlier import Changes
from eigencut.results.nodes import NodeRows
from eigencut.results.result import Contents
from eigencut.results.tables import csv_bytes, parquet_bytes
from eigencut.store.columns import parts
from eigencut.store.entry import RunCalls
from eigencut.store.spill import Segment, SpillStore

File = tuple[str, Iterable[Any]]

# With more parts than this, nodes.parquet is a folder of them.
_ONE_FILE = 4


def json_bytes(summary: dict[str, Any]) -> list[bytes]:
    return [json.dumps(without_secrets(summary), indent=2, allow_nan=False).encode(), b"\n"]


def table_files(
    result: Contents, escape_formulas: bool, spill: SpillStore, run: RunCalls
) -> Iterator[File]:
    rows = result.nodes
    assert isinstance(rows, NodeRows)
    makers = list(_makers(rows, result.changes, escape_formulas))
    files: dict[str, list[Segment]] = {}
    calls = [partial(_shelved, make, spill) for _, make in makers]
    for (name, _), segments in zip(makers, run(calls, 32 * rows.count), strict=True):
        files.setdefault(name, []).extend(segments)
    for name, segments in files.items():
        yield name, (segment.load().data for segment in segments)
    if result.is_dated and not result.changes:
        yield "changes.csv", [b"node,change,before,after\n"]
    if result.is_dated or result.changes:
        yield "lineage.csv", csv_bytes(result.lineage(), escape_formulas=False)
    # No program joins on their text, so it is always kept from running.
    yield "clusters.csv", csv_bytes(result.clusters, escape_formulas=True)
    yield "links.csv", csv_bytes(result.links, escape_formulas=True)


def _makers(
    rows: NodeRows, changes: Changes | None, escape_formulas: bool
) -> Iterator[tuple[str, Callable[[], Iterable[bytes]]]]:
    """Each makes a stretch of a file. The longest tasks come first."""
    spans = parts(rows.count)
    yield "labels.parquet", partial(_parquet, rows.labels, spans)
    if len(spans) <= _ONE_FILE:
        yield "nodes.parquet", partial(_parquet, rows.table, spans)
    else:
        for number, span in enumerate(spans):
            yield f"nodes.parquet/part-{number:05}.parquet", partial(_parquet, rows.table, [span])
    for span in spans:
        yield "labels.csv", partial(_labels, rows, *span, escape_formulas)
    if changes:
        for span in spans:
            yield "changes.csv", partial(_changed, rows, changes, *span, escape_formulas)
        yield "changes.csv", partial(_gone, changes, escape_formulas)


def _shelved(make: Callable[[], Iterable[bytes]], spill: SpillStore) -> list[Segment]:
    return [spill.put("files", np.frombuffer(block, np.uint8)) for block in make() if block]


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
