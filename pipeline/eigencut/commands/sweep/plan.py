"""The runs that an experiment asks for, checked before any of them starts."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

from eigencut.commands.sweep.files import FILES
from eigencut.config.load import PATH_KEYS, Experiment, with_values
from eigencut.config.model import Config
from eigencut.config.types import MAX_K, unless_auto
from eigencut.errors import InputError
from eigencut.readers.windows import common_folder
from eigencut.redaction import without_secrets
from eigencut.results.report.ranking import TRUTH_SCORES, Run, grouped, listed
from eigencut.results.report.text import flatten, setting
from eigencut.store.folders import open_folder

MAX_RUNS = 10_000
_FIXED = ("output", "schedule", "sweep", "cases", "version")
# These say what is clustered and not how, so their values are not ranked against each other.
_DATA_KEYS = (
    "input", "input.path", "input.variable", "date",
    "truth", "truth_columns", "truth_columns.id", "truth_columns.label",
)  # fmt: skip
_NAME_LENGTH = 100


@dataclass(frozen=True)
class Trial:
    run: Run
    config: Config
    shared_vectors: int = 0  # of the solve that it shares with a larger K, if any

    @property
    def first_attempt(self) -> Config:
        if not self.shared_vectors:
            return self.config
        return with_values(self.config, {"solver.vectors": self.shared_vectors})


@dataclass(frozen=True)
class Plan:
    output: str
    trials: list[Trial]
    warnings: list[str]


def plan_sweep(experiment: Experiment, overrides: Sequence[str] = ()) -> Plan:
    """The grid on each case in turn. Its last key varies fastest."""
    _check_size(experiment)
    _check_keys(experiment, overrides)
    root, trials = open_folder(experiment.output), []
    for run in _runs(experiment):
        config = _config(experiment, run, root.locate(run.name))
        run.case, run.settings = without_secrets((run.case, run.settings))
        run.rank_by = config.rank_by
        trials.append(Trial(run, config))
    if _are_cases_settings(trials):
        for trial in trials:
            trial.run.column, trial.run.row = "", {"case": trial.run.column}
    by_case = grouped(trials, lambda trial: trial.run.case).values()
    trials = [trial for own in by_case for trial in _sharing_a_solve(own)]
    return Plan(experiment.output, trials, without_secrets([*_warnings(experiment, trials)]))


def _check_size(experiment: Experiment) -> None:
    if not experiment.grid and not experiment.cases:
        raise InputError(
            "sweep is missing. List the values to try, such as sweep: {k: [4, 8]}, or name cases"
        )
    runs = math.prod(map(len, experiment.grid.values())) * (len(experiment.cases) or 1)
    if runs > MAX_RUNS:
        raise InputError(f"sweep has {runs:,} runs, and the most is {MAX_RUNS:,}. Split it up")


def _check_keys(experiment: Experiment, overrides: Sequence[str]) -> None:
    """No value that was given may be passed over in silence."""
    given = {override.partition("=")[0].strip(): override for override in overrides}
    choices = ({key: value} for key, values in experiment.grid.items() for value in values)
    swept = {leaf for choice in choices for leaf, _ in flatten(choice)}  # also within a section
    for key in experiment.grid:
        if key.partition(".")[0] in (*_FIXED, "rank_by"):
            raise InputError(f"sweep.{key}: {key} is the same for a whole sweep. Set it outside")
        if key in given:
            raise InputError(f"--set {given[key]}: {key} is swept. Use --set 'sweep.{key}=[...]'")
    for name, keys in experiment.cases.items():
        for key, _ in flatten(keys):
            place = f"cases.{name}.{key}"
            if key.partition(".")[0] in _FIXED:
                raise InputError(f"{place}: {key} is the same for a whole sweep. Set it outside")
            if any(_overlap(key, other) for other in swept):
                raise InputError(f"{place}: {key} is also swept. Keep it in the case or in sweep")
            if key in given:
                raise InputError(f"--set {given[key]}: a case sets {key}. Use --set {place}=...")


def _overlap(first: str, second: str) -> bool:
    return f"{first}.".startswith(f"{second}.") or f"{second}.".startswith(f"{first}.")


def _runs(experiment: Experiment) -> Iterator[Run]:
    grid, taken = experiment.grid, set(FILES)
    axes = [zip(values, _labels(key, values), strict=True) for key, values in grid.items()]
    titles = _labels("", list(experiment.cases))
    cases: list[tuple[str | None, str]] = list(zip(experiment.cases, titles, strict=True))
    for (case, title), *chosen in itertools.product(cases or [(None, "")], *axes):
        settings = {key: value for key, (value, _) in zip(grid, chosen, strict=True)}
        labels = {key: label for key, (_, label) in zip(grid, chosen, strict=True)}
        data = [labels.pop(key) for key in grid if key in _DATA_KEYS]
        labels.pop("seed", None)
        column = ", ".join(filter(None, [title, *data]))
        yield Run(_folder_name(case, settings, taken), case, settings, column, labels)


def _labels(key: str, values: list[Any]) -> list[str]:
    """Distinct, also where values differ only in a secret. Paths lose the folder that all share."""
    texts, taken = [setting(without_secrets(value)) for value in values], set[str]()
    if key in PATH_KEYS:
        paths = [text for text, value in zip(texts, values, strict=True) if isinstance(value, str)]
        prefix = f"{common_folder(paths)}/"
        texts = [text.removeprefix(prefix) for text in texts]
    return [_unused(text, taken) for text in texts]


def _folder_name(case: str | None, settings: dict[str, Any], taken: set[str]) -> str:
    parts = [f"{key}-{_slug(key, value)}" for key, value in settings.items()]
    if case is not None:
        parts.insert(0, _slug("", case).strip(".-") or "case")
    return _unused("_".join(parts)[:_NAME_LENGTH].rstrip("."), taken)


def _unused(stem: str, taken: set[str]) -> str:
    """Distinct even where the file system ignores case."""
    name, numbers = stem, itertools.count(2)
    while name.lower() in taken:
        name = f"{stem}_{next(numbers)}"
    taken.add(name.lower())
    return name


def _slug(key: str, value: Any) -> str:
    text = setting(without_secrets(value))
    if key in PATH_KEYS:
        text = text.partition("?")[0].rstrip("/").rpartition("/")[2]
    return "-".join(re.findall(r"[A-Za-z0-9_.]+", text))


def _config(experiment: Experiment, run: Run, output: str) -> Config:
    try:
        config = experiment.job(run.case, {**run.settings, "output": output})
        _check_rank_by(config, experiment.grid)
    except InputError as error:
        named = ({"case": run.case} if experiment.cases else {}) | without_secrets(run.settings)
        labels = {key: setting(value) for key, value in named.items()}
        raise InputError(f"sweep, with {listed(labels)}: {error}") from None
    return config


def _check_rank_by(config: Config, grid: dict[str, list[Any]]) -> None:
    if config.rank_by in TRUTH_SCORES and not config.truth:
        raise InputError(
            f"rank_by {config.rank_by} needs a truth. Name one, or set another rank_by, which each "
            "case may do for itself"
        )
    if config.rank_by == "agreement" and len(set(map(str, grid.get("seed", ())))) < 2:
        raise InputError("rank_by agreement compares seeds. Add seed: [0, 1, 2] to sweep")


def _are_cases_settings(trials: list[Trial]) -> bool:
    """With one graph and no other settings, the cases are what there is to compare."""
    first = trials[0]
    data = attrgetter("input.path", "input.variable", "date", "truth", "truth_columns")
    return (
        first.run.case != trials[-1].run.case
        and first.run.settings.keys() <= {"seed"}
        and all(data(trial.config) == data(first.config) for trial in trials)
        and all(trial.run.rank_by == first.run.rank_by for trial in trials)
    )


def _sharing_a_solve(trials: list[Trial]) -> Iterator[Trial]:
    most = max(_vectors(trial.config) for trial in trials)
    for trial in trials:
        shares = 0 < _vectors(trial.config) < most and "solver.vectors" not in trial.run.settings
        yield replace(trial, shared_vectors=most) if shares else trial


def _vectors(config: Config) -> int:
    if config.method_used != "spectral" or config.k is None:
        return 0
    needed = config.max_k + 1 if config.k == "auto" else config.k
    return min(max(needed, unless_auto(config.solver.vectors) or 0), MAX_K)


def _warnings(experiment: Experiment, trials: list[Trial]) -> Iterator[str]:
    sweeps_data = experiment.grid.keys() & {"input", "input.path", "truth"}
    pairs = {(str(t.config.input.path), t.config.truth) for t in trials if t.config.truth}
    graphs, truths = (len({pair[side] for pair in pairs}) for side in (0, 1))
    if sweeps_data and min(graphs, truths) > 1 and len(pairs) == graphs * truths:
        yield (
            "The sweep compares every graph with every truth, also with those of the other graphs. "
            "To give each graph its own, put input.path and truth together under cases."
        )
    shared = dict(flatten(experiment.shared))
    for name, keys in experiment.cases.items():
        own = shared | dict(flatten(keys))
        is_other_graph = shared.get("input.path") not in (None, own.get("input.path"))
        if is_other_graph and shared.get("truth") and "truth" not in keys:
            yield (
                f"The case {name} has its own graph, and is compared with the truth of the "
                "config's. Set truth in the case, to null if it has none."
            )
    if any("method" in t.run.settings and t.config.method != t.config.method_used for t in trials):
        yield (
            "Runs without a k find communities, also where the sweep sets method to spectral. Set "
            "k to a number or auto to compare the methods."
        )
