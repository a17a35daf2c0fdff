"""The graph as the stages compute on it: without what is set aside, and reordered."""

from dataclasses import replace

import numpy as np

from eigencut import progress
from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.weighted import WeightedGraph
from eigencut.coarsening.hierarchy import Hierarchy, build_hierarchy
from eigencut.errors import InputError
from eigencut.job.problem import Problem
from eigencut.partition.components import Components
from eigencut.refinement.limits import SizeLimits
from eigencut.spectral.locality import local_order
from eigencut.spectral.thresholds import FAINTEST
from eigencut.stages.analyse import Analysis
from eigencut.stages.graph import Graph
from eigencut.stages.node_table import NodeTable, first_row_with


class Workspace:
    """The nodes that a problem keeps."""

    def __init__(
        self, graph: Graph, analysis: Analysis, problem: Problem, table: NodeTable
    ) -> None:
        (nodes, self.plan), self._seed = graph.opened, graph.job.settings.seed
        self.plan.report()
        kept = problem.kept_components(analysis.component_sizes, bool(table.weights))
        arrays = nodes.values(analysis, "degree", "component", "side")
        order = local_order(nodes.graph, arrays[1]) if self.plan.reorders else _no_room()
        if order or kept < analysis.components:
            rows = nodes.layout.hold(_kept_rows, order, arrays[1], kept)
            nodes = nodes.selected(rows)
            arrays = [nodes.layout.take(X, rows) for X in arrays]
            graph.close()
            analysis.per_node.clear()
        sizes, balanced = analysis.component_sizes[:kept], analysis.component_balanced[:kept]
        self.nodes, self.layout, self._degrees = nodes, nodes.layout, arrays[0]
        self.components = Components(arrays[1], arrays[2], sizes, balanced)
        self._weights = nodes.values(table, "weight")[0] if table.weights else None
        plain = replace(problem, regularization=0)
        self.level = WeightedGraph.of(nodes.graph, plain.nodes, self._degrees, self._weights, 0)
        self.limits, self.k_range = self._limits(graph, problem, table)
        self._relaxed: dict[float, WeightedGraph] = {}
        self._hierarchy: Hierarchy | None = None

    def _limits(
        self, graph: Graph, problem: Problem, table: NodeTable
    ) -> tuple[SizeLimits, tuple[int, int]]:
        nodes = self.level.rows
        if not table.weights:
            return SizeLimits(*problem.size_limits(nodes)), problem.k_range(nodes)
        figures = self.level.statistics
        limits = SizeLimits(*problem.size_limits(figures.size, True), figures.size / nodes)
        if figures.largest > limits.most:
            where = first_row_with(graph, table.column("weight"), figures.largest)
            raise InputError(
                f"{where}: the weight {figures.largest:g} is above size.max, which is "
                f"{limits.most:g}. Raise size.max."
            )
        return limits, problem.k_range(nodes, figures.size)

    def relaxed(self, problem: Problem) -> WeightedGraph:
        """The level whose eigenvectors are sought. A solver cannot divide by faint degrees."""
        added = problem.regularization
        if not added and self.level.statistics.least_diagonal >= FAINTEST:
            return self.level
        if added not in self._relaxed:
            self._relaxed[added] = WeightedGraph.of(
                self.level.graph, problem.nodes, self._degrees, self._weights, FAINTEST
            )
        return self._relaxed[added]

    def hierarchy(self, level: WeightedGraph) -> Hierarchy:
        """The last one is kept, so that a solve and the refinement that follows share it."""
        if not self._hierarchy or self._hierarchy.levels[0] is not level:
            self._hierarchy = None
            memory = self.plan.hierarchy_bytes
            self._hierarchy = build_hierarchy(level, seed=self._seed, memory=memory)
        return self._hierarchy

    @property
    def hierarchy_bytes(self) -> int:
        return self._hierarchy.nbytes if self._hierarchy else 0


def _no_room() -> PerBlock | None:
    progress.chose("order of nodes", "as given", "a task has no room to reorder its block")
    return None


def _kept_rows(order: np.ndarray | None, component: np.ndarray, kept: int) -> np.ndarray:
    if order is None:
        return np.flatnonzero(component < kept).astype(np.int32)
    return order[component[order] < kept]
