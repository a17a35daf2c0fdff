"""What the stages of one job share."""

from __future__ import annotations

import os
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from eigencut.blocked.pieces import GraphSource
from eigencut.blocked.runtime import Runtime, local_runtime
from eigencut.config.model import Config
from eigencut.errors import InputError, ResourceError
from eigencut.spectral.spectrum import lower_bound

if TYPE_CHECKING:
    import dask.array as da
    import pyarrow as pa

    from eigencut.stages.workspace import Workspace
    from eigencut.store.cache import Cache
    from eigencut.store.entry import Entry

T = TypeVar("T")

# Ends the names of the stages that run a second time after a lopsided answer.
REGULARIZED = "_regularized"
CHECKPOINT = "checkpoint"
VECTORS = "embedding.zarr"
# The files of a result that could also be read as a graph or as labels.
_RESULT_TABLES = ("labels.csv", "labels.parquet", "positions.csv")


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
    outputs: dict[str, Output] = field(default_factory=dict)
    timings: dict[str, dict[str, Any]] = field(default_factory=dict)
    stage_started: float = 0.0
    startup_seconds: float = 0.0

    def check_files(self) -> None:
        """Fail on a missing file now, and not after the solve."""
        from eigencut.readers.files import find_files

        for path in filter(None, (self.config.truth, self.earlier_labels)):
            find_files(path)
        if "output" in self.config.model_fields_set:
            self._check_not_overwritten("input.path", self.config.input.path)
            self._check_not_overwritten("truth", self.config.truth)

    def _check_not_overwritten(self, key: str, path: str | list[str] | None) -> None:
        from eigencut.readers.files import find_files

        folder = self.config.output.removeprefix("file://").rstrip("/")
        results = [f"{folder}/{name}" for name in _RESULT_TABLES]
        existing = list(filter(os.path.exists, results))
        if not path or not (existing or "://" in folder):
            return
        for file in find_files(path):
            is_local = "://" not in file.url
            if file.url in results or any(
                is_local and os.path.samefile(file.url, result) for result in existing
            ):
                raise InputError(
                    f"{key}: the results would replace {file.place}, which this run reads. "
                    "Move the file, or set `output` to another folder."
                )

    @property
    def earlier_labels(self) -> str | None:
        path = self.config.align_to
        if not path or ("://" not in path and os.path.isfile(path)):
            return path
        is_file = "://" in path and path.endswith((".csv", ".parquet"))
        return path if is_file else f"{path.rstrip('/')}/labels.parquet"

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
        runtime = self._start_runtime()
        if self.cache:
            _load_libraries()
        seconds = time.perf_counter() - start
        self.startup_seconds += seconds
        self.stage_started += seconds
        return runtime

    def _start_runtime(self) -> Runtime:
        compute = self.config.compute
        workers, memory = unless_auto(compute.workers), unless_auto(compute.memory_limit)
        if compute.scheduler == "threads":
            return self.resources.enter_context(local_runtime(workers, memory))
        return self._cluster(workers, memory)

    def _cluster(self, workers: int | None, memory: int | None) -> Runtime:
        from eigencut.blocked.cluster import cluster_runtime
        from eigencut.readers.files import check_unchanged
        from eigencut.stages.access import input_fault, store_check

        compute, enter = self.config.compute, self.resources.enter_context
        address = None if compute.scheduler == "processes" else compute.scheduler
        check = enter(store_check(self.cache)) if self.cache else None
        runtime = enter(cluster_runtime(address, workers, memory, compute.timeout, check))
        if self.given is None and "ingest" not in self.outputs:
            try:
                runtime.roster.require(partial(input_fault, *self.located))
            except ResourceError:
                if isinstance(files := self.located[0], list):
                    check_unchanged(files)  # Then it is no fault of the worker's.
                raise
        return runtime

    @cached_property
    def source(self) -> GraphSource:
        if self.given:
            return self.given
        from eigencut.store.graph import open_graph

        return open_graph(self.outputs["ingest"].stored)

    @cached_property
    def workspace(self) -> Workspace:
        from eigencut.stages.workspace import Workspace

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


def _load_libraries() -> None:
    """Import what a computing run needs."""
    import dask.array  # noqa: F401
    import zarr  # noqa: F401

    from eigencut.kernels.compiled import load_numba
    from eigencut.readers import edge_list  # noqa: F401

    load_numba()


def unless_auto(setting: T | str) -> T | None:
    return None if setting == "auto" else setting  # type: ignore[return-value]
