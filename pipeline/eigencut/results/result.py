"""A result as users see it, its contents, and its files.

Those with a row for each node are made in parts.
"""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from eigencut.errors import InputError
from eigencut.formulas import formula_warning, formulas_among
from eigencut.redaction import without_secrets
from eigencut.results.earlier import NO_FLOWS, Changes, lineage
from eigencut.results.profiles import Details
from eigencut.results.tables import NodeRows, csv_bytes, parquet_bytes
from eigencut.store.columns import parts
from eigencut.store.entry import RunCalls
from eigencut.store.folders import open_folder, storage_errors
from eigencut.store.records import parse_object
from eigencut.store.results import MARK, POINTER, publish
from eigencut.store.spill import Segment, SpillStore

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# With more parts than this, nodes.parquet is a folder of them.
_ONE_FILE = 4


class Result:
    """The clusters of a graph, and what is known of them. In a notebook it shows its report.

    `eigencut.run`, `eigencut.load` and `SpectralCut.result_` give one.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def summary(self) -> dict[str, Any]:
        """As summary.json."""
        return self._contents.summary

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """As nodes.parquet."""
        return self._contents.nodes.to_pandas()

    @cached_property
    def clusters(self) -> pd.DataFrame:
        """As clusters.csv."""
        return self._contents.clusters.to_pandas()

    @cached_property
    def links(self) -> pd.DataFrame:
        """As links.csv."""
        return self._contents.links.to_pandas()

    @cached_property
    def lineage(self) -> pd.DataFrame:
        """As lineage.csv. It has no rows if there was no earlier result."""
        return self._contents.lineage().to_pandas()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write its labels, tables, report and summary, which `eigencut.load` reads back."""
        _save(self._contents, os.fspath(folder))

    def plot(self, color: Any = "cluster", ax: Axes | None = None) -> Axes:
        """Draw the nodes as on the report's map, and return the Matplotlib axes.

        `color` names a column of `nodes`, or has a value for each of its rows.
        """
        from eigencut.results.plotting import map_of, plot_nodes

        own = self._contents
        points, codes, shades = map_of(own.node_table(), own.clusters, own.links)
        # A graph in memory may have had its nodes sorted, and `nodes` has the caller's order.
        if (ranks := getattr(getattr(own.nodes, "ids", None), "ranks", None)) is not None:
            points, codes = points[ranks], codes[ranks]
        return plot_nodes(self.nodes, (points, codes, shades), color, ax)

    def __repr__(self) -> str:
        return f"<Result: k={self.summary['k']}, nodes={self.summary['nodes']}>"

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's styles leave the notebook alone.
        page, style = escape(self._contents.page()), "width: 100%; height: 56em; border: 0"
        attributes = f'title="Report" sandbox="allow-scripts" style="{style}"'
        return f'<iframe {attributes} srcdoc="{page}"></iframe>'


@dataclass(frozen=True, eq=False)
class Contents:
    """A result as eigencut's own writers see it."""

    summary: dict[str, Any]
    nodes: NodeRows | pa.Table
    clusters: pa.Table
    links: pa.Table
    report: Details | str  # what it is made from, or the page itself
    changes: Changes | None = None
    is_dated: bool = False
    events: pa.Table | None = None  # as read from lineage.csv

    def lineage(self) -> pa.Table:
        if self.events is not None:
            return self.events
        return lineage(self.changes.flows() if self.changes else NO_FLOWS)

    def node_table(self) -> pa.Table:
        return self.nodes if isinstance(self.nodes, pa.Table) else self.nodes.whole()

    def page(self) -> str:
        return self.report if isinstance(self.report, str) else self.draft_page()()

    def draft_page(self) -> Callable[[], str]:
        """Draws the clusters. The function adds the rest, from the summary as it is by then."""
        from eigencut.results.report.report import draw_clusters, render_report

        assert isinstance(self.report, Details)
        drawn = draw_clusters(self.summary, self.clusters, self.links, self.report)
        return partial(render_report, self.summary, drawn)


def json_bytes(summary: dict[str, Any]) -> list[bytes]:
    return [json.dumps(without_secrets(summary), indent=2, allow_nan=False).encode(), b"\n"]


