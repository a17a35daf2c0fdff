"""What a clustering comes to. It is built once and numbered once, and everything else reads it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from eigencut.results.earlier import Changes
from eigencut.results.nodes import NodeRows
from eigencut.results.profiles import Profiles
from eigencut.store.columns import parts

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Details:
    """What the report shows beyond the summary and tables. Lists follow the table of clusters."""

    central: list[list[str]]  # the names, or else the ids, of each cluster's most central nodes
    profiles: Profiles | None  # from the node table
    classes: (
        dict[str, Any] | None
    )  # `names`, and the `cells` of a cluster's row, a class and a count
    scatter: dict[str, Any] | None  # a sample of the embedding
    # For each level, coarsest first: the `numbers`, `sizes` and `parents` of its clusters.
    levels: list[dict[str, list[int]]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Contents:
    clusters: pa.Table
    links: pa.Table
    nodes: NodeRows | pa.Table
    report: Details | str  # what it is made from, or the page itself
    changes: Changes | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The clusters of a graph, and what is known of them. In a notebook it shows its report.

    Attributes
    ----------
    summary : dict
        As in summary.json.
    nodes, clusters, links : DataFrame
        As in nodes.parquet, clusters.csv and links.csv.
    """

    summary: dict[str, Any]
    contents: Contents  # private to eigencut

    @classmethod
    def of_tables(
        cls,
        summary: dict[str, Any],
        nodes: pa.Table,
        clusters: pa.Table,
        links: pa.Table,
        page: str,
    ) -> Result:
        return cls(summary, Contents(clusters, links, nodes, page))

    @cached_property
    def nodes(self) -> pd.DataFrame:
        if isinstance(rows := self.contents.nodes, pa.Table):
            return rows.to_pandas()
        frame = pa.concat_tables(rows.table(*part) for part in parts(rows.count)).to_pandas()
        if (objects := getattr(rows.ids, "objects", None)) is not None:
            frame["node"] = objects
        return frame

    @cached_property
    def clusters(self) -> pd.DataFrame:
        return self.contents.clusters.to_pandas()

    @cached_property
    def links(self) -> pd.DataFrame:
        return self.contents.links.to_pandas()

    def __repr__(self) -> str:
        return f"<Result: {self.summary['k']:,} clusters of {self.summary['nodes']:,} nodes>"

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's styles leave the notebook alone.
        style = "width: 100%; height: 48em; border: 0"
        return f'<iframe sandbox srcdoc="{escape(page_of(self))}" style="{style}"></iframe>'


def page_of(result: Result) -> str:
    if isinstance(report := result.contents.report, str):
        return report
    from eigencut.results.report.report import render_report

    contents = result.contents
    return render_report(result.summary, contents.clusters, contents.links, report)
