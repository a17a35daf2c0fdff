"""Running a sweep's trials, and comparing those that have ended."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from eigencut.commands.sweep.files import TABLE, refuse_foreign_files, write_comparison
from eigencut.commands.sweep.plan import Plan, Trial
from eigencut.commands.sweep.side_by_side import Prepared, in_running_order
from eigencut.config.model import Config
from eigencut.errors import ConvergenceError, EigencutError, ResourceError, is_interrupt
from eigencut.job.job import StageRunner
from eigencut.redaction import without_secrets
from eigencut.results.report.ranking import Comparison, cells_of
from eigencut.store.folders import open_folder

_CAUSES_SHOWN = 10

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
        from eigencut.commands.sweep.seeds import agreement_of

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
