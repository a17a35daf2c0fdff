"""One job's settings and resources, and the base of its stages. Resources start on first use."""

from __future__ import annotations

import json
import platform
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from eigencut._version import __version__
from eigencut.config.model import Compute, Settings
from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.job.output import Output
from eigencut.job.startup import load_libraries, start_runtime
from eigencut.redaction import without_secrets
from eigencut.store.cache import Cache
from eigencut.store.columns import parts
from eigencut.store.spill import SpillStore
from eigencut.workers.limits import usable_cores
from eigencut.workers.runtime import Runtime

if TYPE_CHECKING:
    from eigencut.blocked.layout import NodeArray
    from eigencut.job.subgraph import Subgraph

CHECKPOINT = "checkpoint"  # the kind of entry that holds an unfinished solve
# Bytes that the driver reads in less time than it takes to reach the workers.
WORTH_WORKERS = 2**25
_SPILL_BYTES = 2**26
_PACKAGES = ("numpy", "scipy", "numba", "dask", "zarr", "pyarrow")

T = TypeVar("T")
R = TypeVar("R", bound=Output)


class Stage(Generic[R]):
    """One step, bound to what it reads.

    A stage imports SciPy and the readers only to compute, so that a cached run stays quick.
    """

    kind: ClassVar[str]  # the store files its entries under this
    record: type[R]
    version: ClassVar[int] = 1  # raise it whenever the output changes for the same inputs

    @property
    def name(self) -> str:
        return self.kind

    @property
    def subgraph(self) -> Subgraph:
        """In whose blocks the output has its values for each node."""
        raise NotImplementedError

    def inputs(self) -> Any:
        """All that the output depends on, or None if it is not cached."""
        return None

    def compute(self, key: str) -> R:
        raise NotImplementedError

    def is_current(self, meta: dict[str, Any]) -> bool:
        """It may turn down an entry that has the right key."""
        return True

    def also_for(self, output: R) -> Any:
        """Other inputs, for which the output is known to be the same. It is filed under both."""
        return None


StageRunner = Callable[["Job", Stage[Any]], Any]


@dataclass(eq=False)
class InputOrder:
    """The column of values that are in a subgraph's blocks, for a job without a store."""

    subgraph: Subgraph
    values: NodeArray

    @cached_property
    def whole(self) -> np.ndarray:
        return self.subgraph.to_input(self.values)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.whole[start:stop]


class Ran(NamedTuple):
    output: Output
    seconds: float
    cached: bool


@dataclass
class Job:
    settings: Settings
    resources: ExitStack
    runner: StageRunner
    cache: Cache | None = None
    ran: dict[str, Ran] = field(default_factory=dict)  # by the name of the stage
    stage_started: float = 0.0
    startup_seconds: float = 0.0
    _held: dict[str, Any] = field(default_factory=dict)
    _graph: object = None  # the one that the workers hold
    _workers: ExitStack = field(default_factory=ExitStack)  # closed sooner, for a second attempt

    def __post_init__(self) -> None:
        self.resources.callback(self.release)

    def run(self, stage: Stage[R]) -> R:
        output: R = self.runner(self, stage)
        return output

    @property
    def runtime(self) -> Runtime:
        """The first stage that computes starts it. That takes a while, and is timed apart."""
        return self.held("runtime", self._start)

    def run_calls(self, calls: Sequence[Callable[[], T]], size: int) -> list[T]:
        """Calls that need no graph, and read about `size` bytes. Small ones start no workers."""
        compute = self.settings.compute
        if "runtime" in self._held or (compute.scheduler != "threads" and size > WORTH_WORKERS):
            return self.runtime.run(calls)
        return Runtime(1, worker_count(compute), 0).run(calls)

    def read_on_workers(self, calls: Sequence[Callable[[], T]], size: int) -> list[T]:
        """Calls that may read a file of the user's. If a worker cannot, the driver does.

        Only the input and the store have to be shared with the workers.
        """
        try:
            return self.run_calls(calls, size)
        except InputError:
            if "runtime" not in self._held or not self.runtime.remote:
                raise
        return [call() for call in calls]

    def read_on_worker(self, call: Callable[[], T], size: int) -> T:
        return self.read_on_workers([call], size)[0]

    def each_part(self, function: Callable[..., T], nodes: int, *args: Any) -> list[T]:
        """`function(start, stop, *args)` for each stretch of the input's nodes."""
        return self.run_calls(
            [partial(function, *rows, *args) for rows in parts(nodes)], 32 * nodes
        )

    @cached_property
    def spill(self) -> SpillStore:
        """For what lasts only as long as the job. On a cluster, it waits in the store."""
        assert self.cache is not None
        transaction = self.resources.enter_context(self.cache.transaction("scratch", "job"))
        self.resources.callback(self.release)  # No task must be left to write there.
        return SpillStore(
            transaction, _SPILL_BYTES * (self.settings.compute.scheduler == "threads")
        )

    def held(self, name: str, make: Callable[[], T]) -> T:
        """Something that lives on the workers, made on first use."""
        if name not in self._held:
            self._held[name] = make()
        value: T = self._held[name]
        return value

    def turn_to(self, graph: object) -> None:
        """The workers hold one graph at a time, with the values of its nodes."""
        if graph is not self._graph:
            self._held = {name: held for name, held in self._held.items() if name == "runtime"}
            for ran in self.ran.values():
                ran.output.per_node.clear()
        self._graph = graph

    def drop(self, name: str) -> None:
        self._held.pop(name, None)

    def with_new_workers(self) -> Runtime:
        """The runtime, with any workers that have joined. For a moment when none holds a block."""
        runtime = self._held["runtime"] = self.runtime.with_new_workers()
        return runtime

    def release(self) -> None:
        """Let go of the workers and what they held. The next stage connects and loads afresh."""
        self.turn_to(object())
        self._held.clear()
        self._workers.close()

    def _start(self) -> Runtime:
        start = time.perf_counter()
        runtime = start_runtime(self.settings.compute, self.cache, self._workers)
        if self.cache:
            load_libraries()
        seconds = time.perf_counter() - start
        self.startup_seconds += seconds
        self.stage_started += seconds
        return runtime


def worker_count(compute: Compute) -> int:
    return unless_auto(compute.workers) or usable_cores()


def provenance(job: Job, stage: str | None = None) -> dict[str, Any]:
    """`stage` is the one that is writing the result."""
    times = {name: (ran.seconds, ran.cached) for name, ran in job.ran.items()}
    if stage:
        times[stage] = time.perf_counter() - job.stage_started, False
    timings = {name: {"seconds": round(t, 4), "cached": hit} for name, (t, hit) in times.items()}
    versions = {"eigencut": __version__, "python": platform.python_version()}
    return {
        "choices": [
            {"stage": name, **choice}
            for name, ran in job.ran.items()
            for choice in ran.output.diagnostics.choices
        ],
        "stages": timings,
        "startup_seconds": round(job.startup_seconds, 4),
        "config": without_secrets(json.loads(job.settings.model_dump_json())),
        "versions": versions | {package: version(package) for package in _PACKAGES},
    }
