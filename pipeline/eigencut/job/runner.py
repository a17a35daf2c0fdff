"""Runs one stage at a time, and finds or files its output in the store."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from typing import Any, TypeVar

import xxhash

from eigencut import progress
from eigencut.config.load import dated_paths
from eigencut.config.model import GraphConfig
from eigencut.errors import ConvergenceError, DamagedStoreError, InputError
from eigencut.job.job import CHECKPOINT, InputOrder, Job, R, Ran, Stage, StageRunner
from eigencut.job.output import VECTORS, Output
from eigencut.readers.files import find_files
from eigencut.results.earlier import earlier_errors, labels_file
from eigencut.store.cache import Cache
from eigencut.store.entry import Entry
from eigencut.store.remote import causes, is_named, is_transient

T = TypeVar("T")

# A damaged store is mended by running the job again, and not the stage that noticed.
_LASTING = (InputError, ConvergenceError, DamagedStoreError, MemoryError)
# By name, since Dask is slow to import.
_LOST_CLUSTER = {
    "ClosedClientError",
    "CommClosedError",
    "FutureCancelledError",
    "FuturesCancelledError",
}


def run_stage(job: Job, stage: Stage[R]) -> R:
    listener = progress.listener()
    listener.started(stage.name)
    job.stage_started = time.perf_counter()
    key, entry = look_up(job, stage)
    output = stage.record.of(entry) if entry else _compute(job, stage, key)
    seconds = time.perf_counter() - job.stage_started
    job.ran[stage.name] = Ran(output, seconds, entry is not None)
    listener.finished(stage.name, seconds, entry is not None)
    return output


def look_up(job: Job, stage: Stage) -> tuple[str, Entry | None]:
    """The stage's key, which is empty if it is not cached, and its entry if the store has one."""
    if not job.cache or (inputs := stage.inputs()) is None:
        return "", None
    key, compute = _key(stage, inputs), _compute_settings(job)
    if (entry := job.cache.find(stage.kind, key, job.run_calls)) is None:
        return key, None
    # A warning may advise more memory, and that advice must not lead back to this entry.
    if entry.meta.get("warned_under", compute) == compute and stage.is_current(entry.meta):
        return key, entry
    job.cache.discard(stage.kind, key)
    return key, None


def _key(stage: Stage, inputs: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps([stage.version, inputs], sort_keys=True).encode())


def _compute_settings(job: Job) -> dict[str, Any]:
    return job.settings.compute.model_dump(mode="json", include={"memory_limit", "workers"})


def _compute(job: Job, stage: Stage[R], key: str) -> R:
    with progress.collecting() as diagnostics:
        output = stage.compute(key)
    output.diagnostics = diagnostics
    if not job.cache:
        output.columns |= {
            name: InputOrder(stage.subgraph, X) for name, X in output.per_node.items()
        }
    elif key and not output.entry:
        _store(job, job.cache, stage, key, output)
        if (inputs := stage.also_for(output)) and (other := _key(stage, inputs)) != key:
            _store(job, job.cache, stage, other, output)
    return output


def _store(job: Job, cache: Cache, stage: Stage, key: str, output: Output) -> None:
    with cache.transaction(stage.kind, key) as transaction:
        manifests = [transaction.write(name, array) for name, array in output.arrays.items()]
        if output.per_node:
            manifests += stage.subgraph.store(output.per_node, transaction)
            if job.runtime.remote:
                # Read back from the store, they outlive a worker without a second solve.
                output.per_node.pop(VECTORS, None)
        meta = {**output.meta, "remarks": asdict(output.diagnostics)}
        if output.diagnostics.warnings:
            meta["warned_under"] = _compute_settings(job)
        output.entry = transaction.commit(meta, manifests)
    cache.discard(CHECKPOINT, key)


def check_files_exist(config: GraphConfig) -> None:
    for path in dated_paths(config).values():
        find_files(path)
    with earlier_errors():
        for place in filter(None, (config.align_to, config.start_from)):
            find_files(labels_file(place))


@contextmanager
def open_job(config: GraphConfig, runner: StageRunner = run_stage) -> Iterator[Job]:
    check_files_exist(config)
    with ExitStack() as resources:
        yield Job(config, resources, runner, resources.enter_context(Cache(config.store)))


def with_job(config: GraphConfig, work: Callable[[Job], T], runner: StageRunner = run_stage) -> T:
    """Do the work. If stored data goes bad under it, once more: that recomputes the stage."""
    with suppress(DamagedStoreError), open_job(config, runner) as job:
        return work(job)
    with open_job(config, runner) as job:
        return work(job)


def is_worth_retrying(fault: BaseException) -> bool:
    """Whether a fault, or what caused it, is a lost connection or the like."""
    chain = list(causes(fault))
    if any(isinstance(cause, _LASTING) for cause in chain):
        return False
    return is_transient(fault) or any(is_named(cause, _LOST_CLUSTER) for cause in chain)
