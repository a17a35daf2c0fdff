"""A problem on a graph: what the stages from the solve on are bound to."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from eigencut.config.model import Settings
from eigencut.job.job import Job
from eigencut.job.problem import Problem
from eigencut.job.stage import R, Stage
from eigencut.stages.analyse import Analysis
from eigencut.stages.graph import Graph
from eigencut.stages.node_table import NodeTable

if TYPE_CHECKING:
    from eigencut.job.subgraph import Subgraph
    from eigencut.stages.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Instance:
    graph: Graph
    analysis: Analysis
    problem: Problem
    table: NodeTable
    route: str | None = None  # tells its stages from those of the same kind on the first route

    @property
    def job(self) -> Job:
        return self.graph.job

    @property
    def settings(self) -> Settings:
        return self.job.settings

    @property
    def space(self) -> Workspace:
        """All routes share it."""
        from eigencut.stages.workspace import Workspace

        self.job.turn_to(self.graph.source)
        return self.job.held(
            "workspace", lambda: Workspace(self.graph, self.analysis, self.problem, self.table)
        )

    @property
    def kept_components(self) -> int:
        return self.problem.kept_components(self.analysis.component_sizes, bool(self.table.weights))

    @property
    def content(self) -> Any:
        """All that a partition without a relaxation depends on, in the graph and the problem."""
        return (
            self.analysis.content,
            asdict(replace(self.problem, least_vectors=0)),
            self.table.weights,
        )


@dataclass(frozen=True, eq=False)
class InstanceStage(Stage[R]):
    instance: Instance

    @property
    def name(self) -> str:
        route = self.instance.route
        return f"{self.kind}_{route}" if route else self.kind

    @property
    def subgraph(self) -> Subgraph:
        return self.instance.space.nodes
