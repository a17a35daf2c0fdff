"""Runs stages in turn, and finds or files each one's output in the store."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import xxhash

from eigencut import progress
from eigencut.config.model import Config
from eigencut.errors import DamagedStoreError
from eigencut.job.job import CHECKPOINT, Job, Output
from eigencut.run.catalog import STAGES, Stage
from eigencut.run.preflight import check_files_exist, check_output
from eigencut.store.cache import Cache

T = TypeVar("T")
StageRunner = Callable[[Job, Stage], None]


def run_stage(job: Job, stage: Stage) -> None:
    listener = progress.listener()
    listener.started(stage.name)
    job.stage_started = time.perf_counter()
    key, entry = "", None
    if job.cache and stage.inputs:
        inputs = json.dumps([stage.version, stage.inputs(job, stage.branch)], sort_keys=True)
        key = xxhash.xxh3_128_hexdigest(inputs.encode())
        entry = job.cache.find(stage.kind, key)
    output = Output(entry.meta, entry=entry) if entry else stage.compute(job, stage.branch, key)
    if job.cache and key and not output.entry:
        _store(job, job.cache, stage, key, output)
    job.outputs[stage.name] = output
    seconds = time.perf_counter() - job.stage_started
    job.timings[stage.name] = {"seconds": round(seconds, 4), "cached": entry is not None}
    listener.finished(stage.name, seconds, entry is not None)


def _store(job: Job, cache: Cache, stage: Stage, key: str, output: Output) -> None:
    with cache.draft(stage.kind, key) as draft:
        receipts = [draft.write(name, array) for name, array in output.arrays.items()]
        if output.vectors is not None:
            receipts += job.workspace.store_vectors(output.vectors, draft)
            if job.runtime.remote:
                # Read back from the store, they outlive a worker without a second solve.
                output.vectors = None
        output.entry = draft.commit(output.meta, receipts)
    cache.discard(CHECKPOINT, key)


def run_stages(job: Job, stages: Iterable[Stage], run: StageRunner = run_stage) -> None:
    for stage in stages:
        if stage.needed(job):
            run(job, stage)


@contextmanager
def open_job(config: Config, solves: bool = True) -> Iterator[Job]:
    check_files_exist(config)
    with ExitStack() as resources:
        job = Job(config, resources, solves=solves)
        job.cache = resources.enter_context(Cache(config.store))
        yield job


def with_job(config: Config, work: Callable[[Job], T], solves: bool = True) -> T:
    """Do the work. If stored data goes bad under it, once more: that recomputes the stage."""
    try:
        with open_job(config, solves) as job:
            return work(job)
    except DamagedStoreError:
        with open_job(config, solves) as job:
            return work(job)


def run_config(config: Config, run: StageRunner = run_stage) -> dict[str, Any]:
    """Cluster a graph, write the results, and return the summary."""

    def work(job: Job) -> dict[str, Any]:
        run_stages(job, STAGES, run)
        return job.outputs["export"].meta

    check_output(config, "clustering")
    return with_job(config, work)
