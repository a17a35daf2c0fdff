"""What every answer must respect, and the one step that makes it so."""

from dataclasses import dataclass

import numpy as np

from eigencut.blocked.block import NO_NODES, Block
from eigencut.blocked.layout import NodeArray, joined
from eigencut.blocked.weighted import LocalGraph, Nodes, WeightedGraph
from eigencut.coarsening.grouping import STALLED, choose, inverse_mass
from eigencut.coarsening.hierarchy import Hierarchy
from eigencut.errors import InputError
from eigencut.kernels.grouping import Choices, join_partners, number_groups
from eigencut.partition.components import find_components
from eigencut.refinement.cycles import LocalSearch, assign, value_of
from eigencut.refinement.limits import SizeLimits, enforce
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.search import Effort
from eigencut.refinement.settling import settled

# Attempts at connected clusters within the limits, and the entries that all may read together.
_FEWEST_ATTEMPTS, _MOST_ATTEMPTS, _ATTEMPT_ENTRIES = 3, 30, 300_000
# The nodes that repacking may read in all before attempts end, and once one has met the limits.
_REPACKING, _REPACKING_FOR_BETTER = 15_000_000, 2_000_000
_SMOOTHINGS = 2
# With so few nodes for each cluster, random starts find answers that the given one is far from.
_TINY = 10


class NodeError(InputError):
    """A constraint that cannot be met. `marks` is 0 for the nodes at fault, and else -1."""

    marks: NodeArray


@dataclass(frozen=True)
class Constraints:
    """Fixed nodes are those of the level, and have their labels already."""

    effort: Effort  # with the size limits, and no cycles
    connected: bool = False
    keeps_number: bool = True  # of clusters; otherwise each piece may become one
    lowers_cut: bool = False  # whether the clusters were found for their cut

    def met(self, state: Refinement, settle_at: float | None = None) -> Refinement:
        """The partition within the constraints, or `InputError`.

        With a resolution to `settle_at`, it is where a run that starts from it would leave it.
        """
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
        """In one task: on the level itself if it suits one, or else on connected groups."""
        hierarchy, k = _within_clusters(state, self.effort), state.clusters.k
        coarsest, labels = hierarchy.coarsest, hierarchy.restrict(state.labels)
        labels, fault = coarsest.in_one_task(_repair, coarsest.layout.whole(labels), k, self)
        if fault:
            error = NodeError(
                f"the clusters cannot all be connected: {fault}, or set connected to false."
            )
            error.marks = hierarchy.project(labels)
            raise error
        state = Refinement.of(state.level, hierarchy.project(labels), k)
        if state.violation(self.effort):
            raise InputError(self._too_tight(state))
        return state

    def _too_tight(self, state: Refinement) -> str:
        sizes, k = state.clusters.weight, state.clusters.k
        cause = (
            "The nodes' weights do not add up to such sizes, or edge weights span too many digits"
        )
        remedy = "Widen the limits"
        if self.connected:
            cause = "Hubs, bridges or small components can leave no such way to cut a graph"
            remedy += ", or set connected to false"
        return (
            f"The size limits could not be met by {k:,} {'connected ' * self.connected}clusters: "
            f"the closest found have sizes from {sizes.min():.12g} to {sizes.max():.12g}. {cause}. "
            f"{remedy}."
        )


def _repair(
    level: WeightedGraph, labels: np.ndarray, k: int, wanted: Constraints
) -> tuple[np.ndarray, str | None]:
    """The best of a few attempts. If fixed nodes foil all: the marks of a `NodeError`, and why."""
    from eigencut.refinement.connecting import DisconnectedError

    local, limits = level.local(), wanted.effort.limits
    search = LocalSearch(level.graph.signed, np.random.default_rng(wanted.effort.seed))
    found, spent = list[tuple[float, float, np.ndarray]](), 0
    is_tiny = level.rows <= _TINY * k
    free = ~local.fixed if local.fixed.size else np.ones(level.rows, bool)
    for turn in range(np.clip(_ATTEMPT_ENTRIES // level.entries, _FEWEST_ATTEMPTS, _MOST_ATTEMPTS)):
        own = labels.copy()
        if is_tiny and turn % 2:
            own[free] = search.random.permutation(own[free])
        try:
            own, work = _attempt(local, own, k, wanted, search, turn)
        except DisconnectedError as error:
            fault = np.where(np.arange(level.rows) == error.node, 0, -1), error.reason
            continue
        violation, spent = limits.violation(np.bincount(own, local.size)), spent + work
        found.append((violation, value_of(assign(local, own, k).totals), own))
        is_met = not min(each[0] for each in found)
        if spent > (_REPACKING_FOR_BETTER if is_met else _REPACKING) or not (
            limits.binding or is_tiny
        ):
            break
    if not found:
        return fault[0].astype(np.int32), fault[1]
    return min(found, key=lambda each: each[:2])[2], None


def _attempt(
    level: LocalGraph,
    labels: np.ndarray,
    k: int,
    wanted: Constraints,
    search: LocalSearch,
    turn: int,
) -> tuple[np.ndarray, int]:
    """Labels that come close to the constraints, and the work of repacking them."""
    from eigencut.refinement.repacking import repacked

    limits, lowers_cut = wanted.effort.limits, wanted.lowers_cut and wanted.connected
    if wanted.connected:
        labels = _reconnected(level, labels, k, limits, search)
    # Passing on a large stray's weight leaves boundaries that only V-cycles straighten. Around hubs
    # those just make new strays, so every other attempt does without them.
    for _ in range(_SMOOTHINGS if lowers_cut and turn % 2 == 0 else 0):
        labels = _reconnected(
            level, search.v_cycle(level, labels, k, limits).labels, k, limits, search
        )
    enforce(level, assign(level, labels, k), limits, wanted.connected)
    labels, work = repacked(level, labels, k, limits, wanted.connected, search.random)
    if lowers_cut:
        search.descend_connected(level, labels, k, limits)
    return labels, work


def _reconnected(
    level: LocalGraph, labels: np.ndarray, k: int, limits: SizeLimits, search: LocalSearch
) -> np.ndarray:
    from eigencut.refinement.connecting import connected
    from eigencut.refinement.repacking import balance_along_paths

    labels = connected(level, labels, k, search.random)
    balance_along_paths(level, assign(level, labels, k), limits)
    return labels


def _within_clusters(state: Refinement, effort: Effort) -> Hierarchy:
    hierarchy, labels = Hierarchy((state.level,)), state.labels
    largest = effort.limits.largest_group(state.level.statistics.size, state.clusters.k) / 10
    while (level := hierarchy.coarsest).is_spread or level.entries > effort.task_entries:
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
    leader = join_partners(
        choices, rows.astype(np.int64), nodes.mass, nodes.size, largest, block.rows
    )[0]
    group, count = number_groups(leader)
    return group, count
