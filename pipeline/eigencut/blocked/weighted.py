"""A graph with what each node weighs. It is the one input of the mathematics."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from eigencut import progress
from eigencut.blocked.arguments import Inline, PerBlock
from eigencut.blocked.block import Block
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import Layout, NodeArray, joined
from eigencut.kernels.csr import LocalGraph
from eigencut.kernels.rows import group_sums
from eigencut.kernels.threads import thread_count
from eigencut.workers.runtime import Runtime

# A node's own numbers take as much memory, and as much time in a pass, as this many entries.
NODE_ENTRIES = 4
# Below this many entries, exchanges between blocks cost more than one task takes for all the work.
ONE_TASK = 1_000_000

_NONE = np.empty(0)


class Nodes(NamedTuple):
    """What is known of each node of a block. It may stand for a group, with the indicator x."""

    diagonal: np.ndarray  # x'Lx
    mass: np.ndarray  # x'Mx
    size: np.ndarray  # what size limits count
    fixed: np.ndarray = np.empty(0, bool)  # whether it must keep its cluster; empty if none must
    # For modularity, the positive and the negative volume. Each is divided by the root of the whole
    # graph's, so that the product of two is the weight that chance would put between them.
    positive: np.ndarray = _NONE
    negative: np.ndarray = _NONE

    def merged(self, group: np.ndarray, inside: np.ndarray, degrees: np.ndarray) -> "Nodes":
        """The same for groups, given the weight within each, and the absolute weight out of it."""
        whole, mass, size, fixed, *volumes = (
            group_sums(group, np.asarray(values, float), len(inside)) if values.size else values
            for values in self
        )
        # What a diagonal has beyond its edges is a difference, and is noise when it is this small.
        excess = whole - inside - degrees
        return Nodes(degrees + excess * (excess > 1e-13 * whole), mass, size, fixed > 0, *volumes)

    def at(self, rows: np.ndarray | slice) -> "Nodes":
        return Nodes(*(values[rows] if values.size else values for values in self))


class Statistics(NamedTuple):
    """Of all nodes of a level."""

    mass: float  # in all
    size: float
    largest: float  # size of one node
    least_diagonal: float
    most_diagonal: float
    quotient: float  # the largest diagonal over its mass
    fixed: int


@dataclass(frozen=True, eq=False)
class WeightedGraph:
    """The problem (diag(diagonal) - W) z = lambda diag(mass) z."""

    graph: BlockedGraph
    nodes: PerBlock  # of Nodes

    @classmethod
    def of(cls, graph: BlockedGraph, function: Callable[..., Nodes], *args: Any) -> "WeightedGraph":
        return cls(graph, graph.layout.hold(function, *args))

    @classmethod
    def alone(
        cls, block: Block, nodes: Nodes, nnz: int, signed: bool, resident: bool
    ) -> "WeightedGraph":
        """In this process, which may be a worker's."""
        layout = Layout(Runtime(1, thread_count(), 0), (0, block.rows))
        graph = BlockedGraph.of(layout, PerBlock([block]), signed, resident, nnz)
        return cls(graph, PerBlock([nodes]))

    @property
    def layout(self) -> Layout:
        return self.graph.layout

    @property
    def rows(self) -> int:
        return self.graph.nodes

    @property
    def entries(self) -> int:
        """Its memory, or the work of a pass over it."""
        return self.graph.nnz + NODE_ENTRIES * self.rows

    @property
    def diagonal(self) -> PerBlock:
        return self.nodes.item(0)

    @property
    def mass(self) -> PerBlock:
        return self.nodes.item(1)

    @property
    def fixed(self) -> PerBlock:
        return self.nodes.item(3)

    @cached_property
    def statistics(self) -> Statistics:
        parts = np.array(self.layout.each(_statistics, self.nodes)).T
        combine: tuple[Any, ...] = np.sum, np.sum, np.max, np.min, np.max, np.max, np.sum
        return Statistics(*(each(part).item() for each, part in zip(combine, parts, strict=True)))

    @property
    def is_spread(self) -> bool:
        """Whether it is in several blocks, and large enough to be worth it."""
        return self.layout.blocks > 1 and self.entries > ONE_TASK

    def with_nodes(self, function: Callable[..., Nodes], *args: Any) -> "WeightedGraph":
        """With `function(nodes, *args)` for the nodes of each block."""
        return WeightedGraph.of(self.graph, function, self.nodes, *args)

    def with_graph(self, graph: BlockedGraph) -> "WeightedGraph":
        return replace(self, graph=graph)

    def local(self) -> LocalGraph:
        """As the kernels read it. The level is in this process."""
        return LocalGraph(*self.graph.blocks[0].matrix(), *self.nodes[0])

    def whole(self) -> Inline:
        """As one block, for a single task. The caller has checked that it fits."""
        graph, is_one = self.graph, self.layout.blocks == 1
        block = graph.blocks[0] if is_one else Inline(Block.alone, graph.whole())
        nodes, resident = Inline(_all_nodes, list(self.nodes)), graph.resident or not is_one
        return Inline(WeightedGraph.alone, block, nodes, graph.nnz, graph.signed, resident)

    def in_one_task(
        self, function: Callable[..., tuple[np.ndarray, Any]], *args: Any
    ) -> tuple[NodeArray, Any]:
        """`function(level, *args)` gives values for each node, and a little for the driver."""
        layout = self.layout
        if layout.is_eager:
            return layout.run(function, self, *args)
        done = layout.keep(layout.task(_remarked, function, self.whole(), *args))
        small, diagnostics, shape = layout.run(getitem, done, 1)
        progress.repeat(diagnostics)
        return layout.scatter(Inline(getitem, done, 0), *shape), small


def _statistics(nodes: Nodes) -> tuple[float, ...]:
    diagonal, mass, size, fixed, *_ = nodes
    extremes = size.max(initial=0), diagonal.min(initial=np.inf), diagonal.max(initial=0)
    quotient = np.divide(diagonal, mass, out=np.zeros(len(mass)), where=mass > 0).max(initial=0)
    return mass.sum(), size.sum(), *extremes, quotient, fixed.sum()


def _all_nodes(parts: list[Nodes]) -> Nodes:
    return Nodes(*map(joined, zip(*parts, strict=True)))


def _remarked(function: Callable[..., Any], *args: Any) -> tuple[np.ndarray, Any]:
    with progress.listening(progress.Listener()), progress.collecting() as diagnostics:
        values, small = function(*args)
    return values, (small, diagnostics, (values.dtype, *values.shape[1:]))
