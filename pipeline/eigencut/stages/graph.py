"""A job's graph: as it rests, and as it is opened in blocks."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from eigencut.blocked.pieces import GraphSource
from eigencut.config.model import GraphConfig
from eigencut.config.types import has_date, unless_auto
from eigencut.job.job import Job
from eigencut.job.output import Output
from eigencut.readers.files import find_files
from eigencut.readers.windows import Partition, common_folder, input_on_date
from eigencut.stages.ingest import Ingest, Ingested, IngestWindow, Neighbours, locate
from eigencut.stages.ingest.reuse import Window
from eigencut.store.columns import Column
from eigencut.store.graph import StoredIds, graph_source

if TYPE_CHECKING:
    from eigencut.job.memory import MemoryPlan
    from eigencut.job.subgraph import Subgraph
    from eigencut.readers.tables.blocks import Tasks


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
    partitions: tuple[dict[str, Any], ...] = ()  # of an input by date, as the summary lists them
    # Of a joint graph: the stage's output that holds it, and the input's own graph.
    made_by: Output | None = None
    given: Graph | None = None

    @property
    def content(self) -> str | None:
        """Stands for the graph in the keys of stages."""
        output = self.made_by or self.read
        return output.content if output else None

    @property
    def nodes(self) -> int:
        return self.source.nodes

    @property
    def opened(self) -> Opened:
        """The blocks depend on this run's workers, and so are no part of a cached stage."""
        self.job.turn_to(self.source)
        return self.job.held("opened", self._open)

    def close(self) -> None:
        self.job.drop("opened")

    def _open(self) -> Opened:
        from eigencut.blocked.graph import open_graph
        from eigencut.job.memory import plan_memory
        from eigencut.job.subgraph import Subgraph

        source, settings, runtime = self.source, self.job.settings, self.job.with_new_workers()
        itemsize = 8 if settings.solver.precision == "float64" else 4
        needs = source, min(self.vectors, source.nodes), itemsize, runtime
        plan = plan_memory(*needs, unless_auto(settings.compute.blocks))
        graph = open_graph(source, runtime, plan.blocks, plan.resident)
        nodes = None
        if plan.blocks > 1:
            from eigencut.methods.repartition import repartitioned

            if plan.repartitions and (moved := repartitioned(graph, plan.task_entries)):
                graph, origin, groups = moved
                nodes = Subgraph(graph, origin, source.nodes, groups=groups)
            plan = plan_memory(*needs, plan.blocks, graph.halo.largest, plan.resident)
        return Opened(nodes or Subgraph.of_input(graph), plan)


@contextmanager
def join_tasks(job: Job, path: str, nodes: int = 0) -> Iterator[Tasks]:
    """For a table that is joined to so many nodes. A small join starts no workers."""
    from eigencut.readers.tables.blocks import TOPIC, Tasks

    size = 32 * nodes + sum(file.size for file in find_files(path))
    yield Tasks(partial(job.read_on_workers, size=size), job.spill)
    job.spill.clear(TOPIC)


def read_graph(job: Job, config: GraphConfig, vectors: int = 0) -> Graph:
    """`vectors` is the number of eigenvectors that the memory plan must make room for."""
    if config.input.is_windowed:
        window = Window.of(job, config)
        read = job.run(IngestWindow(job, config, window))
        partitions = [own.partition for own in window.partitions]
        listed = _listed(partitions, read.stored.meta["rows"])
        names = _names_below_common_folder(partitions)
    else:
        own = config.model_copy(update={"input": input_on_date(config)})
        # If only a worker cannot read the files, ingest will name it. A cached run need not care.
        files, fingerprint = locate(own.input, job.read_on_workers)
        read = job.run((Neighbours if config.points else Ingest)(job, own, files, fingerprint))
        names = [file.name for file in files] if isinstance(files, list) else [str(own.input.path)]
        day = {"date": config.date, "path": own.input.path, "files": len(names)}
        listed = [day | {"rows": read.counts["entries"]}] if has_date(config.input.path) else []
    is_two_sided = config.input.bipartite or bool(read.reading.get("bipartite"))
    stored = graph_source(read.stored), StoredIds(read.stored)
    return Graph(job, *stored, vectors, read, tuple(names), is_two_sided, tuple(listed))


def _listed(partitions: list[Partition], rows: list[dict[str, int]]) -> list[dict[str, Any]]:
    """A file with a column of times is listed for each of its days."""
    listed = [
        {"date": day, "path": partition.path, "files": len(partition.files), "rows": count}
        for partition, by_day in zip(partitions, rows, strict=True)
        for day, count in by_day.items()
    ]
    return sorted(listed, key=itemgetter("date"))


def _names_below_common_folder(partitions: list[Partition]) -> list[str]:
    """The days' files tend to have one name, so each keeps at least its own folder."""
    places = [file.place for partition in partitions for file in partition.files]
    common = common_folder(map(os.path.dirname, places))
    return [place.removeprefix(f"{common}/") for place in places]
