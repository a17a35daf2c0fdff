"""The Leiden method (Traag, Waltman and van Eck, 2019) on a graph in one task, and greedy merging
of its communities.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from math import ceil

import numpy as np

from eigencut.blocked.weighted import Nodes
from eigencut.coarsening.grouping import a_member, merged
from eigencut.kernels.csr import Csr, LocalGraph
from eigencut.kernels.grouping import number_groups
from eigencut.kernels.modularity import (
    Communities,
    Volumes,
    form_subgroups,
    join_in_order,
    move_nodes,
)
from eigencut.kernels.rows import entries_within, group_sums, offsets
from eigencut.kernels.threads import in_parallel
from eigencut.refinement.cycles import entries_of, overlay
from eigencut.refinement.limits import SizeLimits

# Sweeps of local moves while coarsening, and while uncoarsening. Further ones move few nodes.
SWEEPS_DOWN, SWEEPS_UP = 2, 20
# Nodes are visited in about so many runs of consecutive ones, which share the cache.
_RUNS = 4096
# From so many entries on, threads work on ranges of clusters: two for each so many more. Each range
# scans all labels, which limits their number. It depends on the graph and not on the threads.
_RANGE_ENTRIES, _PAIR_ENTRIES, _MOST_RANGES = 200_000, 3_000_000, 8
_RANGE_SAMPLE = 2000
# If this share of the edges joins two ranges, most moves would be deferred to one thread.
_CROSSING = 0.2
# Entries that the runs of an ensemble may read together, and the number of runs that is of use.
_ENSEMBLE_ENTRIES = 2_000_000
_FEWEST_RUNS, _MOST_RUNS = 2, 8
# The parts of given clusters are sought among so many entries of each row, and at this multiple of
# the resolution.
_SAMPLED, _PARTS = 4, 4
# Clusters have parts if this share of the volume lies outside their main ones.
_BROKEN = 0.25
# A level that keeps more than this share of the nodes is the last.
_STALLED = 0.99
# Of the merges still needed, a round makes this share. More would decide on outdated volumes.
_A_ROUND = 0.25


def for_modularity(W: Csr, volumes: Volumes) -> LocalGraph:
    """With only what modularity needs, so that contracting it sums nothing else."""
    positive, negative, size = volumes
    return LocalGraph(*W, np.empty(0), np.empty(0), size, np.empty(0, bool), positive, negative)


def volumes_of(nodes: Nodes | LocalGraph, has_limits: bool = True) -> Volumes:
    return Volumes(nodes.positive, nodes.negative, nodes.size if has_limits else np.empty(0))


def sums(volumes: Volumes, group: np.ndarray, count: int) -> Volumes:
    return Volumes(*(group_sums(group, each, count) if each.size else each for each in volumes))


def visiting_order(rows: int, random: np.random.Generator) -> np.ndarray:
    length = -(-rows // _RUNS) or 1
    starts = length * random.permutation(-(-rows // length)).astype(np.int32)
    order = (starts[:, None] + random.permutation(length).astype(np.int32)).ravel()
    return order[order < rows]


def compact(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """Numbered without gaps, and how many there are."""
    number = np.cumsum(np.bincount(labels) > 0, dtype=np.int32) - 1
    return number[labels], int(number[-1]) + 1


def _sampled(W: Csr, random: np.random.Generator) -> Csr:
    """Evenly spaced entries of each row, scaled to stand for all. It is not symmetric."""
    lengths = np.diff(W.indptr)
    kept = np.minimum(lengths, _SAMPLED)
    indptr, stride = offsets(kept), lengths / np.maximum(kept, 1)
    first = W.indptr[:-1] + (0.99 * random.random(W.rows) + 0.005 - indptr[:-1]) * stride
    stride = np.repeat(stride, kept)
    entries = (np.repeat(first, kept) + np.arange(indptr[-1]) * stride).astype(np.int64)
    weights = stride * W.weights[entries] if W.weights.size else stride
    return Csr(indptr, W.indices[entries], weights)


def _ranges(W: Csr, labels: np.ndarray) -> tuple[list[tuple[int, int]], float]:
    """Ranges of cluster numbers with about equal work, and the share of the edges between them.

    Clusters are numbered as their nodes are, so ranges keep the graph's locality.
    """
    if (entries := entries_of(W)) < _RANGE_ENTRIES or W.nnz < _RANGE_SAMPLE:
        return [(0, W.rows)], 0.0
    count = min(2 * ceil(entries / _PAIR_ENTRIES), _MOST_RANGES)
    sample = np.arange(0, W.nnz, W.nnz // _RANGE_SAMPLE)
    own, other = labels[W.indptr.searchsorted(sample, "right") - 1], labels[W.indices[sample]]
    cuts = np.unique(np.sort(own)[len(own) * np.arange(1, count) // count])
    crossing = np.mean(cuts.searchsorted(own, "right") != cuts.searchsorted(other, "right"))
    return list(pairwise([0, *cuts.tolist(), W.rows])), float(crossing)


def _runs(graph: LocalGraph, entries: int = 0) -> int:
    return min(_ENSEMBLE_ENTRIES // max(entries, entries_of(graph)), _MOST_RUNS)


@dataclass(frozen=True)
class Leiden:
    resolution: float
    random: np.random.Generator
    most: float = np.inf  # size of a community
    entries: int = 0  # of a larger graph that this one stands for
    keeps_number: bool = False  # of communities
    sweeps_up: int = SWEEPS_UP

    def communities(self, graph: LocalGraph) -> tuple[np.ndarray, int]:
        """A small graph gets several runs, and nodes that all of them put together are merged.

        That is the method of core groups (Ovelgonne and Geyer-Schulz, 2013). It raises modularity,
        and depends less on chance than one run does.
        """
        runs, labels = _runs(graph, self.entries), self.iterate(graph)
        if runs < _FEWEST_RUNS:
            return compact(labels)
        for _ in range(runs - 1):
            labels = overlay(labels, self.iterate(graph))
        cores = merged(graph, labels, int(labels.max()) + 1)
        return compact(self.iterate(graph, self.iterate(cores, self.iterate(cores))[labels]))

    def improved(self, graph: LocalGraph, labels: np.ndarray) -> tuple[np.ndarray, int]:
        """From given labels, in about half the time that `communities` takes."""
        runs, has_parts = _runs(graph), True
        if runs >= _FEWEST_RUNS or graph.W.nnz > 3 * _SAMPLED * graph.W.rows:
            labels, has_parts = self._with_parts_moved(graph, labels)
        for _ in range(max(runs // 2, has_parts)):
            labels = self.iterate(graph, labels)
        return compact(labels)

    def _with_parts_moved(self, graph: LocalGraph, labels: np.ndarray) -> tuple[np.ndarray, bool]:
        """Take the clusters apart and move their parts. Also returns whether they have parts.

        An iteration misses a split if one of its subgroups straddles it, and on a dense graph it
        costs nearly as much as a fresh run. So these parts are communities of a higher resolution,
        in a sample of the edges. Clusters that stay whole leave an iteration nothing to find.
        """
        order = visiting_order(graph.W.rows, self.random)
        labels = self.moved(graph, compact(labels)[0], order, SWEEPS_UP)
        inside = entries_within(_sampled(graph.W, self.random), 0, labels)
        sample = for_modularity(inside, volumes_of(graph))
        # A sample is not symmetric, so its moves would never settle.
        finer = replace(self.at(_PARTS * self.resolution), sweeps_up=1)
        part, count = compact(overlay(labels, finer.iterate(sample)))
        parts, cluster = merged(graph, part, count), labels[a_member(part, count)]
        volumes = parts.positive
        is_lesser = 2 * volumes < np.bincount(cluster, volumes)[cluster]
        labels = self.moved(graph, self.iterate(parts, cluster)[part], order, SWEEPS_UP)
        return labels, bool(volumes[is_lesser].sum() > _BROKEN * volumes.sum())

    def iterate(self, graph: LocalGraph, labels: np.ndarray | None = None) -> np.ndarray:
        """One iteration, from `labels` or from single nodes.

        Nodes also move while uncoarsening (Rotta and Noack, 2011), which gains as much
        as a second iteration would.
        """
        rows = graph.W.rows
        order = visiting_order(rows, self.random)
        labels = np.arange(rows, dtype=np.int32) if labels is None else compact(labels)[0]
        labels = self.moved(graph, labels, order, SWEEPS_DOWN)
        group, count = self.subgroups(graph, labels, order)
        if count <= _STALLED * rows or (count < rows < _RUNS):
            start = labels[a_member(group, count)]
            labels = self.iterate(merged(graph, group, count), start)[group]
        return self.moved(graph, labels, order, self.sweeps_up)

    def at(self, resolution: float, keeps_number: bool = False) -> "Leiden":
        return replace(self, resolution=resolution, keeps_number=keeps_number)

    def moved(
        self, graph: LocalGraph, labels: np.ndarray, order: np.ndarray, sweeps: int
    ) -> np.ndarray:
        """Changes `labels`."""
        k = len(labels)
        count = np.bincount(labels, minlength=k).astype(np.int32)
        most = np.full(graph.size.size, self.most)
        state = Communities(labels, sums(volumes_of(graph), labels, k), count, most)

        def move(active: np.ndarray, clusters: tuple[int, int]) -> None:
            rules = float(self.resolution), order, active, sweeps, self.keeps_number
            move_nodes(*graph.W, 0, volumes_of(graph), state, *rules, clusters, deferred)

        ranges, crossing = _ranges(graph.W, labels)
        is_divided = len(ranges) > 1 and crossing < _CROSSING and not graph.negative.size
        deferred = np.full(k, not is_divided)
        if is_divided:
            in_parallel(partial(move, np.ones(k, bool)), ranges)
        move(deferred, (0, k))
        return labels

    def subgroups(
        self, graph: LocalGraph, labels: np.ndarray, order: np.ndarray
    ) -> tuple[np.ndarray, int]:
        leader = np.arange(graph.W.rows, dtype=np.int32)
        totals = Volumes(*map(np.copy, volumes_of(graph)))
        arguments = volumes_of(graph), labels, float(self.resolution), order, leader, totals
        in_parallel(partial(form_subgroups, *graph.W, *arguments), _ranges(graph.W, labels)[0])
        group, count = number_groups(leader)
        return group, count


def merged_down(
    graph: LocalGraph, k: int, limits: SizeLimits, is_even: bool = False
) -> tuple[np.ndarray, int]:
    """Labels for the nodes, each of which is a community, and their number.

    That is k, unless no edge joins the rest. Those below the least size merge first, and go on
    merging below k. A merge that passes the greatest size comes last.
    """
    labels = np.arange(graph.W.rows, dtype=np.int32)
    while True:
        count, (joiners, targets, is_short) = graph.W.rows, _best_merges(graph, limits, is_even)
        merges = max(int(_A_ROUND * max(count - k, is_short)), 1)
        if count <= k:
            joiners, targets = joiners[:is_short], targets[:is_short]
        if not len(joiners):
            return labels, count
        group, count = number_groups(join_in_order(joiners, targets, count, merges))
        graph, labels = merged(graph, group, count), group[labels]


def _best_merges(
    graph: LocalGraph, limits: SizeLimits, is_even: bool
) -> tuple[np.ndarray, np.ndarray, int]:
    """Each community with the larger one that it had best join, the best first.

    A pair is rated by its weight over what chance would give it. That is raised if one is much the
    smaller, or with `is_even` if both are small, so that no giant grows. Also returns how many of
    the communities are too small; they come first.
    """
    W, (positive, negative, size) = graph.W, volumes_of(graph)
    a, b = np.repeat(np.arange(W.rows, dtype=np.int32), np.diff(W.indptr)), W.indices
    volume = positive + negative if negative.size else positive
    volume = np.maximum(volume / volume.max(), 1e-90)
    weights = W.weights / np.abs(W.weights).max() if W.weights.any() else 1
    rating = weights / (volume[a] ** 1.5 * volume[b] ** (1.5 if is_even else 0.5))
    is_smaller = (volume[a] < volume[b]) | ((volume[a] == volume[b]) & (a < b))
    is_short = size[a] < limits.fewest if size.size else np.zeros(len(a), bool)
    is_over = size[a] + size[b] > limits.most if size.size else is_short
    pairs = np.flatnonzero(is_smaller | is_short)
    pairs = pairs[np.lexsort((-rating[pairs], is_over[pairs], ~is_short[pairs]))]
    pairs = pairs[np.sort(np.unique(a[pairs], return_index=True)[1])]
    return a[pairs], b[pairs], int(is_short[pairs].sum())
