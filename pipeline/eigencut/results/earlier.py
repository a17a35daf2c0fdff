"""An earlier result, whose cluster numbers are kept, and what has changed since.

Nodes move, come and go. Clusters are born, die, split and merge.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut.arrow import from_numpy, strings
from eigencut.errors import EarlierResultError, InputError
from eigencut.partition.numbering import Overlap, by_falling_size, completed, renumber
from eigencut.store.columns import Column
from eigencut.store.folders import Folder, open_folder, storage_errors
from eigencut.store.records import parse_object
from eigencut.store.results import MARK, latest_in

if TYPE_CHECKING:
    import pyarrow as pa

EVENTS = "born", "died", "split", "merged"
NO_FLOWS = Overlap(*np.empty((3, 0), np.int64))

_JACCARD = 0.3
# A cluster is tiny with up to so many nodes, within these shares of all that are clustered.
_FEW, _SHARES = 10, (1e-4, 0.05)


@dataclass(frozen=True, eq=False)
class EarlierClusters:
    codes: Column  # for each of today's nodes, its cluster's place by falling size, or -1
    numbers: np.ndarray  # of the cluster in each place
    present: int  # how many of them have a node today
    next_number: int  # no cluster has ever had this one, or a higher
    summary: dict[str, Any] = field(default_factory=dict)  # of their result, if they have one


@dataclass(frozen=True, eq=False)
class Earlier:
    place: str
    clusters: EarlierClusters
    graph_size: dict[str, int] = field(default_factory=dict)  # nodes and edges, as far as it tells
    levels: list[EarlierClusters] = field(default_factory=list)
    kept_level: int = 0
    gone_ids: Any = None  # spilled: the clustered nodes that today's graph lacks
    gone_codes: Any = None


@dataclass(frozen=True)
class DatedRun:
    """What a dated folder tells the run that adds a result to it."""

    root: str  # the folder
    # From the summary to the folder that gets the result, which depends on the limits on change.
    choose_folder: Callable[[dict[str, Any]], str]
    # The lowest cluster number that no result has used, by a level's offset from the kept one.
    unused_numbers: dict[int, int]
    # The result that this one replaces, or else the next later one. A cluster that the previous
    # result lacks takes the number that it has there.
    successor: str | None = None
    # The run adds how nodes have moved, by the place of the result that it was compared with.
    flows: dict[str, Overlap] = field(default_factory=dict)


def coded(labels: np.ndarray, gone: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Places by falling size, so that equal partitions are equal arrays, and the number of each.

    Only today's nodes count. Those that are `gone` get places too.
    """
    every = np.concatenate([labels, gone, [-1]]).clip(min=-1)
    numbers, codes = np.unique(every, return_inverse=True)
    codes = codes[:-1] - 1
    order = by_falling_size(codes[: len(labels)], len(numbers) - 1)
    return *np.split(renumber(codes, order), [len(labels)]), numbers[1:][order]  # type: ignore[return-value]


@contextmanager
def earlier_errors() -> Iterator[None]:
    """Marks faults in an earlier result, which a dated run can do without."""
    try:
        yield
    except InputError as error:
        raise EarlierResultError(*error.args) from error


def result_at(place: str) -> Folder:
    """A folder of dated results stands for its latest, unless it holds a result itself."""
    folder = open_folder(place)
    with suppress(OSError):  # Reading the labels will tell what is wrong.
        return folder if folder.read(MARK) else latest_in(folder)
    return folder


def labels_file(path: str) -> str:
    """The file that a result folder or a labels file stands for."""
    return path if _is_file(path) else result_at(path).locate("labels.parquet")


def summary_at(place: str) -> dict[str, Any]:
    """Empty beside a bare labels file."""
    with storage_errors(place, "earlier result"):
        return {} if _is_file(place) else parse_object(result_at(place).read(MARK))


def _is_file(path: str) -> bool:
    is_named = path.partition("?")[0].endswith((".csv", ".parquet"))
    return is_named if "://" in path else os.path.isfile(path)


def graph_size(summary: dict[str, Any]) -> dict[str, int]:
    return {key: summary[key] for key in ("nodes", "edges") if isinstance(summary.get(key), int)}


def numbers_for(
    fixed: np.ndarray, shared: Overlap | None, earlier: EarlierClusters | None, has_gaps: bool
) -> np.ndarray:
    """The number of each of today's clusters. `fixed` has those that are settled, and else -1.

    `shared` is their overlap with the earlier ones. With `has_gaps` a cluster keeps any earlier
    number, and a new one gets a number that was never used. Otherwise they are 0 to K - 1.
    """
    numbers, k = fixed.astype(np.int64), len(fixed)
    if shared is None or earlier is None:
        return completed(numbers)
    shared = shared.of_both()
    before = earlier.numbers[shared.second]
    is_open = (fixed[shared.first] < 0) & ~np.isin(before, fixed) & (has_gaps | (before < k))
    partners = shared.where(is_open).matching(k)
    numbers[partners >= 0] = earlier.numbers[partners[partners >= 0]]
    return completed(numbers, earlier.next_number * has_gaps)


