"""Strictly nested partitions above and below the clusters that were kept."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.coarsening.grouping import a_member, joined_sets, merged
from eigencut.kernels.csr import LocalGraph
from eigencut.kernels.modularity import Volumes
from eigencut.kernels.rows import entries_within
from eigencut.methods.communities import leiden, method
from eigencut.methods.communities.leiden import Leiden, compact, for_modularity
from eigencut.methods.communities.method import Goal, find_communities, with_volumes
from eigencut.methods.following import LUCK_WITH_K, TOLERANCE, Rule, cluster_volumes, followed
from eigencut.methods.guided import unsettled
from eigencut.partition.components import find_components
from eigencut.partition.cuts import measure
from eigencut.partition.labels import cluster_sums, filled, mapped, overlap
from eigencut.partition.links import links_between
from eigencut.partition.numbering import Overlap, is_small_component
from eigencut.refinement.cycles import overlay
from eigencut.refinement.limits import SizeLimits
from eigencut.refinement.settling import adopted
from eigencut.rounding.candidates import group_components

_MOST_COARSER = 4
# A cluster is split as a graph of its own, at this share of the resolution. At the full resolution,
# even one without any parts would break at random.
_FINER = 0.6
# Resolutions are scanned in steps of this factor, over a range of at most 2^20.
_STEP, _MOST_STEPS = 2**0.5, 40
# A level is clear if it is found at so many resolutions in a row, and no cluster has more than this
# share of the volume. The second condition rules out one giant cluster with a few dangling groups.
_PLATEAU, _GIANT = 3, 0.8


class Level(NamedTuple):
    labels: NodeArray
    k: int


class Start(NamedTuple):
    """The level of an earlier result that one of today's continues."""

    labels: NodeArray  # -1 for a new node
    k: int
    margin: float  # by which a change must be better


