"""The map of a finished result, for exports and for Matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from eigencut.errors import InputError
from eigencut.partition.links import Links
from eigencut.results.layout import drawn_count, place_clusters, place_nodes
from eigencut.results.palette import NO_CLUSTER, PALETTE, assign_colours, colour
from eigencut.results.report.clusters import ranked_links
from eigencut.results.tables import numbers_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Each node's position, and its place in a list of colours, whose last is for cluster -1.
Map = tuple[np.ndarray, np.ndarray, list[str]]


def map_of(nodes: pa.Table, clusters: pa.Table, links: pa.Table) -> Map:
    labels = numbers_of(nodes, "cluster", np.int64)
    rows = np.where(labels < 0, -1, numbers_of(clusters, "cluster", np.int64).searchsorted(labels))
    if "colour" in clusters.column_names and "map_x" in nodes.column_names:
        x, y = (numbers_of(nodes, name, np.float64) for name in ("map_x", "map_y"))
        return x + 1j * y, rows, [*clusters["colour"].to_pylist(), NO_CLUSTER]
    # Releases up to 1.2 stored no map.
    numbers, sizes = (numbers_of(clusters, name, np.int64) for name in ("cluster", "size"))
    order = np.argsort(-sizes, kind="stable")
    *ends, weight = ranked_links(links, numbers[order])
    source, target = np.sort(ends, axis=0).astype(np.int32)
    between = Links(source, target, np.maximum(weight, 0), np.maximum(-weight, 0))
    ranks, sizes = np.append(np.argsort(order), -1)[rows], sizes[order]
    centres = place_clusters(sizes, between, int(np.sum(rows < 0)))
    colours = assign_colours(sizes, centres[: drawn_count(sizes)], source, target)
    return place_nodes(ranks, centres), ranks, [*map(colour, colours.tolist()), NO_CLUSTER]


def plot_nodes(nodes: pd.DataFrame, drawn: Map, color: Any, ax: Axes | None) -> Axes:
    import matplotlib.pyplot as plt
    import pandas as pd
    from matplotlib.colors import to_rgba_array

    values, (points, codes, shades) = _values(nodes, color), drawn
    ax = ax or plt.subplots(figsize=(8, 6))[1]
    ax.set_aspect("equal")
    ax.set_axis_off()
    # Neighbouring nodes are about 1.8 apart, and a size is an area in points.
    places = points.real, points.imag
    spans = np.ptp(places, axis=1) + 4
    ax.update_datalim([np.min(places, axis=1) - 1, np.max(places, axis=1) + 1])
    pixels = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size)
    inches = (pixels / spans).min() / ax.figure.dpi
    style: dict[str, Any] = {"s": np.clip((110 * inches) ** 2, 0.5, 150), "linewidths": 0}
    is_named = values.name == "cluster" or str(values.name).startswith("level_")
    is_amount = pd.api.types.is_float_dtype(values) or (
        pd.api.types.is_integer_dtype(values) and values.nunique() > 100 and not is_named
    )
    if is_amount:
        amounts = values.to_numpy(float, na_value=np.nan)
        scale = plt.get_cmap().with_extremes(bad=NO_CLUSTER)
        dots = ax.scatter(*places, c=amounts, cmap=scale, plotnonfinite=True, **style)
        ax.figure.colorbar(dots, ax=ax, label=_plain(values.name or ""), shrink=0.6)
        return ax
    names = pd.Index([])
    if not (isinstance(color, str) and color == "cluster"):
        names = (values[values >= 0] if is_named else values).value_counts().index
        codes, shades = names.get_indexer(values), [*map(colour, range(len(names))), NO_CLUSTER]
    ax.scatter(*places, c=to_rgba_array(shades)[codes], **style)
    if 0 < len(names) <= len(PALETTE):
        marks = [plt.Line2D([], [], color=shade, marker="o", linestyle="") for shade in shades[:-1]]
        texts, title = list(map(_plain, names)), _plain(values.name or "")
        ax.legend(marks, texts, title=title, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _values(nodes: pd.DataFrame, color: Any) -> pd.Series:
    import pandas as pd

    if isinstance(color, str) and color in nodes:
        return nodes[color]
    if isinstance(color, str) or np.shape(color) != (len(nodes),):
        raise InputError(
            f"color should name a column of the result's nodes, or have a value for each of its "
            f"{len(nodes):,} rows. The columns are {', '.join(nodes.columns[:30])}."
        )
    return pd.Series(color).reset_index(drop=True)


def _plain(text: object) -> str:
    """Matplotlib reads what stands between dollar signs as a formula."""
    return str(text).replace("$", r"\$")
