"""One job's settings and resources. Each resource starts only when a stage needs it."""

from __future__ import annotations

import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from eigencut.blocked.pieces import GraphSource
from eigencut.config.model import Settings
from eigencut.job.problem import Problem
from eigencut.job.records import Analysis, Ingested, Output
from eigencut.workers.runtime import Runtime

if TYPE_CHECKING:
    import pyarrow as pa

    from eigencut.job.workspace import WholeGraph, Workspace
    from eigencut.store.cache import Cache


class Located(NamedTuple):
    files: Any  # what `input.path` names: files, or a stored graph
    fingerprint: str  # of their content


class Ran(NamedTuple):
    output: Output
    seconds: float
    cached: bool


@dataclass
class Job:
    settings: Settings
    resources: ExitStack
    problem: Problem | None = None  # None if nothing is to be cut
    vectors: int = 0  # eigenvectors that the memory plan makes room for
    cache: Cache | None = None
    given: GraphSource | None = None  # a graph in memory, in place of ingest
    located: Located | None = None
    ingested: Ingested | None = None
    analysis: Analysis | None = None
    ran: dict[str, Ran] = field(default_factory=dict)  # by the name of the stage
    stage_started: float = 0.0
    startup_seconds: float = 0.0

    @cached_property
    def runtime(self) -> Runtime:
        """The first stage that computes starts it. That takes a while, and is timed apart."""
        start = time.perf_counter()
        from eigencut.job.startup import load_libraries, start_runtime

        unread = None if self.ingested else self.located
        runtime = start_runtime(self.settings.compute, self.cache, unread, self.resources)
        if self.cache:
            load_libraries()
        seconds = time.perf_counter() - start
        self.startup_seconds += seconds
        self.stage_started += seconds
        return runtime

    @cached_property
    def ids(self) -> pa.Array:
        from eigencut.store.graph import node_ids

        assert self.ingested is not None
        return node_ids(self.ingested.stored)

    @cached_property
    def source(self) -> GraphSource:
        if self.given:
            return self.given
        from eigencut.store.graph import graph_source

        assert self.ingested is not None
        return graph_source(self.ingested.stored)

    @cached_property
    def whole(self) -> WholeGraph:
        from eigencut.job.workspace import WholeGraph

        self.runtime = self.runtime.with_newcomers()
        return WholeGraph(self.source, self.runtime, self.settings, self.vectors)

    @cached_property
    def workspace(self) -> Workspace:
        from eigencut.job.workspace import Workspace

        assert self.analysis is not None
        return Workspace(self.whole, self.analysis, self.problem)

    def release(self) -> None:
        """Let go of the workers and what they held. The next stage connects and loads afresh."""
        for name in ("workspace", "whole", "runtime"):
            vars(self).pop(name, None)
        for ran in self.ran.values():
            ran.output.vectors = None
        self.resources.close()
