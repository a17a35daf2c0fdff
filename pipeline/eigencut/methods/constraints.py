"""What every answer must respect, and the one step that makes it so."""

from dataclasses import dataclass

import numpy as np

from eigencut.blocked.block import NO_NODES, Block
from eigencut.blocked.layout import joined
from eigencut.blocked.level import Level, Nodes
from eigencut.coarsening.grouping import STALLED, choose, inverse_mass
from eigencut.coarsening.hierarchy import Hierarchy
from eigencut.errors import InputError
from eigencut.kernels.grouping import Choices, join_partners, number_groups
from eigencut.partition.components import find_components
from eigencut.refinement.cycles import LocalSearch, place, value_of
from eigencut.refinement.limits import enforce
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.search import Effort
from eigencut.refinement.settling import settled

# Attempts at connected clusters within the limits, and the entries that all may read together.
_ATTEMPTS, _ATTEMPT_ENTRIES = 30, 300_000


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
            if (count := len(pieces.sizes)) == state.clusters.k and not state.violation(
                self.effort
            ):
                return state
            if not (self.keeps_number or np.any(limits.fewest) or state.level.figures.fixed):
                state = Refinement.of(state.level, pieces.label, count)
                if not state.violation(self.effort):
                    return state
        elif not state.violation(self.effort):
            return state
        return self._repaired(state)

    def _repaired(self, state: Refinement) -> Refinement:
        """In one task: on the level itself if it suits one, or else on connected groups."""
        hierarchy, k = _within_clusters(state, self.effort), state.clusters.k
        coarsest, labels = hierarchy.coarsest, hierarchy.restrict(state.labels)
        labels, fault = coarsest.in_one_task(_repair, coarsest.layout.whole(labels), k, self)
        state = Refinement.of(state.level, hierarchy.project(labels), k)
        if fault or state.violation(self.effort):
            raise InputError(fault or self._too_tight(state))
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
    level: Level, labels: np.ndarray, k: int, wanted: Constraints
) -> tuple[np.ndarray, str | None]:
    """The best of a few attempts, and why all failed, unless that is for the size limits."""
    from eigencut.refinement.connecting import SeparatedError, connected, pieces_of
    from eigencut.refinement.repacking import repacked

    local, limits = level.local(), wanted.effort.limits
    search = LocalSearch(level.graph.signed, np.random.default_rng(wanted.effort.seed))
    found, fault = list[tuple[float, float, np.ndarray]](), None
    for attempt in range(int(np.clip(_ATTEMPT_ENTRIES // level.entries, 3, _ATTEMPTS))):
        try:
            own = connected(local, labels, k, search.random) if wanted.connected else labels.copy()
        except SeparatedError as error:
            fault = _separated(error.is_certain)
            continue
        if wanted.connected and pieces_of(local, own)[0] > k:
            return labels, _NO_NUMBER_LEFT
        enforce(local, place(local, own, k), limits, wanted.connected)
        own = repacked(local, own, k, limits, wanted.connected, search.random)
        if wanted.lowers_cut and wanted.connected:
            search.descend_connected(local, own, k, limits)
        violation = limits.violation(np.bincount(own, local.size))
        found.append((violation, value_of(place(local, own, k).totals), own))
        if (not violation and not limits.binding) or (attempt == 2 and min(v for v, *_ in found)):
            break
    return (min(found, key=lambda each: each[:2])[2], None) if found else (labels, fault)


_NO_NUMBER_LEFT = (
    "The clusters cannot all be connected: a component without fixed nodes needs a cluster of its "
    "own, and fixed nodes hold all the others. Raise k, or set connected to false."
)


def _separated(is_certain: bool) -> str:
    cause = "every path between them has" if is_certain else "no paths were found that avoid"
    return (
        f"The clusters cannot all be connected: some nodes are fixed to one cluster, and {cause} "
        f"{'a node that is fixed to another' if is_certain else 'one another'}, or there is none. "
        "Free some of the fixed nodes, or set connected to false."
    )


def _within_clusters(state: Refinement, effort: Effort) -> Hierarchy:
    hierarchy, labels = Hierarchy((state.level,)), state.labels
    grain = effort.limits.grain(state.level.figures.size, state.clusters.k) / 10
    while (level := hierarchy.coarsest).is_spread or level.entries > effort.window:
        arguments = level.graph.blocks, level.nodes, level.graph.halo.extended(labels), grain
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