@dataclass(frozen=True, eq=False)
class Changes:
    """A node moved if its two clusters are not matched. With only one, it came or went."""

    earlier: Earlier
    shared: Overlap  # places of today's clusters against the earlier ones; also of nodes now gone
    numbers: np.ndarray  # of today's

    @cached_property
    def successors(self) -> np.ndarray:
        """The place of each earlier cluster today, or -2 if it has none. The last is for -1."""
        after, before, nodes = self.shared
        numbers = self.earlier.clusters.numbers
        is_namesake = self.numbers[after] == numbers[before] if len(numbers) else after < -1
        partners = Overlap(before, after, nodes).matching(len(numbers), is_namesake)
        return np.append(np.where(partners < 0, -2, partners), -1)

    @cached_property
    def _kinds(self) -> dict[str, np.ndarray]:
        after, before, _ = self.shared
        both = (after >= 0) & (before >= 0)
        moved = both & (self.successors[before] != after)
        came, went = (after >= 0) & (before < 0), (after < 0) & (before >= 0)
        return {"compared": both, "moved": moved, "came": came, "went": went}

    @cached_property
    def _counts(self) -> dict[str, int]:
        return {kind: int(self.shared.nodes[is_of].sum()) for kind, is_of in self._kinds.items()}

    def flows(self) -> Overlap:
        """The earlier clusters against today's, by their numbers."""
        after, before, nodes = self.shared
        numbers = (np.append(each, -1) for each in (self.earlier.clusters.numbers, self.numbers))
        return Overlap(next(numbers)[before], next(numbers)[after], nodes)

    def alignment(self) -> dict[str, Any]:
        moved, compared = self._counts["moved"], self._counts["compared"]
        return {"to": self.earlier.place, "moved": moved, "compared": compared}

    def figures(self, nodes: int, edges: int) -> dict[str, float | None]:
        """The relative changes in nodes and edges, the share that moved, and who came and went."""
        size, (compared, moved, came, went) = self.earlier.graph_size, self._counts.values()
        # A bare labels file tells only of the nodes that had a cluster.
        now, then = nodes, size.get("nodes")
        if then is None:
            now, then = compared + came, compared + went
        return {
            "nodes": (now - then) / then if then else None,
            "edges": (edges - size["edges"]) / size["edges"] if size.get("edges") else None,
            "moved": moved / compared if compared else None,
            "came": came,
            "went": went,
        }

    def by_cluster(self) -> dict[str, np.ndarray]:
        after, before, nodes = self.shared
        expected = np.maximum(self.successors[before], -1)

        def count(places: np.ndarray, kind: str) -> np.ndarray:
            sums = np.bincount(places + 1, nodes * self._kinds[kind], len(self.numbers) + 1)
            return sums[1:].astype(np.int64)

        moves = {"moved_in": count(after, "moved"), "moved_out": count(expected, "moved")}
        return moves | {"came": count(after, "came"), "went": count(expected, "went")}

    def table(self, ids: pa.Array, before: np.ndarray, after: np.ndarray) -> pa.Table:
        """Of those of these nodes that changed. `before` and `after` are places."""
        from eigencut.results.tables import table_of

        rows = np.flatnonzero(self.successors[before] != after)
        before, after = before[rows], after[rows]
        kinds = from_numpy((before < 0) + 2 * (after < 0))
        columns = {
            "node": ids.take(from_numpy(rows)),
            "change": strings(["moved", "came", "went"]).take(kinds),
            "before": np.append(self.earlier.clusters.numbers, -1)[before],
            "after": np.append(self.numbers, -1)[after],
        }
        return table_of(columns)


def lineage(flows: Overlap) -> pa.Table:
    """The events, from the nodes that each earlier cluster (`first`) shares with each of today's.

    Two clusters match by their Jaccard index (Greene, Doyle and Cunningham, 2010), or if one has
    most of its nodes in the other, which is how a small cluster joins or leaves a large one. A
    cluster without a match is born or dies. One with several has split or merged, and gets a row
    for each. Tiny clusters have no events.
    """
    from eigencut.results.tables import table_of

    earlier, cluster, nodes = flows
    before, after = _totals(earlier, nodes), _totals(cluster, nodes)
    tiny = np.clip(_FEW, *np.multiply(_SHARES, nodes[cluster >= 0].sum()))
    is_pair = (earlier >= 0) & (cluster >= 0)
    is_alike = is_pair & (nodes >= _JACCARD * (before + after - nodes))
    is_large = is_pair & (before > tiny) & (after > tiny)
    is_match = is_large & (is_alike | (2 * nodes > np.minimum(before, after)))

    def unmatched(own: np.ndarray, size: np.ndarray) -> np.ndarray:
        first = np.unique(own, return_index=True)[1]
        return first[((own >= 0) & (size > tiny) & (_totals(own, is_match | is_alike) == 0))[first]]

    born, died = unmatched(cluster, after), unmatched(earlier, before)
    split, merged = (np.flatnonzero(is_match & (_totals(own, is_match) > 1)) for own in flows[:2])
    split = split[np.lexsort((cluster[split], earlier[split]))]
    merged = merged[np.lexsort((earlier[merged], cluster[merged]))]
    rows = [
        (np.full(len(born), -1), cluster[born], after[born]),
        (earlier[died], np.full(len(died), -1), before[died]),
        flows.where(split),
        flows.where(merged),
    ]
    events = [event for event, own in zip(EVENTS, rows, strict=True) for _ in own[0]]
    columns = zip(("earlier", "cluster", "nodes"), np.hstack(rows).astype(np.int64), strict=True)
    return table_of({"event": events, **dict(columns)})


def _totals(cluster: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each entry, the sum over all entries of its cluster."""
    place = np.unique(cluster, return_inverse=True)[1]
    return np.bincount(place, values)[place]
