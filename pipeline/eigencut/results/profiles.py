"""What sets each cluster apart: its over-represented categories, and the means of its numbers.

`Details` has those, and all else that a result holds only for its report.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.arrow import from_numpy, strings, to_numpy
from eigencut.partition.numbering import Overlap
from eigencut.results.tables import numbers_of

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

    categories: list[Overlap]  # clusters against the values of each column, in narrow types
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
            cells = Overlap.of(clusters, to_numpy(codes.combine_chunks(), np.int32)).of_both()
            narrow = (each.astype(np.min_scalar_type(each.max(initial=0))) for each in cells)
            counts.append(Overlap(*narrow))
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
class TopValues:
    """The values that are most over-represented in each cluster. Arrays are clusters x `_TOP`."""

    values: list[str]
    codes: np.ndarray  # places in `values`, or -1
    nodes: np.ndarray  # of the cluster that have the value
    known: np.ndarray  # for each cluster, its nodes that have any value
    frequencies: np.ndarray  # for each value, its share among all clustered nodes

    @classmethod
    def of(cls, parts: Sequence[Overlap], values: list[Any], k: int) -> "TopValues":
        """A value tells most if many of a cluster's nodes have it, and far more than elsewhere."""
        wide = [Overlap(*(each.astype(np.int64) for each in part)) for part in parts]
        cluster, value, nodes = Overlap.total(wide) if len(wide) > 1 else wide[0]
        known = np.bincount(cluster, nodes, k).astype(np.int32)
        frequencies = np.bincount(value, nodes, len(values)) / max(nodes.sum(), 1)
        share = nodes / known[cluster]
        score = share * np.log(share / frequencies[value])
        codes, counts = np.full((k, _TOP), -1, np.int16), np.zeros((k, _TOP), np.int32)
        for place in range(_TOP):
            best = np.zeros(k)
            np.maximum.at(best, cluster, score)
            cells = np.flatnonzero((score == best[cluster]) & (score > 0))
            cells = cells[np.diff(cluster[cells], prepend=-1) > 0]  # the first of equal ones
            codes[cluster[cells], place], counts[cluster[cells], place] = value[cells], nodes[cells]
            score[cells] = 0
        return cls(list(map(str, values)), codes, counts, known, frequencies)

    def shares(self, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """Of each value, in its cluster and overall. NaN where there is none."""
        codes = self.codes[rows]
        here = self.nodes[rows] / np.maximum(self.known[rows, None], 1)
        return np.where(codes < 0, np.nan, here), np.append(self.frequencies, np.nan)[codes]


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
    categories: dict[str, TopValues]
    numeric: dict[str, Means]

    @classmethod
    def of(
        cls, tallies: Sequence[Tally], k: int, categories: dict[str, list[Any]], numeric: list[str]
    ) -> "Profiles":
        tops = {
            name: TopValues.of([tally.categories[place] for tally in tallies], values, k)
            for place, (name, values) in enumerate(categories.items())
        }
        moments = np.stack([tally.moments for tally in tallies], axis=2)
        return cls(tops, {name: _means(*own) for name, own in zip(numeric, moments, strict=True)})

    def columns(self) -> dict[str, Any]:
        """For clusters.csv."""
        columns: dict[str, Any] = {}
        for name, top in self.categories.items():
            here, overall = (each[:, 0].copy() for each in top.shares(slice(None)))
            codes = from_numpy(top.codes[:, 0] + 1)
            columns[f"{name}_top"] = strings(["", *top.values]).take(codes)
            columns[f"{name}_share"], columns[f"{name}_lift"] = here, here / overall
        for name, means in self.numeric.items():
            columns[f"{name}_mean"], columns[f"{name}_z"] = means.by_cluster, means.scores
        return columns


def _means(counts: np.ndarray, means: np.ndarray, squares: np.ndarray) -> Means:
    """Each argument has a row for each tally, and a column for each cluster."""
    sizes, total = counts.sum(axis=0), max(counts.sum(), 1)
    by_cluster = np.where(sizes > 0, (counts * means).sum(axis=0) / np.maximum(sizes, 1), np.nan)
    overall = float((counts * means).sum() / total)
    variance = (squares.sum() + (counts * (means - overall) ** 2).sum()) / total
    return Means(by_cluster, overall, float(np.sqrt(variance)), sizes)


class ClassCounts(NamedTuple):
    names: list[str]
    cells: Overlap  # rows of the table of clusters against places in `names`


class TreeLevel(NamedTuple):
    """Its clusters, by rising number."""

    numbers: np.ndarray
    sizes: np.ndarray
    parents: np.ndarray  # their numbers on the next coarser level; empty on the coarsest


@dataclass(frozen=True, eq=False)
class Details:
    by_size: np.ndarray  # the rows of the table of clusters, from the largest cluster down
    centres: np.ndarray  # on the map, of the first of those
    numbers: np.ndarray  # for each row
    colours: np.ndarray  # for each row, a code of the palette
    nodes: pa.Table  # the rows of nodes.parquet that it lists, from the most central on
    central: list[list[str]]  # for each row, the names or else the ids of its most central nodes
    profiles: Profiles | None
    classes: ClassCounts | None
    scatter: dict[str, Any] | None  # a sample of the embedding
    levels: list[TreeLevel]  # coarsest first

    @property
    def points(self) -> np.ndarray:
        x, y = (numbers_of(self.nodes, name, np.float64) for name in ("map_x", "map_y"))
        return x + 1j * y
