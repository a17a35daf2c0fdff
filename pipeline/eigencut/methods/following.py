"""Accepting those changes of a proposed partition for which the graph gives evidence.

Two partitions cut each other into cells. A change moves some cells to their proposed clusters: it
is a split, a merge, a new group or a shifted border. Each is judged by the weight that it touches
itself, as a split changes the whole graph's score by less than two good answers differ by chance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.coarsening.grouping import joined_sets
from eigencut.partition.cuts import measure
from eigencut.partition.labels import cluster_sums, mapped, overlap
from eigencut.partition.links import links_between
from eigencut.partition.numbering import completed

# A graph is quiet if no more than this share of its nodes, or so few, came or had to move. A few
# of its clusters vary more by chance, so they have a share of their own.
_QUIET, _QUIET_CLUSTERS, _FEW = 0.002, 0.02, 5
# A change is clear if its gain exceeds its loss by so many standard deviations of a count of edges,
# and by a larger share than two searches differ by chance. Searches for K communities vary most, as
# they must merge or split some by force.
_DEVIATIONS = 3
LUCK, LUCK_WITH_K = 0.5, 0.85
# Two searches for as many communities as there are differ by less modularity than this.
TOLERANCE = 0.01
# Cells that are each this share of one cluster move together.
_MAJOR = 0.2
# One change can make another worth while.
_ROUNDS = 3


@dataclass(frozen=True)
class Rule:
    resolution: float | None  # of modularity; None if clusters are judged by their cut
    margin: float  # the share by which a change must be better
    keeps_number: bool  # of clusters
    unsettled: np.ndarray  # in each cluster, the nodes that came, or had to move by themselves
    luck: float  # the share by which it must be better to be clear
    tolerance: float = np.inf  # no graph is quiet on which the proposal gains more modularity


class Evidence(NamedTuple):
    """For each change. Weights count an edge from both ends."""

    pro: np.ndarray
    contra: np.ndarray
    observed: np.ndarray  # the weight of the edges that the two rest on
    added: np.ndarray  # clusters
    nodes: np.ndarray  # that move
    is_stirred: np.ndarray  # whether the clusters that it touches are not quiet

    def is_better(self, margin: float) -> np.ndarray:
        return self.contra < (1 - margin - 1e-9) * self.pro


def followed(
    level: WeightedGraph, labels: NodeArray, k: int, proposal: NodeArray, rule: Rule
) -> tuple[NodeArray, int]:
    """The labels after the accepted changes, and their number.

    For modularity the level comes from `with_volumes`. A change must be better by the margin. Where
    the graph is quiet it must also be clear, or move no more nodes than moved anyway: whatever else
    the proposal gains there is noise from its search.
    """
    if rule.margin >= 1:
        return labels, k
    cells = Cells(level, labels, proposal, rule)
    if not cells.is_moving.any():
        return labels, k
    before = cells.own
    whole, unsettled = cells.evidence(cells.as_one()), rule.unsettled.sum()
    spare = max(_QUIET * level.rows, _FEW) - unsettled
    gain = (whole.pro[0] - whole.contra[0]) / cells.total
    is_quiet = spare >= 0 and rule.margin > 0 and gain <= rule.tolerance
    spare = min(spare, unsettled) if is_quiet else np.inf
    for _ in range(_ROUNDS):
        if not cells.is_moving.any():
            break
        change = cells.changes()
        if rule.keeps_number:
            change = np.append(_paired(cells.evidence(change)), -1)[change]
        is_taken, spare = _accepted(cells.evidence(change), rule, cells.unit, spare)
        if not is_taken.any():
            break
        cells.move(np.append(is_taken, False)[change])
    if not is_quiet and cells.evidence(cells.as_one()).is_better(rule.margin).any():
        cells.move(cells.is_moving)
    if cells.own is before:
        return labels, k
    used, own = np.unique(cells.own, return_inverse=True)
    return mapped(level.layout, cells.of_node, own), len(used)


def cluster_volumes(level: WeightedGraph, labels: NodeArray, k: int) -> list[np.ndarray]:
    """Of a level from `with_volumes`: the positive ones, and on a signed graph the negative."""
    fields = (4, 5) if level.graph.signed else (4,)
    return [cluster_sums(level.layout, labels, k, level.nodes.item(field)) for field in fields]


def _accepted(
    evidence: Evidence, rule: Rule, unit: float, spare: float
) -> tuple[np.ndarray, float]:
    """Which changes are taken, and how many nodes may still move without a clear cause."""
    is_clear = evidence.is_better(rule.luck)
    deviation = np.sqrt(unit * (evidence.observed + unit))
    is_clear &= evidence.pro - evidence.contra > _DEVIATIONS * deviation
    is_better = evidence.is_better(rule.margin)
    is_taken = is_better & (is_clear | evidence.is_stirred)
    others = np.flatnonzero(is_better & ~is_taken)
    others = others[np.argsort(evidence.nodes[others], kind="stable")]
    others = others[np.cumsum(evidence.nodes[others]) <= spare]
    is_taken[others] = True
    return is_taken, spare - evidence.nodes[others].sum()


def _paired(evidence: Evidence) -> np.ndarray:
    """Changes joined so that none adds a cluster: the best split with the best merge, and so on."""
    added, joined = evidence.added, np.arange(len(evidence.added))
    order = np.argsort((evidence.contra - evidence.pro) / np.maximum(abs(added), 1), kind="stable")
    splits, merges = (order[side[order]].tolist()[::-1] for side in (added > 0, added < 0))
    balance = first = 0
    while splits or merges:
        change = (merges if balance > 0 or not splits else splits).pop()
        first = first if balance else change
        joined[change], balance = first, balance + added[change]
    return joined


class Cells:
    """The graph of the cells. Each is in its `own` cluster, and the proposal has it in `target`."""

    def __init__(
        self, level: WeightedGraph, labels: NodeArray, proposal: NodeArray, rule: Rule
    ) -> None:
        layout, self._resolution = level.layout, rule.resolution
        shared = overlap(layout, proposal, labels)
        proposed, self.own, self.nodes = shared
        is_major = self._is_major(proposed) | self._is_major(self.own)
        partners = shared.where(is_major).matching(int(proposed.max()) + 1)
        self.target = completed(partners, int(self.own.max()) + 1)[proposed]
        if not self.is_moving.any():
            return
        count, keys = len(self.own), _keys(proposed, self.own)
        self.of_node = layout.keep(layout.map(_cell, proposal, labels, keys, dtype=np.int32))
        self._links = links_between(level.graph, self.of_node, count)
        self.total = cluster_sums(layout, self.of_node, count, level.diagonal).sum()
        self.unit = 2 * self.total / max(level.graph.nnz, 1)
        sizes = np.bincount(self.own, self.nodes, len(rule.unsettled))
        shares = rule.unsettled / np.maximum(sizes, 1)
        self._unsettled = shares[self.own] * self.nodes
        if rule.resolution is None:
            self._clusters = measure(level, self.of_node, count)
        else:
            self._volumes = cluster_volumes(level, self.of_node, count)

    @property
    def is_moving(self) -> np.ndarray:
        return self.own != self.target

    def move(self, chosen: np.ndarray) -> None:
        self.own = np.where(chosen, self.target, self.own)

    def _is_major(self, cluster: np.ndarray) -> np.ndarray:
        return self.nodes >= _MAJOR * np.bincount(cluster, self.nodes)[cluster]

    def as_one(self) -> np.ndarray:
        return np.where(self.is_moving, 0, -1)

    def changes(self) -> np.ndarray:
        """The change of each cell, or -1. All cells of a new or a vanishing cluster have one."""
        count, ties = len(self.own), []
        for cluster, others in (self.own, self.target), (self.target, self.own):
            is_tied = self.is_moving & (self._is_major(cluster) | ~np.isin(cluster, others))
            ties.append([np.flatnonzero(is_tied), count + cluster[is_tied]])
        size = count + max(self.own.max(), self.target.max()) + 1
        parts = joined_sets(size, *np.hstack(ties).astype(np.int32))[1][:count]
        change = np.full(count, -1)
        change[self.is_moving] = np.unique(parts[self.is_moving], return_inverse=True)[1]
        return change

    def evidence(self, change: np.ndarray) -> Evidence:
        """Of each change, if it were the only one."""
        flows = _Flows(change, self.own, self.target)
        source, target, positive, negative = self._links
        joined, parted = flows.links(source, target, positive - negative)
        if self._resolution is None:
            pro, contra, observed = self._by_cut(flows, joined - parted)
        else:
            pro, contra, observed = self._by_modularity(flows, self._resolution)
        before, after = flows.before_and_after(self.nodes)
        added = flows.total(np.sign(after) - np.sign(before)).astype(int)
        unsettled = flows.total(flows.before_and_after(self._unsettled)[0])
        is_stirred = unsettled > np.maximum(_QUIET_CLUSTERS * flows.total(before), _FEW)
        moving = flows.total(flows.arriving(self.nodes))
        return Evidence(pro, contra, observed, added, moving, is_stirred)

    def _by_cut(self, flows: "_Flows", inside: np.ndarray) -> tuple[np.ndarray, ...]:
        """The terms of the clusters that change, before and after, scaled to their cut weight."""
        source, target, positive, negative = self._links
        is_inside = self.own[source] == self.own[target]
        within = np.bincount(source, 2 * (positive - negative) * is_inside, len(self.own))
        cost = flows.before_and_after(self._clusters.cost)
        cost = cost - flows.before_and_after(within)[0] - [0 * inside, inside]
        mass, weight = flows.before_and_after(self._clusters.mass), flows.total(cost[0])
        is_there = (flows.before_and_after(self.nodes) > 0) & (mass > 0)
        old, new = map(flows.total, np.divide(cost, mass, out=0 * cost, where=is_there))
        weight = np.where(weight > 1e-12 * self.total, weight, 0)
        whole = old
        if np.allclose(self._clusters.mass, self._clusters.volume, atol=0):
            # Normalized terms near 1, as on signed graphs, show a change in what they leave inside.
            whole = np.minimum(old, np.maximum(flows.total(is_there[1]) - new, abs(old - new)))
        gain = np.divide(old - new, whole, out=np.zeros(len(old)), where=whole > 0)
        return weight, weight * (1 - gain), weight

    def _by_modularity(self, flows: "_Flows", resolution: float) -> tuple[np.ndarray, ...]:
        """A change gains the weight that it joins, and any fall in the expected weight inside."""
        source, target, positive, negative = self._links
        joined, parted = map(flows.total, flows.links(source, target, positive))
        foes_joined, foes_parted = map(flows.total, flows.links(source, target, negative))
        pro, contra, fall = joined + foes_parted, parted + foes_joined, np.zeros(len(joined))
        for volume, factor in zip(self._volumes, (resolution, -1), strict=False):
            before, after = flows.before_and_after(volume)
            fall += factor * flows.total(before**2 - after**2)
        return pro + np.maximum(fall, 0), contra + np.maximum(-fall, 0), pro + contra


class _Flows:
    """Sums for each pair of a change and a cluster that it takes cells from or gives cells to."""

    def __init__(self, change: np.ndarray, own: np.ndarray, target: np.ndarray) -> None:
        self._change, self._own, self._target = change, own, target
        self._cells = cells = np.flatnonzero(change >= 0)
        ends = [_keys(change[cells], cluster[cells]) for cluster in (own, target)]
        keys = np.union1d(*ends)
        self._from, self._to = places = np.zeros((2, len(own)), int)
        places[:, cells] = keys.searchsorted(ends)
        self._of_change, self._cluster, self.count = keys >> 32, keys & 0xFFFFFFFF, len(keys)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._of_change, values)

    def leaving(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._from[self._cells], values[self._cells], self.count)

    def arriving(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._to[self._cells], values[self._cells], self.count)

    def before_and_after(self, values: np.ndarray) -> np.ndarray:
        before = np.bincount(self._own, values, self._target.max() + 1)[self._cluster]
        return np.array([before, before - self.leaving(values) + self.arriving(values)])

    def links(self, source: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The weight that comes to lie inside the cluster, and the weight that ceases to."""
        sums = np.zeros((2, self.count))
        for cell, other in (source, target), (target, source):
            is_moving = self._change[cell] >= 0
            cell, other, own = cell[is_moving], other[is_moving], weight[is_moving]
            is_along = self._change[other] == self._change[cell]
            was = self._own[cell] == self._own[other]
            will = self._target[cell] == np.where(is_along, self._target[other], self._own[other])
            own = own * (2 - is_along)  # If both cells move, each counts its end.
            sums[0] += np.bincount(self._to[cell], own * (will & ~was), self.count)
            sums[1] += np.bincount(self._from[cell], own * (was & ~will), self.count)
        return sums


def _keys(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.astype(np.int64) << 32 | second


def _cell(proposal: np.ndarray, labels: np.ndarray, keys: np.ndarray) -> np.ndarray:
    return keys.searchsorted(_keys(proposal, labels)).astype(np.int32)
