"""A problem on a graph, the base of the stages that work on one, and the partition they give."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from eigencut.blocked.layout import NodeArray
from eigencut.config.model import Settings
from eigencut.job.job import Job, R, Stage
from eigencut.job.output import Output
from eigencut.job.problem import Problem
from eigencut.job.subgraph import Subgraph
from eigencut.methods.communities.method import Goal
from eigencut.results.earlier import EarlierClusters
from eigencut.stages.analyse import Analysis
from eigencut.stages.graph import Graph
from eigencut.stages.node_table import NodeTable
from eigencut.stages.workspace import Workspace


@dataclass(kw_only=True, eq=False)
class Partition(Output):
    """Each node's cluster in `labels`. Clusters are numbered by falling size."""

    value: float
    terms: list[float]  # each cluster's share of the value
    clusters: dict[str, list[float]]
    modularity: float
    quality: float  # the modularity at the problem's resolution
    frustration: float
    fixed: list[int]  # for each cluster, the number that its fixed nodes name, or -1
    rounding: dict[str, Any]  # as in the summary: the start that refinement was given
    refinement: dict[str, Any]  # as in the summary
    degree_spread: float  # of the graph: the deviation of neighbour counts over their mean
    whole_components: bool = False
    regularization: float = 0.0
    natural_k: int | None = None  # the number of communities, if none was asked for
    nodes_outside: int = 0  # fixed nodes that are set aside, and yet count in the value
    origin: str | None = None  # the same in all entries that hold this partition

    @property
    def content(self) -> str:
        return self.origin or self.stored.content_hash

    @property
    def sizes(self) -> list[float]:
        return self.clusters["size"]

    @property
    def largest_share(self) -> float:
        return max(self.sizes) / sum(self.sizes)

    @property
    def mean_degree(self) -> float:
        return sum(self.clusters["volume"]) / sum(self.sizes)

    @property
    def k(self) -> int:
        return len(self.terms)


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
        problem = replace(self.problem, least_vectors=0)
        return self.analysis.content, asdict(problem), self.table.weights

    def labels(self, partition: Partition) -> NodeArray:
        return self.space.nodes.values(partition, "labels")[0]

    def codes(self, earlier: EarlierClusters) -> NodeArray:
        return self.space.nodes.values(Output(columns={"codes": earlier.codes}), "codes")[0]

    def goal(self, k: int | None) -> Goal:
        """Of a search for communities."""
        space, resolution = self.space, self.problem.resolution
        return Goal(k, resolution, self.settings.seed, space.limits, space.plan.vector_bytes / 2)


@dataclass(frozen=True, eq=False)
class InstanceStage(Stage[R]):
    instance: Instance

    @property
    def name(self) -> str:
        route = self.instance.route
        return f"{self.kind}_{route}" if route else self.kind

    @property
    def subgraph(self) -> Subgraph:
        return self.space.nodes

    @property
    def space(self) -> Workspace:
        return self.instance.space

    @property
    def settings(self) -> Settings:
        return self.instance.settings
