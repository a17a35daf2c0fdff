"""Runs one stage at a time, and finds or files its output in the store."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from typing import Any, Generic, Protocol, TypeVar

import xxhash

from eigencut import progress
from eigencut.config.model import GraphConfig
from eigencut.errors import DamagedStoreError
from eigencut.job.job import Job, Ran
from eigencut.job.problem import Problem
from eigencut.job.records import CHECKPOINT, Output
from eigencut.run.preflight import check_files_exist
from eigencut.store.cache import Cache
from eigencut.store.entry import Entry

T = TypeVar("T")
R = TypeVar("R", bound=Output)


@dataclass(frozen=True)
class Stage(Generic[R]):
    """One step, bound to what it reads."""

    kind: str  # the store files its entries under this
    record: type[R]
    compute: Callable[[str], R]  # is given the cache key
    inputs: Callable[[], Any] | None = None  # all that the output depends on; None: not cached
    version: int = 1  # raise it whenever the output changes for the same inputs
    route: str | None = None  # tells it from the stage of the same kind on the first route
    is_current: Callable[[dict[str, Any]], bool] = lambda meta: True  # may turn down an entry
    # Other inputs, for which the output is known to be the same. It is filed under both.
    also_for: Callable[[R], Any] | None = None

    @property
    def name(self) -> str:
        return f"{self.kind}_{self.route}" if self.route else self.kind


class StageRunner(Protocol):
    def __call__(self, job: Job, stage: Stage[R]) -> R: ...


def run_stage(job: Job, stage: Stage[R]) -> R:
    listener = progress.listener()
    listener.started(stage.name)
    job.stage_started = time.perf_counter()
    key, entry = "", None
    if job.cache and stage.inputs:
        key = _key(stage, stage.inputs())
        entry = _find(job, job.cache, stage, key)
    output = stage.record.of(entry) if entry else _compute(job, stage, key)
    seconds = time.perf_counter() - job.stage_started
    job.ran[stage.name] = Ran(output, seconds, entry is not None)
    listener.finished(stage.name, seconds, entry is not None)
    return output


def _key(stage: Stage, inputs: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps([stage.version, inputs], sort_keys=True).encode())


def _find(job: Job, cache: Cache, stage: Stage, key: str) -> Entry | None:
    entry = cache.find(stage.kind, key)
    if entry is None:
        return None
    # A warning may advise more memory, and that advice must not lead back to this entry.
    compute = _compute_settings(job)
    if entry.meta.get("warned_under", compute) == compute and stage.is_current(entry.meta):
        return entry
    cache.discard(stage.kind, key)
    return None


def _compute_settings(job: Job) -> dict[str, Any]:
    return job.settings.compute.model_dump(mode="json", include={"memory_limit", "workers"})


def _compute(job: Job, stage: Stage[R], key: str) -> R:
    with progress.collecting() as remarks:
        output = stage.compute(key)
    output.remarks = remarks
    if job.cache and key and not output.entry:
        _store(job, job.cache, stage, key, output)
        if stage.also_for and (other := _key(stage, stage.also_for(output))) != key:
            _store(job, job.cache, stage, other, output)
    return output


def _store(job: Job, cache: Cache, stage: Stage, key: str, output: Output) -> None:
    with cache.draft(stage.kind, key) as draft:
        receipts = [draft.write(name, array) for name, array in output.arrays.items()]
        if output.vectors is not None:
            receipts += job.workspace.store_vectors(output.vectors, draft)
            if job.runtime.remote:
                # Read back from the store, they outlive a worker without a second solve.
                output.vectors = None
        meta = {**output.meta, "remarks": asdict(output.remarks)}
        if output.remarks.warnings:
            meta["warned_under"] = _compute_settings(job)
        output.entry = draft.commit(meta, receipts)
    cache.discard(CHECKPOINT, key)


@contextmanager
def open_job(
    config: GraphConfig, problem: Problem | None = None, vectors: int = 0
) -> Iterator[Job]:
    check_files_exist(config)
    with ExitStack() as resources:
        job = Job(config, resources, problem, vectors)
        job.cache = resources.enter_context(Cache(config.store))
        yield job


def with_job(
    config: GraphConfig, work: Callable[[Job], T], problem: Problem | None = None, vectors: int = 0
) -> T:
    """Do the work. If stored data goes bad under it, once more: that recomputes the stage."""
    try:
        with open_job(config, problem, vectors) as job:
            return work(job)
    except DamagedStoreError:
        with open_job(config, problem, vectors) as job:
            return work(job)
