"""What sets each cluster apart: its over-represented categories, and the means of its numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.arrow import to_numpy
from eigencut.partition.numbering import Overlap

# A column holds categories if it has at most so many values, each of them twice on average.
_MOST_TEXTS, _MOST_INTEGERS = 1000, 100
_TOP = 3


def kinds_of(table: pa.Table, but: str | None) -> tuple[dict[str, list[Any]], list[str]]:
    """The values of each column of categories, and the names of the numeric columns.

    A few distinct integers may be codes or amounts, so they count as both.
    """
    categories, numeric = {}, []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name == but or column.null_count == len(column):
            continue
        is_integer, is_float = pa.types.is_integer(column.type), pa.types.is_floating(column.type)
        if is_integer or is_float:
            numeric.append(name)
        most = min(_MOST_INTEGERS if is_integer else _MOST_TEXTS, len(column) // 2)
        if not is_float and 1 < len(values := column.unique().drop_null()) <= most:
            categories[name] = values.to_pylist()
    return categories, numeric


class Tally(NamedTuple):
    """Of some nodes."""

    categories: list[Overlap]  # clusters against the values of each column
    moments: np.ndarray  # column x (count, mean, sum of squared deviations) x cluster

    @classmethod
    def of(
        cls,
        table: pa.Table,
        clusters: np.ndarray,
        k: int,
        categories: dict[str, list[Any]],
        numeric: list[str],
    ) -> "Tally":
        import pyarrow.compute as pc

        counts, moments = [], np.zeros((len(numeric), 3, k))
        for name, values in categories.items():
            known = pa.array(values, table[name].type)
            codes = pc.index_in(table[name], value_set=known).fill_null(-1)
            counts.append(Overlap.of(clusters, to_numpy(codes.combine_chunks(), np.int32)))
        for own, name in zip(moments, numeric, strict=True):
            column = table[name].cast(pa.float64(), safe=False).fill_null(np.nan).combine_chunks()
            amounts = to_numpy(column, np.float64)
            is_known = (clusters >= 0) & np.isfinite(amounts)
            labels, amounts = clusters[is_known], amounts[is_known]
            own[0] = np.bincount(labels, minlength=k)
            own[1] = np.bincount(labels, amounts, k) / np.maximum(own[0], 1)
            own[2] = np.bincount(labels, (amounts - own[1][labels]) ** 2, k)
        return cls(counts, moments)


@dataclass(frozen=True)
class Category:
    """A value that is more common in a cluster than among all clustered nodes."""

    value: Any
    share: float  # of the cluster's nodes that have any value
    overall: float
    nodes: int = 0  # of the cluster that have this value


@dataclass(frozen=True)
class Means:
    by_cluster: np.ndarray  # NaN where no node has a value
    overall: float
    deviation: float
    nodes: np.ndarray  # of each cluster that have a value

    @property
    def scores(self) -> np.ndarray:
        """In standard deviations from the mean of all."""
        return (self.by_cluster - self.overall) / (self.deviation or 1)


@dataclass(frozen=True)
class Profiles:
    categories: dict[str, list[list[Category]]]  # by column and cluster, the most telling first
    numeric: dict[str, Means]

    @classmethod
    def of(
        cls, tallies: Sequence[Tally], k: int, categories: dict[str, list[Any]], numeric: list[str]
    ) -> "Profiles":
        moments = np.array([tally.moments for tally in tallies])
        profiles = cls({}, {})
        for place, (name, values) in enumerate(categories.items()):
            counts = Overlap.total(tally.categories[place] for tally in tallies)
            profiles.categories[name] = over_represented(counts, values, k)
        for place, name in enumerate(numeric):
            profiles.numeric[name] = _means(*moments[:, place].transpose(1, 0, 2))
        return profiles

    def columns(self) -> dict[str, Any]:
        """For clusters.csv."""
        columns: dict[str, Any] = {}
        for name, clusters in self.categories.items():
            tops = [own[0] if own else Category("", np.nan, np.nan) for own in clusters]
            columns[f"{name}_top"] = [str(top.value) for top in tops]
            columns[f"{name}_share"] = np.array([top.share for top in tops])
            columns[f"{name}_lift"] = np.array([top.share / top.overall for top in tops])
        for name, means in self.numeric.items():
            columns[f"{name}_mean"], columns[f"{name}_z"] = means.by_cluster, means.scores
        return columns


def over_represented(counts: Overlap, values: list[Any], k: int) -> list[list[Category]]:
    """A value tells most if many of a cluster's nodes have it, and far more than elsewhere."""
    cluster, value, nodes = counts.of_both()
    share = nodes / np.bincount(cluster, nodes)[cluster]
    overall = np.bincount(value, nodes)[value] / max(nodes.sum(), 1)
    order = np.lexsort((-share * np.log(share / overall), cluster))
    rank = np.arange(len(order)) - np.searchsorted(cluster[order], cluster[order])
    found: list[list[Category]] = [[] for _ in range(k)]
    for cell in order[(rank < _TOP) & (share > overall)[order]].tolist():
        top = Category(
            values[value[cell]], float(share[cell]), float(overall[cell]), int(nodes[cell])
        )
        found[cluster[cell]].append(top)
    return found


def _means(counts: np.ndarray, means: np.ndarray, squares: np.ndarray) -> Means:
    """Each argument has a row for each tally, and a column for each cluster."""
    sizes, total = counts.sum(axis=0), max(counts.sum(), 1)
    by_cluster = np.where(sizes > 0, (counts * means).sum(axis=0) / np.maximum(sizes, 1), np.nan)
    overall = float((counts * means).sum() / total)
    variance = (squares.sum() + (counts * (means - overall) ** 2).sum()) / total
    return Means(by_cluster, overall, float(np.sqrt(variance)), sizes)
