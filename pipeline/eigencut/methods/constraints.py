"""What every answer must respect, and the one step that makes it so."""

from dataclasses import dataclass, replace

import numpy as np

from eigencut.blocked.block import NO_NODES, Block
from eigencut.blocked.layout import NodeArray, joined
from eigencut.blocked.weighted import LocalGraph, Nodes, WeightedGraph
from eigencut.coarsening.grouping import STALLED, choose, inverse_mass, singletons
from eigencut.coarsening.hierarchy import Hierarchy
from eigencut.errors import InputError
from eigencut.kernels.grouping import Choices, join_partners, number_groups
from eigencut.partition.components import find_components
from eigencut.partition.labels import cluster_sums, mapped
from eigencut.partition.links import links_between
from eigencut.refinement.cycles import LocalSearch, assign, value_of
from eigencut.refinement.limits import SizeLimits, enforce
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.search import Effort
from eigencut.refinement.settling import settled

# Attempts at connected clusters within the limits, and the entries that all may read together.
_FEWEST_ATTEMPTS, _MOST_ATTEMPTS, _ATTEMPT_ENTRIES = 3, 30, 300_000
# Attempts end once repacking has read so many nodes, or so many if one has met the limits.
_REPACKING, _REPACKING_FOR_BETTER = 15_000_000, 2_000_000
_SMOOTHINGS = 2
# With so few nodes for each cluster, every other attempt starts from shuffled labels.
_TINY = 10


class NodeError(InputError):
    """A constraint that cannot be met. `marks` is 0 for the nodes at fault, and else -1."""

    marks: NodeArray


@dataclass(frozen=True)
class Constraints:
    """Fixed nodes are those of the graph. They have their labels already, which are the lowest."""

    effort: Effort  # with the size limits, and no cycles
    connected: bool = False
    keeps_number: bool = True  # of clusters; otherwise each piece may become one
    lowers_cut: bool = False  # whether the clusters were found for their cut

    def met(self, state: Refinement, settle_at: float | None = None) -> Refinement:
        """The partition within the constraints, or `InputError`.

        With a resolution to `settle_at`, a warm start from it would move no node. If the number of
        clusters is free and some stay too small, ever more of the lightest are merged away.
        """
        if self.keeps_number or not np.any(self.effort.limits.fewest):
            return self._checked(self._closest(state, settle_at))
        state = _with_components_pooled(state, self.effort.limits)
        low, high = self.effort.limits.k_range(state.clusters.weight.sum())
        k, high = state.clusters.k, min(high, state.clusters.k)
        tried = {min(max(high + 1 - 2**step, low), k) for step in range(high.bit_length() + 1)}
        for count in sorted(tried, reverse=True):
            fewer = _without_lightest(state, k - count)
            limits = self.effort.limits.first(fewer.clusters.k)
            wanted = replace(self, effort=replace(self.effort, limits=limits))
            closest = wanted._closest(fewer, settle_at)
            if not np.any(closest.clusters.weight < limits.fewest):
                break
        return wanted._checked(closest)

    def _closest(self, state: Refinement, settle_at: float | None) -> Refinement:
        """Connected if that is asked for, and as close to the size limits as was found."""
        limits = self.effort.limits
        state.run([], self.effort)
        if settle_at and not state.violation(self.effort):
            state = settled(state, limits, settle_at)
        if self.connected:
            pieces = find_components(state.level.graph, state.labels)
            if (count := len(pieces.sizes)) > state.clusters.k:
                if self.keeps_number or np.any(limits.fewest) or state.level.statistics.fixed:
                    return self._repaired(state)
                state = Refinement.of(state.level, pieces.label, count)
        return self._repaired(state) if state.violation(self.effort) else state

    def _repaired(self, state: Refinement) -> Refinement:
        """In one task: on the graph itself if it fits, or else on connected groups of its nodes."""
        hierarchy = _within_clusters(state, self.effort)
        coarsest, labels = hierarchy.coarsest, hierarchy.restrict(state.labels)
        labels, (k, fault) = coarsest.in_one_task(_repair, labels, self)
        if fault:
            error = NodeError(
                f"the clusters cannot all be connected: {fault}, or set connected to false."
            )
            error.marks = hierarchy.project(labels)
            raise error
        return Refinement.of(state.level, hierarchy.project(labels), k)

    def _checked(self, state: Refinement) -> Refinement:
        if not state.violation(self.effort):
            return state
        sizes, k = state.clusters.weight, state.clusters.k
        cause = (
            "The nodes' weights do not add up to such sizes, or edge weights span too many digits"
        )
        remedy = "Widen the limits"
        if self.connected:
            cause = "Hubs, bridges or small components can leave no such way to cut a graph"
            remedy += ", or set connected to false"
        raise InputError(
            f"The size limits could not be met by {k:,} {'connected ' * self.connected}clusters: "
            f"the closest found have sizes from {sizes.min():.12g} to {sizes.max():.12g}. {cause}. "
            f"{remedy}."
        )


