"""What a clustering comes to. It is built once and numbered once, and everything else reads it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from eigencut.results.details import Details
from eigencut.results.earlier import Changes
from eigencut.results.lineage import NO_FLOWS, lineage
from eigencut.results.nodes import NodeRows

if TYPE_CHECKING:
    import pandas as pd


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

    def page(self) -> str:
        if isinstance(self.report, str):
            return self.report
        from eigencut.results.report.report import render_report

        return render_report(self.summary, self.clusters, self.links, self.report)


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

    def __repr__(self) -> str:
        return f"<Result: k={self.summary['k']}, nodes={self.summary['nodes']}>"

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's styles leave the notebook alone.
        page, style = escape(self._contents.page()), "width: 100%; height: 56em; border: 0"
        return f'<iframe title="Report" sandbox srcdoc="{page}" style="{style}"></iframe>'
