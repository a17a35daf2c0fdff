"""A grid of runs that share one store, and the files that compare them."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from eigencut.config.load import PATH_KEYS, with_values
from eigencut.config.model import Config
from eigencut.config.types import MAX_K, unless_auto
from eigencut.errors import ConvergenceError, EigencutError, InputError, ResourceError
from eigencut.formulas import as_text
from eigencut.redaction import without_secrets
from eigencut.results.report.comparison import Run, comparison_table, render_comparison
from eigencut.results.report.text import setting
from eigencut.store.folders import open_folder, storage_errors

TABLE = "comparison.csv"
PAGE = "comparison.html"
MAX_RUNS = 10_000
_FIXED = ("output", "schedule", "sweep", "version")
_NAME_LENGTH = 100
_CAUSES_SHOWN = 10

RunJob = Callable[[Config], dict[str, Any]]


@dataclass(frozen=True)
class Trial:
    name: str
    settings: dict[str, Any]
    config: Config


@dataclass(frozen=True)
class Sweep:
    output: str
    trials: list[Trial]
    announce: Callable[[str], None]  # is told of each run as it starts


class SweepError(EigencutError):
    """Some runs failed. The others' results and the comparison are written."""

    def __init__(self, message: str, runs: list[Run], exit_status: int) -> None:
        super().__init__(message)
        self.runs, self.exit_status = runs, exit_status


def plan_trials(config: Config) -> list[Trial]:
    """Every combination, checked. The last key varies fastest."""
    grid, root = _grid(config), open_folder(config.output)
    base = config.model_copy(update={"sweep": None})
    combinations = [dict(zip(grid, row, strict=True)) for row in itertools.product(*grid.values())]
    trials = []
    for name, settings in zip(_names(combinations), combinations, strict=True):
        try:
            changed = with_values(base, {**settings, "output": root.locate(name)})
        except InputError as error:
            listed = ", ".join(f"{key}={setting(value)}" for key, value in settings.items())
            raise InputError(f"sweep, with {listed}: {error}") from None
        trials.append(Trial(name, settings, changed))
    return trials


def run_sweep(sweep: Sweep, run_job: RunJob) -> list[Run]:
    """Run every trial and write the comparison. If any failed, raise `SweepError` at the end."""
    runs: list[Run] = []
    statuses = []
    vectors = max(_vectors(trial.config) for trial in sweep.trials)
    for number, trial in enumerate(sweep.trials, 1):
        sweep.announce(f"Run {number} of {len(sweep.trials)}: {trial.name}")
        run: Run = {"name": trial.name, "settings": trial.settings, "summary": None, "error": None}
        try:
            run["summary"] = _run_sharing(trial, vectors, run_job)
        except Exception as fault:
            status, run["error"] = _explain(fault)
            statuses.append(status)
        runs.append(without_secrets(run))
    _write_comparison(sweep.output, runs)
    if statuses:
        lines = [f"{run['name']}: {run['error']}" for run in runs if run["error"]]
        headline = f"{len(lines)} of {len(runs)} runs failed; {TABLE} has every cause."
        message = "\n".join([headline, *lines[:_CAUSES_SHOWN]])
        raise SweepError(message, runs, statuses[0])
    return runs


def _grid(config: Config) -> dict[str, list[Any]]:
    if not config.sweep:
        raise InputError("sweep is missing. List the values to try, such as sweep: {k: [4, 8]}")
    for key in config.sweep:
        if key.partition(".")[0] in _FIXED:
            raise InputError(f"sweep.{key}: {key} is the same for a whole sweep. Set it outside")
    if (runs := math.prod(map(len, config.sweep.values()))) > MAX_RUNS:
        raise InputError(f"sweep has {runs:,} runs, and the most is {MAX_RUNS:,}. Split it up")
    return config.sweep


def _names(combinations: list[dict[str, Any]]) -> Iterator[str]:
    """Folder names that are safe, and distinct even where the file system ignores case."""
    taken = set()
    for settings in combinations:
        stem = "_".join(f"{key}-{_slug(key, value)}" for key, value in settings.items())
        name = stem = stem[:_NAME_LENGTH].rstrip(".")
        numbers = itertools.count(2)
        while name.lower() in taken:
            name = f"{stem}_{next(numbers)}"
        taken.add(name.lower())
        yield name


def _slug(key: str, value: Any) -> str:
    text = setting(without_secrets(value))
    if key in PATH_KEYS:
        text = text.partition("?")[0].rstrip("/").rpartition("/")[2]
    return "-".join(re.findall(r"[A-Za-z0-9_.]+", text))


def _vectors(config: Config) -> int:
    if config.method_used != "spectral" or config.k is None:
        return 0
    needed = config.max_k + 1 if config.k == "auto" else config.k
    return min(max(needed, unless_auto(config.solver.vectors) or 0), MAX_K)


def _run_sharing(trial: Trial, vectors: int, run_job: RunJob) -> dict[str, Any]:
    """Solve for the sweep's largest K. Should that be too much, this run's own K may not be."""
    if 0 < _vectors(trial.config) < vectors and "solver.vectors" not in trial.settings:
        with suppress(ConvergenceError, ResourceError, MemoryError):
            return run_job(with_values(trial.config, {"solver.vectors": vectors}))
    return run_job(trial.config)


def _explain(fault: Exception) -> tuple[int, str]:
    """The exit status that the fault would give a run of its own, and its message."""
    if isinstance(fault, EigencutError):
        return fault.exit_status, str(fault)
    return ResourceError.exit_status if isinstance(fault, MemoryError) else 1, repr(fault)


def _write_comparison(output: str, runs: list[Run]) -> None:
    header, rows = comparison_table(runs)
    table = io.StringIO()
    csv.writer(table).writerows([header, *([_cell(value) for value in row] for row in rows)])
    root = open_folder(output)
    with storage_errors(root.url, "output"):
        root.make()
        root.write(TABLE, [table.getvalue().encode()])
        root.write(PAGE, [render_comparison(runs).encode()])


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return setting(value) if isinstance(value, bool) else value
    return as_text(pa.array([value.encode(errors="replace").decode()]))[0].as_py()
