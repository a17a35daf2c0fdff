"""A blocked graph with the weights of its nodes, and when and how one task takes it over."""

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
from eigencut.blocked.layout import Layout, NodeArray, is_lazy_array, joined
from eigencut.kernels.csr import LocalGraph
from eigencut.kernels.rows import group_sums
from eigencut.kernels.threads import thread_count
from eigencut.workers.runtime import Runtime

# A node's own numbers take as much memory, and as much time in a pass, as this many entries.
NODE_ENTRIES = 4
# Below this many entries, exchanges between blocks cost more than one task takes for all the work.
ONE_TASK = 400_000

_NONE = np.empty(0)


def paying_tasks(entries: int, cost: float = 1) -> float:
    """Among how many tasks it pays to divide a graph. Up to 1, a single task is enough.

    `cost` is the work for each entry, relative to that of coarsening and refining.
    """
    return entries * cost / ONE_TASK


class Nodes(NamedTuple):
    """The weights of a block's nodes. A coarse node stands for a group, with the indicator x."""

    diagonal: np.ndarray  # x'Lx
    mass: np.ndarray  # x'Mx
    size: np.ndarray  # what size limits count
    fixed: np.ndarray = np.empty(0, bool)  # whether it must keep its cluster; empty if none must
    # For modularity, the positive and the negative volume. Each is divided by the root of the whole
    # graph's, so that the product of two is the weight that the null model expects between them.
    positive: np.ndarray = _NONE
    negative: np.ndarray = _NONE

    def merged(self, group: np.ndarray, inside: np.ndarray, degrees: np.ndarray) -> "Nodes":
        """The same for groups, given the weight within each, and the absolute weight out of it."""
        whole, mass, size, fixed, *volumes = (
            group_sums(group, np.asarray(values, float), len(inside)) if values.size else values
            for values in self
        )
        if self.diagonal.size:
            # The diagonal's excess over the degree is a difference. A tiny one is rounding error.
            excess = whole - inside - degrees
            whole = degrees + excess * (excess > 1e-13 * whole)
        return Nodes(whole, mass, size, fixed > 0, *volumes)

    def at(self, rows: np.ndarray | slice) -> "Nodes":
        return Nodes(*(values[rows] if values.size else values for values in self))


class Statistics(NamedTuple):
    """Over all nodes of a graph."""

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
    def is_on_one_worker(self) -> bool:
        """Whether it is in one block that another process holds."""
        return self.layout.blocks == 1 and not self.layout.is_eager

    def suits_one_task(self, most: float = np.inf, allowance: float = 0) -> bool:
        """Whether a task that can hold `most` entries should take over from the blocks.

        It should if the graph is in one block, does not pay for two, or is within the `allowance`.
        """
        is_small = paying_tasks(self.entries) <= 1 or self.entries <= allowance
        return self.entries <= most and (self.layout.blocks == 1 or is_small)

    def with_nodes(self, function: Callable[..., Nodes], *args: Any) -> "WeightedGraph":
        """With `function(nodes, *args)` for the nodes of each block."""
        return WeightedGraph.of(self.graph, function, self.nodes, *args)

    def with_graph(self, graph: BlockedGraph) -> "WeightedGraph":
        return replace(self, graph=graph)

    def local(self) -> LocalGraph:
        """As the kernels read it. The graph must be in this process."""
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
        """Hand over to `function(graph, *args)`, which gets every blocked argument in one block.

        Those are Dask arrays, and objects with a method `whole`. The function returns an array with
        a row for each node, and a small result for the driver.
        """
        layout = self.layout
        if layout.is_eager:
            return layout.run(function, self, *args)
        done = layout.keep(layout.task(_with_diagnostics, function, *self._gathered([self, *args])))
        small, diagnostics, shape = layout.run(getitem, done, 1)
        progress.repeat(diagnostics)
        return layout.scatter(Inline(getitem, done, 0), *shape), small

    def _gathered(self, arg: Any) -> Any:
        if isinstance(arg, list):
            return list(map(self._gathered, arg))
        if hasattr(type(arg), "whole"):  # Not of `arg`, as a Dask Delayed has every attribute.
            return arg.whole()
        return self.layout.whole(arg) if is_lazy_array(arg) else arg


def _statistics(nodes: Nodes) -> tuple[float, ...]:
    diagonal, mass, size, fixed, *_ = nodes
    extremes = size.max(initial=0), diagonal.min(initial=np.inf), diagonal.max(initial=0)
    quotient = np.divide(diagonal, mass, out=np.zeros(len(mass)), where=mass > 0).max(initial=0)
    return mass.sum(), size.sum(), *extremes, quotient, fixed.sum()


def _all_nodes(parts: list[Nodes]) -> Nodes:
    return Nodes(*map(joined, zip(*parts, strict=True)))


def _with_diagnostics(function: Callable[..., Any], *args: Any) -> tuple[np.ndarray, Any]:
    with progress.muted() as diagnostics:
        values, small = function(*args)
    return values, (small, diagnostics, (values.dtype, *values.shape[1:]))