def _with_components_pooled(state: Refinement, limits: SizeLimits) -> Refinement:
    """Pool the clusters that are too small and have no neighbour, the heaviest first.

    Otherwise they would be topped up with nodes from the real communities.
    """
    weight, k = state.clusters.weight, state.clusters.k
    fewest = np.max(limits.fewest)
    small = np.flatnonzero((weight < fewest) & (state.clusters.cut == 0) & ~_has_fixed(state))
    if not len(small):
        return state
    parent, pools, load = np.arange(k), list[int](), np.inf
    for cluster in small[np.argsort(-weight[small], kind="stable")].tolist():
        if load >= fewest:
            pools, load = [*pools[-1:], cluster], 0
        parent[cluster], load = pools[-1], load + weight[cluster]
    if load < fewest and len(np.unique(parent)) > limits.k_range(weight.sum())[0]:
        # The last pool joins the one before, or else the lightest cluster.
        is_last = parent == pools[-1]
        parent[is_last] = pools[0] if pools[1:] else np.where(is_last, np.inf, weight).argmin()
    return _merged(state, parent)


def _without_lightest(state: Refinement, count: int) -> Refinement:
    """So many clusters without a fixed node join their closest neighbour, or the next lightest."""
    order, k = np.argsort(state.clusters.weight, kind="stable"), state.clusters.k
    if not len(gone := order[~_has_fixed(state)[order]][:count]):
        return replace(state)
    parent = np.arange(k)
    parent[gone] = order[~np.isin(order, gone)][0]
    indptr, others, weights = links_between(state.level.graph, state.labels, k).matrix(k)
    own = np.repeat(np.arange(k), np.diff(indptr))
    links = np.flatnonzero(np.isin(own, gone) & ~np.isin(others, gone))
    links = links[np.argsort(weights[links], kind="stable")]
    parent[own[links]] = others[links]
    return _merged(state, parent)


def _has_fixed(state: Refinement) -> np.ndarray:
    level, k = state.level, state.clusters.k
    if not level.statistics.fixed:
        return np.zeros(k, bool)
    return cluster_sums(level.layout, state.labels, k, level.fixed) > 0


def _merged(state: Refinement, parent: np.ndarray) -> Refinement:
    kept, table = np.unique(parent, return_inverse=True)
    return Refinement.of(state.level, mapped(state.level.layout, state.labels, table), len(kept))


