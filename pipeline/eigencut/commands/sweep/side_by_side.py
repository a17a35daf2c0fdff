"""Small runs of a sweep, one to a worker.

A worker only fills the cache. The driver then takes the run from there and writes its result, so
the workers need see no more than the input and the store, and none writes a result after the sweep
has stopped.
"""

import json
from collections import Counter
from collections.abc import Generator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import xxhash

from eigencut import progress
from eigencut.commands.cluster import run_config
from eigencut.commands.sweep.plan import Trial
from eigencut.config.model import Config
from eigencut.config.types import unless_auto
from eigencut.errors import ConvergenceError, EigencutError, ResourceError
from eigencut.job.job import WORTH_WORKERS, Job, Ran, StageRunner
from eigencut.job.runner import run_stage
from eigencut.job.stage import Stage
from eigencut.job.startup import start_runtime
from eigencut.readers.windows import input_files
from eigencut.results.report.ranking import grouped
from eigencut.results.report.text import plural
from eigencut.stages.analyse import Analyse
from eigencut.stages.export import Export
from eigencut.store.cache import Cache
from eigencut.store.folders import open_folder, storage_errors
from eigencut.store.leases import sole_writer
from eigencut.workers.runtime import Runtime, local_runtime

# Among the locks for as long as the sweep goes on.
_RUNNING = "running"


@dataclass
class Prepared:
    """What a worker did for a run."""

    seconds: dict[str, float] = field(default_factory=dict)  # of each stage that it computed
    unconverged: dict[str, ConvergenceError] = field(default_factory=dict)  # by stage
    is_complete: bool = False

    def run_stage(self, runner: StageRunner, job: Job, stage: Stage[Any]) -> Any:
        """On the driver, the worker's stages count as this run's own."""
        if stage.name in self.unconverged:
            raise self.unconverged[stage.name]
        if stage.name not in self.seconds:
            return runner(job, stage)
        with progress.listening(progress.Listener()):
            output = runner(job, stage)
        seconds = job.ran[stage.name].seconds + self.seconds[stage.name]
        job.ran[stage.name] = Ran(output, seconds, cached=False)
        progress.listener().finished(stage.name, seconds, cached=False)
        return output


def in_running_order(trials: list[Trial]) -> Generator[tuple[Trial, Prepared], None, None]:
    """First those that a worker has completed, as they come. The rest then have all workers."""
    left = {trial.run.name: (trial, Prepared()) for trial in trials}
    small = [trial for trial in trials if _may_be_small(trial.config)]
    groups = grouped(small, lambda trial: (trial.config.compute, trial.config.store))
    for own in (group for group in groups.values() if len(group) > 1):
        try:
            with closing(_on_workers(_spread_out(own))) as ended:
                for trial, prepared in ended:
                    left[trial.run.name] = trial, prepared
                    if prepared.is_complete:
                        yield left.pop(trial.run.name)
        except ResourceError as error:
            progress.notice(f"The remaining runs go one after another. {error}")
    yield from left.values()


def _may_be_small(config: Config) -> bool:
    """By its files. Whether it is small shows once they are read."""
    if config.compute.scheduler == "threads" or config.compute.blocks not in ("auto", 1):
        return False
    with suppress(EigencutError):  # The run itself will report it.
        return sum(file.size for file in input_files(config)) <= WORTH_WORKERS
    return False


def _spread_out(trials: list[Trial]) -> list[Trial]:
    """Runs with one graph and seed may wait for one solve, so they start far apart."""
    seen, turns = Counter[Any](), {}
    for trial in trials:
        kin = str(trial.config.input.path), trial.config.seed
        seen[kin] += 1
        turns[trial.run.name] = seen[kin]
    return sorted(trials, key=lambda trial: turns[trial.run.name])


def _on_workers(trials: list[Trial]) -> Generator[tuple[Trial, Prepared], None, None]:
    from eigencut.workers.cluster import ClusterRuntime, one_to_a_worker

    progress.listener().started("workers")
    with ExitStack() as stack:
        cache = stack.enter_context(Cache(trials[0].config.store))
        locks = stack.enter_context(cache.transaction("scratch", "sweep"))
        with storage_errors(cache.url):
            locks.folder.write(_RUNNING, [])
        runtime = start_runtime(trials[0].config.compute, cache, stack)
        assert isinstance(runtime, ClusterRuntime)
        progress.notice(f"Small runs go side by side on {plural(runtime.processes, 'worker')}.")
        capacity = Runtime(runtime.processes, runtime.threads, runtime.memory)
        calls = [partial(_prepare, t.first_attempt, locks.folder.url, capacity) for t in trials]
        for number, prepared in one_to_a_worker(runtime, calls):
            yield trials[number], prepared or Prepared()


class _StopError(Exception):
    """The rest of the run is the driver's."""


def _prepare(config: Config, locks: str, cluster: Runtime) -> Prepared:
    """On a worker. After a fault the driver takes over, and reports it if it comes again."""
    prepared = Prepared()
    # No stage before the last two depends on these, and the worker may not see them.
    config = config.model_copy(update={"truth": None, "align_to": None, "output": locks})

    def runner(job: Job, stage: Stage[Any]) -> Any:
        prepared.is_complete = isinstance(stage, Export)
        if prepared.is_complete or (isinstance(stage, Analyse) and _is_large(stage, cluster)):
            raise _StopError
        job.held("runtime", lambda: replace(cluster, processes=1))
        try:
            output = _run_in_turn(job, stage, locks)
        except ConvergenceError as error:
            prepared.unconverged[stage.name] = error
            raise
        if not job.ran[stage.name].cached:
            prepared.seconds[stage.name] = job.ran[stage.name].seconds
        return output

    with suppress(Exception), local_runtime(cluster.threads):
        run_config(config, runner)
    return prepared


def _is_large(stage: Analyse, cluster: Runtime) -> bool:
    """Whether a run of its own would share the graph among workers."""
    from eigencut.job.memory import plan_memory

    graph, blocks = stage.graph, unless_auto(stage.graph.job.settings.compute.blocks)
    return plan_memory(graph.source, min(graph.vectors, graph.nodes), 4, cluster, blocks).blocks > 1


def _run_in_turn(job: Job, stage: Stage[Any], locks: str) -> Any:
    """Of the runs that need one stage, the first computes it and the others then find it."""
    folder = open_folder(locks)
    if folder.read(_RUNNING) is None:
        raise _StopError
    key = xxhash.xxh3_128_hexdigest(json.dumps([stage.kind, stage.inputs()]).encode())
    with sole_writer(folder / key):
        return run_stage(job, stage)
