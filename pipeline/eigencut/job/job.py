"""What the stages of one job share."""

from __future__ import annotations

import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut.blocked.pieces import GraphSource
from eigencut.blocked.runtime import Runtime
from eigencut.config.model import Config
from eigencut.config.types import unless_auto
from eigencut.spectral.spectrum import lower_bound

if TYPE_CHECKING:
    import dask.array as da
    import pyarrow as pa

    from eigencut.job.workspace import Workspace
    from eigencut.store.cache import Cache
    from eigencut.store.entry import Entry

# Ends the names of the stages that run a second time after a lopsided answer.
REGULARIZED = "_regularized"
CHECKPOINT = "checkpoint"
VECTORS = "embedding.zarr"


@dataclass
class Output:
    """What a stage has made. Whatever is not at hand is read from its entry in the store."""

    meta: dict[str, Any]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    vectors: da.Array | None = None  # one row for each node of the workspace
    entry: Entry | None = None

    def array(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            self.arrays[name] = self.stored.read(name)
        return self.arrays[name]

    @property
    def stored(self) -> Entry:
        assert self.entry is not None, "only a job with a store gets here"
        return self.entry


@dataclass
class Job:
    """One config, its outputs so far, and resources that start only when a stage needs them."""

    config: Config
    resources: ExitStack
    cache: Cache | None = None
    given: GraphSource | None = None  # a graph in memory, in place of ingest
    solves: bool = True  # whether it needs memory for eigenvectors
    outputs: dict[str, Output] = field(default_factory=dict)
    timings: dict[str, dict[str, Any]] = field(default_factory=dict)
    stage_started: float = 0.0
    startup_seconds: float = 0.0

    @cached_property
    def located(self) -> tuple[Any, str]:
        """What `input.path` names, and the fingerprint of its content."""
        from eigencut.stages.ingest import locate

        return locate(self.config.input)

    @property
    def truth_fingerprint(self) -> str:
        from eigencut.readers.files import find_files, fingerprint

        return fingerprint(find_files(str(self.config.truth)))

    @cached_property
    def ids(self) -> pa.Array:
        from eigencut.store.graph import node_ids

        return node_ids(self.outputs["ingest"].stored)

    @cached_property
    def runtime(self) -> Runtime:
        """The first stage that computes starts it. That takes a while, and is timed apart."""
        start = time.perf_counter()
        from eigencut.job.startup import load_libraries, start_runtime

        unread = None if self.given or "ingest" in self.outputs else self.located
        runtime = start_runtime(self.config.compute, self.cache, unread, self.resources)
        if self.cache:
            load_libraries()
        seconds = time.perf_counter() - start
        self.startup_seconds += seconds
        self.stage_started += seconds
        return runtime

    @cached_property
    def source(self) -> GraphSource:
        if self.given:
            return self.given
        from eigencut.store.graph import graph_source

        return graph_source(self.outputs["ingest"].stored)

    @cached_property
    def workspace(self) -> Workspace:
        from eigencut.job.workspace import Workspace

        return Workspace(self)

    @property
    def largest_k(self) -> int:
        return self.config.max_k if self.config.k == "auto" else self.config.k

    @property
    def eigenvectors(self) -> int:
        """How many to solve for. Choosing K takes one more than the largest choice."""
        needed = self.largest_k + (self.config.k == "auto")
        return max(needed, unless_auto(self.config.solver.vectors) or 0)

    @cached_property
    def kept_components(self) -> int:
        """How many components take part in the cut. They are numbered by falling size."""
        sizes = self.outputs["analyse"].array("component_sizes")
        nodes = sizes.sum()
        large = (sizes > 1) & (sizes * (10 * self.largest_k) >= nodes)
        if self.config.components == "set_aside" and 2 * sizes[large].sum() >= nodes:
            return int(large.sum())
        return int((sizes > 1).sum())

    def regularization(self, branch: str) -> float:
        if branch == REGULARIZED:
            return float(self.outputs["refine"].meta["mean_degree"])
        return float(unless_auto(self.config.regularize) or 0)

    def lower_bound(self, k: int) -> float | None:
        """Of the plain cut, which regularized eigenvalues do not bound."""
        solved = self.outputs["eigensolve"].meta
        if solved["regularization"]:
            return None
        return lower_bound(solved["values"], solved["residuals"], k, solved["rounding_error"])

    def final(self, stage: str) -> Output:
        """A stage's output on the way to the answer: its regularized run, if there was one."""
        return self.outputs.get(stage + REGULARIZED) or self.outputs[stage]
