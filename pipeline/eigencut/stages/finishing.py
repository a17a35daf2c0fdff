"""The last step of every route: meeting the constraints, and numbering the clusters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.block import Block
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.methods.constraints import Constraints, NodeError
from eigencut.methods.guided import guided
from eigencut.partition.cuts import Clusters
from eigencut.partition.labels import cluster_sums, first_nodes, renumbered
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.search import Effort
from eigencut.stages.fixed import Fixed
from eigencut.stages.instance import Instance, InstanceStage, Partition
from eigencut.stages.node_table import row_of

# Each cluster of a regularized answer must keep this share of its volume. Otherwise lowering the
# plain cut would make the answer lopsided again.
_KEPT = 0.8


def effort_for(instance: Instance, cycles: int | None, start: Clusters | None = None) -> Effort:
    least = _KEPT * start.volume if instance.problem.regularization and start else None
    space = instance.space
    return Effort(cycles, space.plan.task_entries, 0.0, instance.settings.seed, least, space.limits)


def partition_of(
    instance: Instance,
    state: Refinement,
    starts: dict[str, float] | str,
    settle: bool,
    fixed: Fixed | None = None,
    **fields: Any,
) -> Partition:
    """`starts` has the cut of each start, the lowest first, or names a route that has none.

    With `settle`, nodes move until a warm start from the labels would move none.
    """
    space, values = instance.space, state.values
    state = within_constraints(instance, state, not isinstance(starts, str), settle, fixed)
    starts = {starts: state.value} if isinstance(starts, str) else starts
    clusters, numbers = state.clusters, np.full(state.clusters.k, -1)
    if fixed:
        numbers[: len(fixed.numbers)] = fixed.numbers
        clusters = fixed.outside.added_to(clusters)
        fields["nodes_outside"] = fixed.outside.nodes_with_mass
    first = first_nodes(space.layout, state.labels, clusters.k, space.nodes.origin)
    order = np.lexsort((first, -clusters.size))
    method, clusters = next(iter(starts)), clusters.reordered(order)
    return Partition(
        value=clusters.value,
        terms=clusters.terms.tolist(),
        clusters=clusters.as_lists(),
        modularity=clusters.modularity(),
        quality=clusters.modularity(instance.problem.resolution),
        frustration=clusters.frustration,
        fixed=numbers[order].tolist(),
        rounding={"method": method, "candidates": starts, "value": starts[method]},
        refinement={"cycles": len(values), "values": list(dict.fromkeys(values)) or [state.value]},
        degree_spread=_degree_spread(space.level),
        whole_components="components" in starts and clusters.value == 0,
        per_node={"labels": renumbered(space.layout, state.labels, order)},
        **fields,
    )


def within_constraints(
    instance: Instance,
    state: Refinement,
    is_cut: bool,
    settle: bool = False,
    fixed: Fixed | None = None,
) -> Refinement:
    problem, effort, k = instance.problem, effort_for(instance, cycles=0), state.clusters.k
    if fixed:
        effort = replace(effort, limits=fixed.limits(effort.limits, k))
    resolution = problem.resolution if settle else None
    wanted = Constraints(effort, problem.connected is not False, not problem.is_free, is_cut)
    try:
        # Connecting scattered fixed nodes would take long paths through other clusters.
        if problem.connected is None and instance.table.fixed:
            return replace(wanted, connected=False).met(state, resolution)
        if wanted.connected:
            _check_components(instance, k)
        return wanted.met(state, resolution)
    except NodeError as error:
        raise InputError(f"{_marked_row(instance, state.level, error.marks)}: {error}") from None
    except InputError as error:
        if problem.connected is not None:
            raise
        state = replace(wanted, connected=False).met(state, resolution)
        progress.warn(f"Some clusters are not connected. {error}")
        return state


def _check_components(instance: Instance, k: int) -> None:
    """Connected clusters need one or more in each component."""
    space = instance.space
    count = len(space.components.sizes)
    if not instance.problem.is_free and count > k:
        raise InputError(
            f"{k:,} connected clusters cannot cover the {count:,} components that are clustered. "
            f"Raise k to {count:,}, or set connected to false."
        )
    if space.limits.fewest:
        sizes = cluster_sums(space.layout, space.components.label, count, space.level.nodes.item(2))
        if small := int(np.sum(sizes < space.limits.fewest * (1 - 1e-13))):
            raise InputError(
                f"{small:,} of the {count:,} components {'are' if small > 1 else 'is'} below "
                "size.min, and must share a cluster. Lower size.min, or set connected to false."
            )


def _marked_row(instance: Instance, level: WeightedGraph, marks: NodeArray) -> str:
    """Of the first marked node that is fixed, or else of the first."""
    kinds = level.layout.map(_free_apart, marks, level.fixed, dtype=np.int32)
    first = first_nodes(level.layout, kinds, 2, instance.space.nodes.origin)
    return row_of(instance.graph, int(first[first < instance.graph.nodes][0]))


def _free_apart(marks: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    return np.where(marks < 0, -1, ~fixed).astype(np.int32)


def _degree_spread(level: WeightedGraph) -> float:
    """The standard deviation of the nodes' neighbour counts, over their mean."""
    squares = level.layout.total(_squared_lengths, level.graph.blocks)
    return float(np.sqrt(max(level.rows * squares / level.graph.nnz**2 - 1, 0)))


def _squared_lengths(block: Block) -> float:
    lengths = block.lengths().astype(np.float64)
    return float(lengths @ lengths)


@dataclass(frozen=True, eq=False)
class Guide(InstanceStage[Partition]):
    """Clusters that hold their fixed nodes, and follow them."""

    unguided: Partition
    is_cut: bool  # whether that was chosen for its cut

    kind, record, version = "guide", Partition, 3

    def inputs(self) -> Any:
        settings = self.settings
        how = self.is_cut, settings.asks_for_a_cut, settings.refine.cycles, settings.seed
        return self.unguided.content, self.instance.table.fixed, how

    def compute(self, key: str) -> Partition:
        instance, space, settings = self.instance, self.space, self.settings
        fixed, k = Fixed(instance), max(self.unguided.k, len(instance.table.numbers))
        unguided, memory = instance.labels(self.unguided), space.plan.vector_bytes
        labels, has_spread = guided(space.level, fixed.known, unguided, k, settings.seed, memory)
        state = Refinement.of(fixed.level, labels, k)
        if not state.clusters.size.all():
            raise InputError(
                f"The fixed nodes name {len(fixed.numbers):,} clusters, and too few nodes are free "
                f"to fill all {k:,}. Free some, or lower k."
            )
        # Lowering the cut would undo what the known labels teach, so it is done only on request.
        is_asked = settings.asks_for_a_cut or space.limits.binding
        if not (self.is_cut and (is_asked or not has_spread)):
            return partition_of(instance, state, "fixed nodes", False, fixed)
        effort = effort_for(instance, unless_auto(settings.refine.cycles), state.clusters)
        start = {"fixed nodes": state.value}
        state.run([], replace(effort, limits=fixed.limits(effort.limits, k)))
        return partition_of(
            instance, state, start, False, fixed, regularization=self.unguided.regularization
        )
