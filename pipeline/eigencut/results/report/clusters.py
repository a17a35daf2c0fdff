"""What the report tells of the largest clusters: their names, their profiles and two grids."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.arrow import from_numpy
from eigencut.results.profiles import ClassCounts, Details, Means, Profiles, TopValues
from eigencut.results.report.text import clip, number, percent
from eigencut.results.tables import numbers_of

MOST_CLUSTERS = 200
WEAK_BELOW = 0.6  # in stability
_GRID_SIDE = 24
_MOST_TRAITS = 5
_AT_ONCE = 1000  # clusters, whose scores for every column are held together
# A trait is worth telling from this share and lift, or from so many standard deviations.
_LEAST_SHARE, _LEAST_LIFT, _LEAST_SCORE = 0.1, 1.2, 0.3
# It must also rest on a few nodes, and lie so many standard errors from what chance would give.
_FEWEST_NODES, _BEYOND_CHANCE = 3, 2.5


class Trait(NamedTuple):
    column: str
    value: str
    remark: str


@dataclass(frozen=True)
class Cluster:
    number: int
    colour: str
    name: str
    central: list[str]
    traits: list[Trait]
    figures: dict[str, Any]  # its row of clusters.csv

    @property
    def is_weak(self) -> bool:
        stability = self.figures.get("stability")
        return stability is not None and stability < WEAK_BELOW


class Links(NamedTuple):
    """Between clusters that are numbered by falling size."""

    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray

    def among(self, count: int) -> "Links":
        """The largest clusters."""
        return self.where(np.maximum(self.source, self.target) < count)

    def where(self, chosen: np.ndarray) -> "Links":
        return Links(*(column[chosen] for column in self))

    def heaviest(self, count: int) -> "Links":
        """So many links of each cluster, which is their source, from the heaviest down."""
        ends = np.append(self.source, self.target), np.append(self.target, self.source)
        both = Links(*ends, np.tile(self.weight, 2))
        both = both.where(np.lexsort((-np.abs(both.weight), both.source)))
        ranks = np.arange(len(both.source)) - both.source.searchsorted(both.source)
        return both.where(ranks < count)


class Grid(NamedTuple):
    """A table of shaded cells, with a row for each of some clusters."""

    caption: str
    columns: list[str]
    rows: list[tuple[Cluster, list[tuple[float, float]]]]  # amounts, and shades from -1 to 1


def largest_clusters(table: pa.Table, details: Details, has_names: bool) -> list[Cluster]:
    rows, clusters = details.by_size[:MOST_CLUSTERS], []
    traits = traits_of(details.profiles, rows) if details.profiles else [[]] * len(rows)
    for rank, figures in enumerate(table.take(from_numpy(rows)).to_pylist()):
        central, name = details.central[rows[rank]], figures["name"]
        # Beside the cluster's own number, a bare id would read as another one.
        name = f"node {name}" if name.isdigit() and not has_names else name
        own, shade = figures["cluster"], figures["colour"]
        clusters.append(Cluster(own, shade, name, central, traits[rank], figures))
    return clusters


def cluster_columns(clusters: list[Cluster], summary: dict[str, Any]) -> dict[str, list[Any]]:
    """The report's table of clusters, as text under each heading."""
    rows = [cluster.figures for cluster in clusters]

    def texts(name: str, digits: int = 4) -> list[str]:
        return [number(row[name], digits) for row in rows] if name in rows[0] else []

    def shares(part: str, rest: str) -> list[str]:
        return [_share(row[part], row[rest]) for row in rows] if part in rows[0] else []

    inside = [_share(row["volume"] - row["cut"], row["cut"]) for row in rows]
    columns: dict[str, list[Any]] = {
        "nodes": texts("size"),
        "stability": texts("stability", 2),
        "most central nodes": [cluster.central for cluster in clusters],
        "left": texts("left"),
        "right": texts("right"),
        "node weight": texts("weight"),
        "positive inside": shares("positive_inside", "positive_cut"),
        "negative outside": shares("negative_cut", "negative_inside"),
        "weight inside": [] if summary["signed"] else inside,
        "volume": texts("volume"),
        "adds to the cut": texts("value"),
        "pieces": texts("pieces") if summary["disconnected"] else [],
    }
    return {name: cells for name, cells in columns.items() if cells}


def change_columns(clusters: list[Cluster]) -> dict[str, list[str]]:
    names = {"size": "nodes", "moved_in": "moved in", "moved_out": "moved out"}
    names |= {"came": "came", "went": "went"}
    return {title: [number(own.figures[key]) for own in clusters] for key, title in names.items()}


def _share(part: float, rest: float) -> str:
    return percent(part / (part + rest) if part + rest > 0 else None)


def traits_of(profiles: Profiles, rows: np.ndarray) -> list[list[Trait]]:
    """For each of those clusters, the few categories and means that stand out most."""
    if len(rows) > _AT_ONCE:
        return traits_of(profiles, rows[:_AT_ONCE]) + traits_of(profiles, rows[_AT_ONCE:])
    tops, means = list(profiles.categories.items()), list(profiles.numeric.items())
    of_tops = _highest([_category_scores(top, rows) for _, top in tops], len(rows))
    of_means = _highest([_mean_scores(own, rows) for _, own in means], len(rows))
    found = []
    for row, values, amounts in zip(rows, of_tops, of_means, strict=True):
        traits = [_category_trait(*tops[column], row, place) for column, place in values]
        # Integers that fall into telling categories are codes, whose mean says nothing.
        told = {trait.column for trait in traits}
        others = [_mean_trait(*means[i], row) for i, _ in amounts if means[i][0] not in told]
        found.append([*traits[: max(_MOST_TRAITS - len(others), 3)], *others][:_MOST_TRAITS])
    return found