def _repair(
    level: WeightedGraph, labels: np.ndarray, wanted: Constraints
) -> tuple[np.ndarray, tuple[int, str | None]]:
    """The best of a few attempts and its K. If all fail: the marks of a `NodeError`, and why."""
    from eigencut.refinement.connecting import DisconnectedError

    local, limits = level.local(), wanted.effort.limits
    search = LocalSearch(level.graph.signed, np.random.default_rng(wanted.effort.seed))
    found, spent = list[tuple[float, float, np.ndarray]](), 0
    is_tiny = level.rows <= _TINY * (labels.max() + 1)
    free = ~local.fixed if local.fixed.size else np.ones(level.rows, bool)
    for turn in range(np.clip(_ATTEMPT_ENTRIES // level.entries, _FEWEST_ATTEMPTS, _MOST_ATTEMPTS)):
        own = labels.copy()
        if is_tiny and turn % 2:
            own[free] = search.random.permutation(own[free])
        try:
            own, work = _attempt(local, own, wanted, search, turn)
        except DisconnectedError as error:
            fault = np.where(np.arange(level.rows) == error.node, 0, -1), error.reason
            continue
        violation, spent = limits.violation(np.bincount(own, local.size)), spent + work
        found.append((violation, value_of(assign(local, own, int(own.max()) + 1).totals), own))
        is_met = not min(each[0] for each in found)
        budget = _REPACKING_FOR_BETTER if is_met else _REPACKING
        if spent > budget or not (limits.binding or is_tiny):
            break
    if not found:
        return fault[0].astype(np.int32), (0, fault[1])
    best = min(found, key=lambda each: each[:2])[2]
    return best, (int(best.max()) + 1, None)


def _attempt(
    level: LocalGraph, labels: np.ndarray, wanted: Constraints, search: LocalSearch, turn: int
) -> tuple[np.ndarray, int]:
    """Labels that come close to the constraints, and the work of repacking them."""
    from eigencut.refinement.repacking import repacked

    limits, lowers_cut = wanted.effort.limits, wanted.lowers_cut and wanted.connected
    if wanted.connected:
        labels = _reconnected(level, labels, wanted, search)
    k = int(labels.max()) + 1
    # Rebalancing after a large piece has moved leaves ragged boundaries, which V-cycles smooth.
    # Around hubs they only disconnect clusters again, so every other attempt does without them.
    for _ in range(_SMOOTHINGS if lowers_cut and turn % 2 == 0 else 0):
        smoothed = search.v_cycle(level, labels, k, limits).labels
        labels = _reconnected(level, smoothed, wanted, search)
    enforce(level, assign(level, labels, k), limits, wanted.connected)
    labels, work = repacked(level, labels, k, limits, wanted.connected, search.random)
    if lowers_cut:
        search.descend_connected(level, labels, k, limits)
    return labels, work


def _reconnected(
    level: LocalGraph, labels: np.ndarray, wanted: Constraints, search: LocalSearch
) -> np.ndarray:
    from eigencut.refinement.connecting import connected
    from eigencut.refinement.repacking import balance_along_paths

    labels = connected(level, labels, wanted.keeps_number, search.random)
    balance_along_paths(level, assign(level, labels, int(labels.max()) + 1), wanted.effort.limits)
    return labels


def _within_clusters(state: Refinement, effort: Effort) -> Hierarchy:
    hierarchy, labels = Hierarchy((state.level,)), state.labels
    largest = effort.limits.largest_group(state.level.statistics.size, state.clusters.k) / 10
    while not (level := hierarchy.coarsest).suits_one_task(effort.task_entries):
        arguments = level.graph.blocks, level.nodes, level.graph.halo.extended(labels), largest
        found = level.layout.hold(_connected_groups, *arguments, len(hierarchy.groups))
        if sum(counts := list(level.layout.each(int, found.item(1)))) > STALLED * level.rows:
            break
        hierarchy = hierarchy.extended(found.item(0), counts)
        labels = hierarchy.below(len(hierarchy.groups) - 1).restrict(labels)
    return hierarchy


def _connected_groups(
    block: Block, nodes: Nodes, labels: np.ndarray, largest: float, seed: int
) -> tuple[np.ndarray, int]:
    if not block.rows:
        return NO_NODES, 0
    inverse, rows = inverse_mass(nodes.mass, block.columns), np.arange(block.rows, dtype=np.int32)
    parts = [choose(W, rows[first:][: W.rows], inverse, seed, labels) for first, W in block]
    choices = Choices(*map(joined, zip(*parts, strict=True)))
    groups = singletons(nodes, largest)
    join_partners(choices, rows.astype(np.int64), groups, largest, block.rows, (0, block.rows))
    group, count = number_groups(groups.leader)
    return group, count
