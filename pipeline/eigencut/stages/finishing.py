"""The last step of every route: fixed nodes and the other constraints, and numbering clusters."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.block import Block
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.pieces import GraphSource
from eigencut.blocked.weighted import WeightedGraph
from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.methods.constraints import Constraints, NodeError
from eigencut.methods.guided import guided, with_fixed
from eigencut.partition.cuts import Clusters
from eigencut.partition.labels import cluster_sums, first_nodes, renumbered
from eigencut.partition.links import Links
from eigencut.refinement.limits import SizeLimits
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.search import Effort
from eigencut.stages.instance import Instance, InstanceStage, Partition
from eigencut.stages.node_table import first_row_with, row_of

# Each cluster of a regularized answer must keep this share of its volume. Otherwise lowering the
# plain cut would make the answer lopsided again.
_KEPT = 0.8


@dataclass(frozen=True, eq=False)
class Outside:
    """Fixed nodes in components that are set aside. They count in every figure of their cluster."""

    rows: np.ndarray  # of the input
    labels: np.ndarray
    weights: np.ndarray  # of the nodes
    edges: tuple[np.ndarray, ...]  # among them, in both directions: two ends and the weight
    is_ratio_cut: bool

    @classmethod
    def of(cls, instance: Instance, partition: Partition | None = None) -> "Outside":
        """With the labels of the `partition`, or else with those of `Fixed`."""
        graph, table, space = instance.graph, instance.table, instance.space
        rows = labels = np.empty(0, int)
        weights = np.empty(0)
        edges: tuple[np.ndarray, ...] = rows, rows, weights
        if table.fixed:
            (known,) = space.nodes.values(table, "fixed")
            if cluster_sums(space.layout, known, len(table.numbers)).sum() < sum(table.fixed_sizes):
                labels = table.column("fixed").read(0, graph.nodes).copy()
                labels[space.layout.fetch(space.nodes.origin)] = -1
                rows = np.flatnonzero(labels >= 0)
                labels, weights = labels[rows], np.ones(len(rows))
                if table.weights:
                    weights = table.column("weight").read(0, graph.nodes)[rows]
                call = partial(_edges_among, graph.source, rows)
                edges = graph.job.read_on_worker(call, 4 * graph.nodes)
        if partition:
            labels = np.argsort(partition.fixed)[-len(table.numbers) :][labels]
        return cls(rows, labels, weights, edges, instance.problem.objective == "rcut")

    @property
    def nodes_with_mass(self) -> int:
        return len(self.rows if self.is_ratio_cut else np.unique(self.edges[0]))

    def relabelled(self, table: np.ndarray) -> "Outside":
        """Label c becomes `table[c]`. Nodes that are at -1 count in no figure."""
        return replace(self, labels=np.append(table, -1)[self.labels])

    def added_to(self, clusters: Clusters) -> Clusters:
        def total(labels: np.ndarray, values: np.ndarray | None) -> np.ndarray:
            return np.bincount(labels + 1, values, clusters.k + 1)[1:]

        source, target, weights = self.edges
        own, other = self.labels[source], self.labels[target]
        absolute, is_cut = np.abs(weights) * (other >= 0), own != other
        negative = absolute * (weights < 0)
        terms = absolute, absolute * is_cut, negative * ~is_cut, negative * is_cut
        volume, cut, inside, between = (total(own, each) for each in terms)
        size, weight = total(self.labels, None), total(self.labels, self.weights)
        cost, mass = cut + 2 * inside, weight if self.is_ratio_cut else volume
        sums = size, volume, cut, inside, between, weight, cost, mass
        return Clusters(*map(np.add, vars(clusters).values(), sums))

    def pieces(self, k: int) -> np.ndarray:
        """How many connected pieces they add to each cluster."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        source, target, weights = self.edges
        at = (self.labels[source] == self.labels[target]) & (weights != 0)
        inside = coo_array((weights[at], (source[at], target[at])), (len(self.rows),) * 2)
        first = np.unique(connected_components(inside)[1], return_index=True)[1]
        return np.bincount(self.labels[first], minlength=k)

    def links(self) -> Links:
        """A pair of clusters may be repeated."""
        (source, target), weights = self.labels[np.array(self.edges[:2])], self.edges[2]
        links = Links(source, target, np.maximum(weights, 0), np.maximum(-weights, 0))
        return links.where(source < target)


def _edges_among(source: GraphSource, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    number, parts = np.full(source.nodes, -1, np.int32), []
    number[rows] = np.arange(len(rows))
    for first, W in Block(source.pieces, source.nodes):
        own, other = np.repeat(number[first:][: W.rows], np.diff(W.indptr)), number[W.indices]
        at = np.flatnonzero((own >= 0) & (other >= 0))
        parts.append((own[at], other[at], W.weights[at] if W.weights.size else np.ones(len(at))))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


class Fixed:
    """The fixed nodes. Their clusters have the first labels, in the order of their numbers."""

    def __init__(self, instance: Instance) -> None:
        space, table = instance.space, instance.table
        self.numbers, self.outside = table.numbers, Outside.of(instance)
        self.known: NodeArray = space.nodes.values(table, "fixed")[0]
        self.level = with_fixed(space.level, self.known)
        # Limits that are shares count the nodes outside too.
        total = space.level.statistics.size + self.outside.weights.sum()
        self._limits = instance.problem.size_limits(total, bool(table.weights))
        self._check(instance)

    def _check(self, instance: Instance) -> None:
        graph, table, most = instance.graph, instance.table, self._limits[1]
        if (fullest := max(table.fixed_weights)) > most:
            row = first_row_with(graph, table.column("fixed"), table.fixed_weights.index(fullest))
            raise InputError(
                f"{row}: the nodes that are fixed to this cluster have a size of {fullest:g}, and "
                f"size.max is {most:g}. Raise it, or free some."
            )
        if instance.problem.connected and len(self.outside.rows):
            raise InputError(
                f"{row_of(graph, int(self.outside.rows[0]))}: the node is fixed to a cluster that "
                "must be connected, and is isolated or lies in a small component. Free it, or set "
                "connected to false."
            )

    def limits(self, limits: SizeLimits, k: int) -> SizeLimits:
        """What is left for the nodes that take part in the cut."""
        if not len(self.outside.rows):
            return limits
        taken = np.bincount(self.outside.labels, self.outside.weights, k)
        fewest, most = self._limits
        return replace(limits, fewest=np.maximum(fewest - taken, 0), most=most - taken)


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
