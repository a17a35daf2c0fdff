"""A job's graph: as it rests, and as it is opened in blocks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eigencut.blocked.pieces import GraphSource
from eigencut.config.types import unless_auto
from eigencut.job.job import Job
from eigencut.stages.ingest import Ingested
from eigencut.store.columns import Column

if TYPE_CHECKING:
    from eigencut.job.memory import MemoryPlan
    from eigencut.job.subgraph import Subgraph


class Opened(NamedTuple):
    subgraph: Subgraph  # of all nodes
    plan: MemoryPlan


@dataclass(frozen=True, eq=False)
class Graph:
    job: Job
    source: GraphSource
    ids: Column  # of Arrow arrays
    vectors: int = 0  # eigenvectors that the memory plan makes room for
    read: Ingested | None = None  # None for a graph in memory
    files: tuple[str, ...] = ()  # the names of those that it was read from
    bipartite: bool = False  # then the ids are such as left:1 and right:1

    @property
    def nodes(self) -> int:
        return self.source.nodes

    @property
    def opened(self) -> Opened:
        """The blocks depend on this run's workers, and so are no part of a cached stage."""
        return self.job.held("opened", self._open)

    def close(self) -> None:
        self.job.drop("opened")

    def _open(self) -> Opened:
        from eigencut.blocked.graph import open_graph
        from eigencut.blocked.layout import Layout
        from eigencut.job.memory import plan_memory
        from eigencut.job.subgraph import Subgraph

        source, settings, runtime = self.source, self.job.settings, self.job.with_new_workers()
        itemsize = 8 if settings.solver.precision == "float64" else 4
        needs = source, min(self.vectors, source.nodes), itemsize, runtime
        plan = plan_memory(*needs, unless_auto(settings.compute.blocks))
        graph = open_graph(source, runtime, plan.blocks, plan.resident)
        layout: Layout = graph.layout
        origin = layout.map(np.arange, layout.starts, layout.stops, 1, np.int32, dtype=np.int32)
        if layout.blocks > 1:
            from eigencut.methods.repartition import repartitioned

            graph, origin = (plan.repartitions and repartitioned(graph, plan.window)) or (
                graph,
                origin,
            )
            plan = plan_memory(*needs, plan.blocks, graph.halo.largest, plan.resident)
        return Opened(
            Subgraph(graph, graph.layout.keep(origin), source.nodes, layout.blocks == 1), plan
        )