def table_files(
    result: Contents, escape_formulas: bool, spill: SpillStore, run: RunCalls
) -> Iterator[tuple[str, Iterable[Any]]]:
    rows = result.nodes
    assert isinstance(rows, NodeRows)
    makers = list(_makers(rows, result.changes, escape_formulas))
    files: dict[str, list[Segment]] = {}
    calls = [partial(_spilled, make, spill) for _, make in makers]
    for (name, _), segments in zip(makers, run(calls, 32 * rows.count), strict=True):
        files.setdefault(name, []).extend(segments)
    for name, segments in files.items():
        yield name, (segment.load().data for segment in segments)
    if result.is_dated and not result.changes:
        yield "changes.csv", [b"node,change,before,after\n"]
    yield from _small_tables(result, result.is_dated or bool(result.changes)).items()


def _small_tables(result: Contents, with_lineage: bool) -> dict[str, Iterable[bytes]]:
    """No program joins on their text, so it is always kept from running."""
    tables = {"clusters.csv": result.clusters, "links.csv": result.links}
    tables |= {"lineage.csv": result.lineage()} if with_lineage else {}
    return {name: csv_bytes(table, escape_formulas=True) for name, table in tables.items()}


def _save(result: Contents, place: str) -> None:
    """Write the tables, the report and the summary of a result that is in memory."""
    names = ["clusters.csv", "links.csv", "nodes.parquet", *["lineage.csv"] * bool(result.changes)]
    summary: dict[str, Any] = {"tables": names} | result.summary
    is_escaped, nodes = summary["config"].get("escape_formulas", False), result.node_table()
    folder, labels = open_folder(place), nodes.select(["node", "cluster"])
    with storage_errors(folder.url, "folder"):
        present = parse_object(folder.read(MARK))
        if POINTER in folder.names() or "energy" in present:
            raise InputError(f"{folder.url} holds dated results or a drawing. Name another folder.")
        if present == summary:
            return  # It was loaded from there, and the folder has its embedding too.
    if not is_escaped:
        for text in formula_warning([formulas_among(nodes["node"].combine_chunks())], "labels.csv"):
            warnings.warn(text, UserWarning, stacklevel=3)
    tables = _small_tables(result, with_lineage=True) | {"nodes.parquet": parquet_bytes([nodes])}
    files = {name: tables[name] for name in summary["tables"]}
    files["labels.csv"] = csv_bytes(labels, is_escaped)
    files["labels.parquet"] = parquet_bytes([labels])
    files |= {"report.html": [result.page().encode()], MARK: json_bytes(summary)}
    publish(place, files.items())


def _makers(
    rows: NodeRows, changes: Changes | None, escape_formulas: bool
) -> Iterator[tuple[str, Callable[[], Iterable[bytes]]]]:
    """Each makes a stretch of a file. The longest tasks come first."""
    spans, csv = parts(rows.count), partial(_csv, escape_formulas)
    if len(spans) <= _ONE_FILE:
        yield "nodes.parquet", partial(_parquet, rows.table, spans)
    yield "labels.parquet", partial(_parquet, rows.labels, spans)
    if len(spans) > _ONE_FILE:
        for number, span in enumerate(spans):
            yield f"nodes.parquet/part-{number:05}.parquet", partial(_parquet, rows.table, [span])
    for span in spans:
        yield "labels.csv", partial(csv, partial(rows.labels, *span), not span[0])
    if changes:
        for span in spans:
            yield "changes.csv", partial(csv, partial(_changed, rows, changes, *span), not span[0])
        yield "changes.csv", partial(csv, partial(_gone, changes), False)


def _spilled(make: Callable[[], Iterable[bytes]], spill: SpillStore) -> list[Segment]:
    return [spill.put("files", np.frombuffer(block, np.uint8)) for block in make() if block]


def _parquet(table: Callable[[int, int], Any], spans: list[tuple[int, int]]) -> Iterable[bytes]:
    return parquet_bytes(table(*span) for span in spans)


def _csv(escape_formulas: bool, table: Callable[[], pa.Table], header: bool) -> Iterable[bytes]:
    return csv_bytes(table(), escape_formulas, header)


def _changed(rows: NodeRows, changes: Changes, start: int, stop: int) -> pa.Table:
    columns = rows.ids, changes.earlier.clusters.codes, rows.place
    return changes.table(*(column.read(start, stop) for column in columns))


def _gone(changes: Changes) -> pa.Table:
    codes = changes.earlier.gone_codes.load()
    return changes.table(changes.earlier.gone_ids.load(), codes, np.full(len(codes), -1))
