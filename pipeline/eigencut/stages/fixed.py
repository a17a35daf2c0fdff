"""Fixed nodes: those in the graph that is cut, and those in components that are set aside."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from eigencut.blocked.block import Block
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.pieces import GraphSource
from eigencut.errors import InputError
from eigencut.methods.guided import with_fixed
from eigencut.partition.cuts import Clusters
from eigencut.partition.labels import cluster_sums
from eigencut.partition.links import Links
from eigencut.refinement.limits import SizeLimits
from eigencut.stages.instance import Instance, Partition
from eigencut.stages.node_table import first_row_with, row_of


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