def _highest(scores: list[np.ndarray], count: int) -> list[list[tuple[int, int]]]:
    """For each row, which array and which of its columns have the few highest scores above 0."""
    if not scores:
        return [[]] * count
    whole, width = np.hstack(scores), scores[0].shape[1]
    order = np.argsort(-whole, axis=1, kind="stable")[:, :_MOST_TRAITS].tolist()
    return [[divmod(i, width) for i in own if whole[row, i]] for row, own in enumerate(order)]


def _category_scores(top: TopValues, rows: np.ndarray) -> np.ndarray:
    here, overall = top.shares(rows)
    error = np.sqrt(overall * (1 - overall) / np.maximum(top.known[rows, None], 1))
    is_sure = (here - overall > _BEYOND_CHANCE * error) & (top.nodes[rows] >= _FEWEST_NODES)
    is_large = (here >= _LEAST_SHARE) & (here >= _LEAST_LIFT * overall)
    return np.where(is_sure & is_large, here * np.log(here / overall), 0)


def _mean_scores(means: Means, rows: np.ndarray) -> np.ndarray:
    scores = np.abs(means.scores[rows])
    is_sure = scores * np.sqrt(means.nodes[rows]) > _BEYOND_CHANCE
    return np.where(is_sure & (scores >= _LEAST_SCORE), scores, 0)[:, None]


def _category_trait(column: str, top: TopValues, row: int, place: int) -> Trait:
    code, share = top.codes[row, place], top.nodes[row, place] / top.known[row]
    remark = f"{percent(share)} here, {percent(top.frequencies[code])} overall"
    return Trait(column, top.values[code], remark)


def _mean_trait(column: str, means: Means, row: int) -> Trait:
    mean = means.by_cluster[row]
    remark = f"mean {number(mean, 3)}, {number(means.overall, 3)} overall"
    return Trait(column, "high" if mean > means.overall else "low", remark)


def ranked_links(links: pa.Table, numbers: np.ndarray) -> Links:
    """Of links.csv. `numbers` go from the largest cluster down."""
    order = np.argsort(numbers)
    ends = [numbers_of(links, end, np.int64) for end in ("source", "target")]
    ranks = order[numbers.searchsorted(ends, sorter=order)]
    return Links(ranks[0], ranks[1], numbers_of(links, "weight", np.float64))


def link_grid(clusters: Sequence[Cluster], links: Links, k: int) -> Grid | None:
    clusters = clusters[:_GRID_SIDE]
    source, target, weight = links.among(len(clusters))
    weights = np.zeros((len(clusters),) * 2)
    weights[source, target] = weights[target, source] = weight
    # Among very many clusters, the largest few may hardly touch.
    if not weights.any() or (len(clusters) < k and 2 * len(weight) < len(clusters)):
        return None
    caption = "The weight of the edges between two clusters."
    if (weight < 0).any():
        caption += " Positive and negative weights are added up, and red is below 0."
    if len(clusters) < k:
        caption += f" These are the {len(clusters)} largest of {k:,}."
    shades = np.sign(weights) * (np.abs(weights) / np.abs(weights).max()) ** 0.7
    names = [str(cluster.number) for cluster in clusters]
    return Grid(caption, names, _rows(clusters, weights, shades))


def class_grid(clusters: Sequence[Cluster], classes: ClassCounts, by_size: np.ndarray) -> Grid:
    clusters, (rows, codes, nodes) = clusters[:_GRID_SIDE], classes.cells
    ranks = np.argsort(by_size)[rows]
    ranks, codes, nodes = (each[ranks < len(clusters)] for each in (ranks, codes, nodes))
    present, codes = np.unique(codes, return_inverse=True)
    counts = np.zeros((len(clusters), len(present)), np.int64)
    counts[ranks, codes] = nodes
    order = np.argsort(-counts.sum(axis=0), kind="stable")
    shown, others = order[:_GRID_SIDE], order[_GRID_SIDE:]
    # Each class goes by the cluster that has most of it, which lines the two up along a diagonal.
    shown = shown[np.argsort(counts.argmax(axis=0)[shown], kind="stable")]
    names, cells = [clip(classes.names[code], 24) for code in present[shown]], counts[:, shown]
    if len(others):
        names.append(f"{len(others):,} more")
        cells = np.column_stack([cells, counts[:, others].sum(axis=1)])
    caption = "The nodes of each cluster by class, shaded by their share of the cluster."
    if len(clusters) < len(by_size):
        caption += f" These are the {len(clusters)} largest of {len(by_size):,} clusters."
    shades = cells / np.maximum(cells.sum(axis=1, keepdims=True), 1)
    return Grid(caption, names, _rows(clusters, cells, shades))


def _rows(clusters: Sequence[Cluster], amounts: np.ndarray, shades: np.ndarray) -> list:
    rows = zip(clusters, amounts.tolist(), shades.tolist(), strict=True)
    return [(cluster, list(zip(*cells, strict=True))) for cluster, *cells in rows]