@dataclass(frozen=True, eq=False)
class ClusterGraph:
    """The kept clusters as the nodes of a graph, from which the coarser levels are made.

    Small components are left out of `network`, or they would use up the clusters of every level.
    A *grouping* has a label for each node of `network`.
    """

    network: LocalGraph
    is_small: np.ndarray  # for each kept cluster: whether it lies in a small component
    volumes: np.ndarray  # of all kept clusters

    @classmethod
    def of(cls, weighted: WeightedGraph, kept: Level) -> "ClusterGraph":
        clusters, links = measure(weighted, *kept), links_between(weighted.graph, *kept)
        component = joined_sets(kept.k, links.source, links.target)[1]
        sizes = np.bincount(component, clusters.size)
        is_small = is_small_component(sizes, sizes.max())[component]
        links, node = links.where(~is_small[links.source]), np.cumsum(~is_small, dtype="i4") - 1
        links = links._replace(source=node[links.source], target=node[links.target])
        volumes = clusters.volume[~is_small]
        scaled = Volumes(volumes / np.sqrt(volumes.sum()), np.empty(0), np.empty(0))
        return cls(for_modularity(links.matrix(len(volumes)), scaled), is_small, clusters.volume)

    @property
    def nodes(self) -> int:
        return self.network.W.rows

    @cached_property
    def _plateaus(self) -> list[tuple[int, np.ndarray]]:
        """The groupings that stay best over the most steps of resolution, each with those."""
        W, volumes = self.network.W, self.network.positive
        if not (W.weights > 0).any():
            return []
        # Above this resolution no two clusters merge.
        highest = np.max(W.weights / np.repeat(volumes, np.diff(W.indptr)) / volumes[W.indices])
        plateaus, grouping = list[tuple[int, np.ndarray]](), np.arange(self.nodes)
        for step in range(1, _MOST_STEPS):
            search = Leiden(highest / _STEP**step, np.random.default_rng(0))
            before, (grouping, count) = grouping, compact(search.iterate(self.network))
            if np.bincount(grouping, volumes).max() > _GIANT * volumes.sum():
                break
            is_same = before.max() + 1 == count == overlay(before, grouping).max() + 1
            plateaus.append((plateaus.pop()[0] + 1 if plateaus and is_same else 1, grouping))
        # Among nearly all clusters, a plateau is only the gap between two single merges.
        clear = [p for p in plateaus if p[0] >= _PLATEAU and p[1].max() < 0.75 * self.nodes]
        clear.sort(key=lambda plateau: -plateau[0])
        return clear[:_MOST_COARSER]

    @property
    def clear_groupings(self) -> dict[int, np.ndarray]:
        """By their numbers of groups."""
        return {int(grouping.max()) + 1: grouping for _, grouping in self._plateaus}

    def firm_among(self, groupings: list[np.ndarray]) -> set[int]:
        """The counts of those that are so clear that a few other edges would not change them."""
        firm = [grouping for steps, grouping in self._plateaus if steps > _PLATEAU + 1]
        pairs = product(firm, groupings)
        return {a.max() + 1 for a, b in pairs if a.max() == b.max() == overlay(a, b).max()}

    def auto_counts(self) -> list[int]:
        """Falling to 2 by equal factors, but each clear count replaces the one nearest to it."""
        steps = np.geomspace(self.nodes, 2, _MOST_COARSER + 1)[1:].round().astype(int).tolist()
        for count in self.clear_groupings:
            steps.pop(int(np.abs(np.log(np.divide(steps, count))).argmin()))
        return sorted({c for c in (*steps, *self.clear_groupings) if c < self.nodes}, reverse=True)

    def merged(self, below: np.ndarray, k: int) -> np.ndarray:
        """At most k groups, by merging the most closely tied ones within the next clear level."""
        if (count := int(below.max()) + 1) <= k:
            return below
        groups = merged(self.network, below, count)
        W, volumes = groups.W, leiden.volumes_of(groups)
        if above := max((c for c in self.clear_groupings if c <= k), default=0):
            W = entries_within(W, 0, self.clear_groupings[above][a_member(below, count)])
        group = leiden.merged_down(for_modularity(W, volumes), k, SizeLimits(), is_even=True)[0]
        # More than k are left only if no edge joins them.
        return group_components(np.bincount(group, volumes.positive), k)[group][below]

    def continued(self, below: np.ndarray, shared: Overlap) -> np.ndarray:
        """Each group stays in the earlier cluster that had most of its nodes.

        `shared` has the kept clusters against the earlier level. A new group joins the cluster
        that it has most weight to, or else stands alone.
        """
        count, group = int(below.max()) + 1, np.full(len(self.is_small), -1)
        group[~self.is_small] = below
        parent = Overlap.total([shared._replace(first=group[shared.first])]).majority(count)
        indptr, others, weights = merged(self.network, below, count).W
        for new in np.flatnonzero(parent < 0).tolist():
            row = slice(indptr[new], indptr[new + 1])
            ties = np.bincount(parent[others[row]] + 1, weights[row], 2)[1:]
            parent[new] = ties.argmax() if ties.max() > 0 else parent.max() + 1
        return compact(parent)[0][below]

    def followed(
        self,
        weighted: WeightedGraph,
        kept: Level,
        start: Start,
        current: np.ndarray,
        proposal: np.ndarray,
    ) -> np.ndarray:
        """The `current` grouping, with those of the proposal's changes that the graph calls for."""
        layout, count = weighted.layout, int(current.max()) + 1

        def of_nodes(grouping: np.ndarray) -> NodeArray:
            labels = np.full(kept.k, grouping.max() + 1)  # for all small components
            labels[~self.is_small] = grouping
            return mapped(layout, kept.labels, labels)

        labels = of_nodes(current)
        moved = unsettled(layout, start.labels, labels)
        moved[count:] = 0
        resolution = method.fitted_resolution(merged(self.network, proposal, count))
        # Most groupings are one of many, and no reason to change a quiet graph's clusters.
        rule = Rule(resolution, start.margin, True, moved, luck=1)
        labels = followed(with_volumes(weighted), labels, len(moved), of_nodes(proposal), rule)[0]
        return compact(overlap(layout, kept.labels, labels).majority(kept.k)[~self.is_small])[0]

    def with_small_components(
        self, grouping: np.ndarray, below: np.ndarray, k: int, keeps_all: bool
    ) -> np.ndarray:
        """A label below k, or -1, for every kept cluster. `below` has those of the next level down.

        Small components get the labels that the grouping leaves unused, the heaviest first. If
        none may get -1, they share those, or else join the lightest cluster.
        """
        used, volumes = int(grouping.max()) + 1, np.bincount(below + 1, self.volumes)[1:]
        parent = np.full(len(volumes), -1, np.int32)
        parent[below[~self.is_small]] = grouping
        small = np.flatnonzero(parent < 0)
        if not keeps_all:
            parent[small[np.argsort(-volumes[small], kind="stable")[: k - used]]] = range(used, k)
        elif used < k:
            parent[small] = used + group_components(volumes[small], k - used)
        else:
            parent[small] = np.bincount(parent + 1, volumes)[1:].argmin()
        return np.append(parent, -1)[below]


