"""An earlier result, and what has changed since."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut.arrow import from_numpy, strings
from eigencut.errors import EarlierResultError, InputError
from eigencut.partition.numbering import successors
from eigencut.results.tables import formula_warning
from eigencut.store.folders import open_folder, storage_errors
from eigencut.store.records import parse_object
from eigencut.store.results import MARK

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class Earlier:
    place: str
    labels: np.ndarray  # for each node of today's graph; -1 if it had no cluster
    gone_ids: pa.Array  # nodes that today's graph lacks
    gone_labels: np.ndarray
    graph_size: dict[str, int]  # nodes and edges, as far as the result tells


@contextmanager
def earlier_errors() -> Iterator[None]:
    """Marks faults in an earlier result, which a dated run can do without."""
    try:
        yield
    except InputError as error:
        raise EarlierResultError(*error.args) from error


def labels_file(path: str) -> str:
    """The file that a result folder or a labels file stands for."""
    if "://" not in path and os.path.isfile(path):
        return path
    is_file = "://" in path and path.partition("?")[0].endswith((".csv", ".parquet"))
    return path if is_file else f"{path.rstrip('/')}/labels.parquet"


def graph_size(place: str) -> dict[str, int]:
    if labels_file(place) == place:
        return {}
    with storage_errors(place, "earlier result"):
        summary = parse_object(open_folder(place).read(MARK))
    return {key: summary[key] for key in ("nodes", "edges") if isinstance(summary.get(key), int)}


@dataclass(frozen=True)
class Changes:
    """A node moved if its two clusters are not matched. With only one, it came or went."""

    earlier: Earlier
    labels: np.ndarray  # today's, numbered to match

    @property
    def before(self) -> np.ndarray:
        return np.concatenate([self.earlier.labels, self.earlier.gone_labels])

    @property
    def after(self) -> np.ndarray:
        return np.concatenate([self.labels, np.full(len(self.earlier.gone_labels), -1)])

    @cached_property
    def expected(self) -> np.ndarray:
        """What `after` would be if nothing had changed."""
        return successors(self.after, self.before, int(self.labels.max()) + 1)

    def alignment(self) -> dict[str, Any]:
        both = (self.before >= 0) & (self.after >= 0)
        moved = np.count_nonzero(both & (self.expected != self.after))
        return {"to": self.earlier.place, "moved": int(moved), "compared": int(both.sum())}

    def figures(self, summary: dict[str, Any]) -> dict[str, float | None]:
        """The relative changes in nodes and edges, the share that moved, and who came and went."""
        had, has = self.before >= 0, self.after >= 0
        size, counts = self.earlier.graph_size, summary["alignment"]
        # A bare labels file tells only of the nodes that had a cluster.
        nodes = (summary["nodes"], size["nodes"]) if "nodes" in size else (has.sum(), had.sum())
        ratios = {
            "nodes": (nodes[0] - nodes[1], nodes[1]),
            "edges": (summary["edges"] - size.get("edges", 0), size.get("edges", 0)),
            "moved": (counts["moved"], counts["compared"]),
        }
        return {
            **{name: float(a / b) if b else None for name, (a, b) in ratios.items()},
            "came": int(np.count_nonzero(has & ~had)),
            "went": int(np.count_nonzero(had & ~has)),
        }

    def by_cluster(self, k: int) -> dict[str, list[int]]:
        before, after = self.expected, self.after
        moved = (before >= 0) & (after >= 0) & (before != after)
        clusters = {
            "moved_in": after[moved],
            "moved_out": before[moved],
            "came": after[before < 0],
            "went": before[after < 0],
        }
        return {
            name: np.bincount(each[(each >= 0) & (each < k)], minlength=k).tolist()
            for name, each in clusters.items()
        }

    def formula_warning(self) -> list[str]:
        """Of the nodes that today's graph lacks, as labels.csv answers for the others."""
        listed = from_numpy(np.flatnonzero(self.earlier.gone_labels >= 0))
        return formula_warning(self.earlier.gone_ids.take(listed), "changes.csv")

    def table(self, ids: pa.Array) -> pa.Table:
        import pyarrow as pa

        before, after, gone = self.before, self.after, self.earlier.gone_ids
        rows = np.flatnonzero(self.expected != after)
        if gone.type != ids.type:
            ids, gone = ids.cast(pa.large_string()), gone.cast(pa.large_string())
        kind = (before[rows] < 0) + 2 * (after[rows] < 0)
        columns = {
            "node": pa.concat_arrays([ids, gone]).take(from_numpy(rows)),
            "change": strings(["moved", "came", "went"]).take(from_numpy(kind)),
            "before": from_numpy(before[rows]),
            "after": from_numpy(after[rows]),
        }
        return pa.Table.from_arrays(list(columns.values()), list(columns))
