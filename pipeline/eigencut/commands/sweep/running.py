"""Running a sweep's trials, and comparing those that have ended."""

import math
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from eigencut.commands.sweep.files import TABLE, refuse_foreign_files, write_comparison
from eigencut.commands.sweep.plan import Plan, Trial
from eigencut.commands.sweep.side_by_side import Prepared, in_running_order
from eigencut.config.model import Config
from eigencut.errors import ConvergenceError, EigencutError, InputError, ResourceError, is_interrupt
from eigencut.job.job import StageRunner
from eigencut.partition.agreement import scores
from eigencut.partition.numbering import Overlap
from eigencut.redaction import without_secrets
from eigencut.results.report.ranking import Agreement, Cell, Comparison, cells_of, spread_of
from eigencut.store.folders import Folder, open_folder, storage_errors

_CAUSES_SHOWN = 10
# All pairs of ten seeds. More seeds give about this many pairs, or one each.
_PAIRS = 45

RunJob = Callable[[Config, StageRunner], dict[str, Any]]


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
            with closing(in_running_order(trials)) as ordered:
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
        cells, root = cells_of(runs), open_folder(self.plan.output)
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
    ami, ari = (spread_of([each[score] for each in found]) for score in ("ami", "ari"))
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
    path = f"{name}/labels.parquet"
    with storage_errors(root.url, "output"):
        content = root.read(path) or b""
    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read(["cluster"])
    except (pa.ArrowException, OSError):
        raise InputError(f"{root.locate(path)} is missing or damaged") from None
    return np.asarray(table["cluster"])
