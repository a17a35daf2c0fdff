"""A result as users see it."""

from __future__ import annotations

import os
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

from eigencut.results.files import Contents, save_result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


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
        save_result(self._contents, os.fspath(folder))

    def plot(self, color: Any = "cluster", ax: Axes | None = None) -> Axes:
        """Draw the nodes as on the report's map, and return the Matplotlib axes.

        `color` names a column of `nodes`, or has a value for each of its rows.
        """
        from eigencut.results.plotting import plot_nodes

        return plot_nodes(self._contents, self.nodes, color, ax)

    def __repr__(self) -> str:
        return f"<Result: k={self.summary['k']}, nodes={self.summary['nodes']}>"

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's styles leave the notebook alone.
        page, style = escape(self._contents.page()), "width: 100%; height: 56em; border: 0"
        attributes = f'title="Report" sandbox="allow-scripts" style="{style}"'
        return f'<iframe {attributes} srcdoc="{page}"></iframe>'
