"""Running a sweep's trials, the small ones side by side, and comparing those that have ended."""

import json
import math
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import combinations
from typing import Any

import numpy as np
import xxhash

from eigencut import progress
from eigencut.commands.cluster import Export, run_config
from eigencut.commands.sweep.files import TABLE, refuse_foreign_files, write_comparison
from eigencut.commands.sweep.plan import Plan, Trial
from eigencut.config.model import Config
from eigencut.config.types import unless_auto
from eigencut.errors import ConvergenceError, EigencutError, InputError, ResourceError, is_interrupt
from eigencut.job.job import WORTH_WORKERS, Job, Ran, Stage, StageRunner
from eigencut.job.memory import plan_memory
from eigencut.job.runner import run_stage
from eigencut.job.startup import start_runtime
from eigencut.partition.agreement import scores
from eigencut.partition.numbering import Overlap
from eigencut.readers.windows import input_files
from eigencut.redaction import without_secrets
from eigencut.results.loading import read_parquet
from eigencut.results.report import ranking
from eigencut.results.report.ranking import Agreement, Cell, Comparison, grouped
from eigencut.results.report.text import plural
from eigencut.stages.analyse import Analyse
from eigencut.store.cache import Cache
from eigencut.store.folders import Folder, open_folder, storage_errors
from eigencut.store.leases import sole_writer
from eigencut.workers.runtime import Runtime, local_runtime

# Among the locks for as long as the sweep goes on.
_RUNNING = "running"

_CAUSES_SHOWN = 10
# All pairs of ten seeds. More seeds give about this many pairs, or one each.
_PAIRS = 45

RunJob = Callable[[Config, StageRunner], dict[str, Any]]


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


def _in_running_order(trials: list[Trial]) -> Generator[tuple[Trial, Prepared], None, None]:
    """First those that a worker has completed, as they come. The rest then have all workers.

    Small runs go one to a worker, which only fills the cache. The driver then takes the run from
    there and writes its result, so the workers need see no more than the input and the store, and
    none writes a result after the sweep has stopped.
    """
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


class SweepError(EigencutError):
    """Some runs failed. The others' results and the comparison are written."""

    def __init__(self, message: str, exit_status: int) -> None:
        super().__init__(message)
        self.exit_status = exit_status


@dataclass
class Sweep:
    plan: Plan
    announce: Callable[[str], None]  # is told of each run in turn
    comparison: Comparison | None = None  # once it is written

    def run(self, run_job: RunJob, runner: StageRunner) -> None:
        """Write the comparison also if interrupted. If any run failed, raise `SweepError`."""
        refuse_foreign_files(self.plan.output)
        trials, statuses = self.plan.trials, {}
        try:
            with closing(_in_running_order(trials)) as ordered:
                for number, (trial, prepared) in enumerate(ordered, 1):
                    self.announce(f"Run {number} of {len(trials)}: {trial.run.name}")
                    statuses[trial.run.name] = _run_trial(trial, prepared, run_job, runner)
        finally:
            if any(trial.run.has_ended for trial in trials):
                self._compare()
        if failed := [trial.run for trial in trials if trial.run.error]:
            headline = f"{len(failed)} of {len(trials)} runs failed; {TABLE} has every cause."
            causes = [f"{run.name}: {run.error}" for run in failed[:_CAUSES_SHOWN]]
            raise SweepError("\n".join([headline, *causes]), statuses[failed[0].name])

    def _compare(self) -> None:
        runs, warnings = [trial.run for trial in self.plan.trials], list(self.plan.warnings)
        if left := sum(not run.has_ended for run in runs):
            warnings.append(
                f"The sweep stopped before {left:,} of its {len(runs):,} runs, which the "
                "comparison leaves out. Run it again to catch up from the cache."
            )
        cells, root = ranking.cells_of(runs), open_folder(self.plan.output)
        for cell in cells:
            try:
                cell.agreement = agreement_of(cell, root)
            except EigencutError as error:
                warnings.append(f"Some seeds could not be compared: {error}")
        comparison = Comparison(runs, cells, warnings)
        write_comparison(self.plan.output, comparison)
        self.comparison = comparison


def _run_trial(trial: Trial, prepared: Prepared, run_job: RunJob, runner: StageRunner) -> int:
    """Give its run a summary or an error. Returns the exit status of a run of its own."""
    try:
        trial.run.summary = without_secrets(_summary(trial, prepared, run_job, runner))
    except EigencutError as error:
        trial.run.error = str(error)
        return error.exit_status
    except Exception as fault:
        if is_interrupt(fault):
            raise
        trial.run.error = without_secrets(repr(fault))
        return ResourceError.exit_status if isinstance(fault, MemoryError) else 1
    return 0


def _summary(trial: Trial, prepared: Prepared, run_job: RunJob, runner: StageRunner) -> Any:
    """Solve for the case's largest K. Should that be too much, this run's own K may not be."""
    too_much = (ConvergenceError, ResourceError, MemoryError) if trial.shared_vectors else ()
    with suppress(*too_much):
        return run_job(trial.first_attempt, partial(prepared.run_stage, runner))
    return run_job(trial.config, runner)


def agreement_of(cell: Cell, root: Folder) -> Agreement | None:
    """None with fewer than two seeds that finished. Two labellings are in memory at a time."""
    names = list({run.settings.get("seed"): run.name for run in cell.runs if run.summary}.values())
    if len(names) < 2:
        return None
    labels, found, is_same = lru_cache(2)(partial(_labels, root)), [], True
    for first, second in _pairs(names):
        if len(labels(first)) != len(labels(second)):
            raise InputError(f"the graph changed between the runs {first} and {second}")
        overlap = Overlap.of(labels(first), labels(second))
        found.append(scores(overlap))
        is_same &= _is_renumbering(overlap)
    ami, ari = (ranking.spread_of([each[score] for each in found]) for score in ("ami", "ari"))
    return Agreement(ami.mean, ari.mean, is_same, ami.deviation)


def _pairs(names: list[str]) -> list[tuple[str, str]]:
    """All, or else each run with the next few in a ring, so that all runs count alike."""
    count = len(names)
    if math.comb(count, 2) <= _PAIRS:
        return list(combinations(names, 2))
    steps = range(1, max(_PAIRS // count, 1) + 1)
    return [(names[i], names[(i + step) % count]) for i in range(count) for step in steps]


def _is_renumbering(overlap: Overlap) -> bool:
    is_one_to_one = len(set(overlap.first)) == len(set(overlap.second)) == len(overlap.nodes)
    return is_one_to_one and np.array_equal(overlap.first < 0, overlap.second < 0)


def _labels(root: Folder, name: str) -> np.ndarray:
    with storage_errors(root.url, "output"):
        return np.asarray(read_parquet(root / name, "labels.parquet", ["cluster"])["cluster"])