def finer(weighted: WeightedGraph, above: Level, goal: Goal, start: Start | None = None) -> Level:
    """Split each cluster into its communities, or all into `goal.k` together."""
    layout, inner = weighted.layout, inside(weighted, above)
    current = start and _continued_below(inner, above, start)
    current = current if current and goal.k in (None, current.k) else None
    if goal.k and goal.k <= len((pieces := find_components(inner.graph, above.labels)).sizes):
        if current:
            return current
        # The largest further pieces become clusters, and the rest stay with their cluster's first.
        largest = np.unique(pieces.cluster, return_index=True)[1]
        others = np.setdiff1d(np.arange(len(pieces.sizes)), largest)[: goal.k - above.k]
        number = pieces.cluster.copy()
        number[others] = np.arange(above.k, goal.k)
        return Level(mapped(layout, pieces.label, number), goal.k)
    inner = with_volumes(inner)
    if goal.k is None:
        totals = np.array(cluster_volumes(inner, *above))
        inner = inner.with_nodes(_each_alone, above.labels, totals)
        goal = replace(goal, resolution=_FINER * goal.resolution)
    if not (start and current):
        return Level(*find_communities(inner, goal))
    if goal.k:
        found, limits = find_communities(inner, goal), (LUCK_WITH_K, np.inf)
    else:
        # Two parts that have become one gain the share that the resolution falls short of 1.
        limits = 0.8 * (1 - _FINER), TOLERANCE
        found = method.improve_communities(inner, *current, goal)
    moved = unsettled(layout, start.labels, current.labels)
    rule = Rule(goal.resolution, start.margin, bool(goal.k), moved, *limits)
    return Level(*followed(inner, *current, found[0], rule))


def inside(weighted: WeightedGraph, level: Level) -> WeightedGraph:
    """The graph without the edges between clusters."""
    graph = weighted.graph.within(level.labels)
    return weighted.with_graph(graph).with_nodes(_with_degrees, graph.degrees())


def _with_degrees(nodes: Nodes, degrees: np.ndarray) -> Nodes:
    return Nodes(degrees, nodes.mass, nodes.size)


def _each_alone(nodes: Nodes, labels: np.ndarray, totals: np.ndarray) -> Nodes:
    """Volumes as if each cluster were the whole graph."""
    scales = np.sqrt(totals.sum(axis=1, keepdims=True) / np.where(totals > 0, totals, 1))
    negative = nodes.negative * scales[1][labels] if nodes.negative.size else nodes.negative
    return nodes._replace(positive=nodes.positive * scales[0][labels], negative=negative)


def _continued_below(inner: WeightedGraph, above: Level, start: Start) -> Level:
    """Each of the earlier clusters stays within the one that has most of its nodes.

    Its other nodes, and new ones, follow their neighbours.
    """
    layout, (earlier, count, _) = inner.layout, start
    parent = overlap(layout, earlier, above.labels).majority(count)
    labels = layout.keep(layout.map(_staying, earlier, above.labels, parent, dtype=np.int32))
    labels = adopted(inner, labels, count)
    # Those that reach no earlier cluster form a new one in each of today's.
    labels = filled(layout, labels, mapped(layout, above.labels, count + np.arange(above.k)))
    is_used = cluster_sums(layout, labels, count + above.k) > 0
    return Level(mapped(layout, labels, np.cumsum(is_used) - 1), int(is_used.sum()))


def _staying(earlier: np.ndarray, labels: np.ndarray, parent: np.ndarray) -> np.ndarray:
    return np.where(np.append(parent, -1)[earlier] == labels, earlier, -1)
