"""Runs into a folder of dated results: their dates, what each follows, and its acceptance."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple, Protocol

from xxhash import xxh3_128_hexdigest

from eigencut import progress
from eigencut.commands import acceptance
from eigencut.commands.acceptance import HELD_BACK, HELD_BACK_SUFFIX, LIMITS, order
from eigencut.commands.history import write_history
from eigencut.config.load import dated_paths, with_values
from eigencut.config.model import Config, History
from eigencut.config.types import days_from, has_date, parse_date
from eigencut.errors import EarlierResultError, EigencutError, HeldBackError, InputError
from eigencut.readers.files import NoDataError, find_files
from eigencut.readers.windows import input_files
from eigencut.results.earlier import DatedRun, graph_size, summary_at
from eigencut.store.folders import Folder, open_folder, storage_errors
from eigencut.store.leases import sole_writer
from eigencut.store.records import versioned
from eigencut.store.results import MARK, POINTER, remove_result

# These decide where and whether a result is kept. Only two of their keys alter what it holds.
_OPERATIONAL = {"compute", "schedule", "history", "output", "store"}
_WORDS = {
    "nodes": "the number of nodes changed by {:+.1%}",
    "edges": "the number of edges changed by {:+.1%}",
    "moved": "{:.1%} of the nodes moved",
}


class RunJob(Protocol):
    def __call__(self, config: Config, *, dated: DatedRun | None = None) -> dict[str, Any]: ...


class Position(NamedTuple):
    """Where a new result stands among those of its folder. The fields are names of folders."""

    name: str
    latest: str  # once the new result is accepted
    previous: str | None  # which the run continues from, and is compared with
    loss: str | None  # why there is no previous result, unless this is the first
    successor: str | None = None  # see `DatedRun`
    replaces: bool = False  # whether its date already has an accepted result


def find_position(root: Folder, config: Config) -> Position:
    latest, loss = acceptance.find_latest(root)
    if not (name := config.date):
        name = acceptance.name_by_start(root)
        return Position(name, name, latest, loss)
    names = acceptance.dated_names(root)
    if name not in names and MARK in root.names(name):
        raise InputError(
            f"{root.locate(name)} holds a result that no run with this date wrote. Rename that "
            "folder, or set output to another."
        )

    def first_accepted(names: Iterable[str]) -> str | None:
        return next((each for each in names if acceptance.is_accepted(root / each)), None)

    previous = first_accepted(each for each in names if order(each) < order(name))
    successor = first_accepted(each for each in reversed(names) if order(each) >= order(name))
    if latest and order(latest) < order(name):
        previous = latest  # A user may have pointed it back.
    elif not latest:
        latest = first_accepted(names)
    if successor == name and not previous and any(acceptance.set_limits(dict(config.history))):
        previous = name  # The limits must also guard the oldest result against being replaced.
    latest = max(name, latest or name, key=order)
    loss = None if previous else loss
    return Position(name, latest, previous, loss, successor, successor == name)


def following(config: Config, root: Folder, position: Position) -> Config:
    """The config of the run itself. It follows the previous result, unless it names another."""
    values = {"output": root.locate(position.name)}
    if position.previous and not (config.start_from or config.align_to):
        key = "start_from" if config.history.steady else "align_to"
        values[key] = root.locate(position.previous)
    return with_values(config, values)


def run_dated(
    config: Config, run: RunJob, signature: str | None = None, is_outdated: bool = False
) -> dict[str, Any]:
    """Run into a folder below `output`, which is named by the config's date or by the time.

    The result is accepted only if it is known to be within the limits of `history`. The
    `signature` is kept with it, so that a backfill can tell that it is up to date. A date's result
    `is_outdated` once the day before was redone. It loses its signature even if this run fails.
    """
    root = open_folder(config.output)
    with ExitStack() as stack:
        with storage_errors(root.url, "output"):
            stack.enter_context(sole_writer(root))
            acceptance.record_latest(root)
            position, warnings = find_position(root, config), acceptance.remove_unfinished(root)
            stack.push(lambda failed, *_: _after_failure(root) if failed else None)
            if not position.replaces:
                acceptance.record(root / position.name, accepted=False, date=config.date)
            elif is_outdated:
                acceptance.record(root / position.name, signature=None)
        verdict = _Verdict(root, config, position, position.loss)
        successor = position.successor and root.locate(position.successor)
        dated = DatedRun(root.url, verdict.choose_folder, verdict.unused_numbers(), successor)
        try:
            summary = run(following(config, root, position), dated=dated)
        except EarlierResultError as error:
            if config.start_from or config.align_to:
                raise
            # Damaged labels, or labels of other nodes, would stop every run from now on.
            verdict.mismatch = f"the latest result is of no use: {error}"
            summary = run(following(config, root, position._replace(previous=None)), dated=dated)
        verdict.conclude(signature)
        kept = None if verdict.passed else (position.latest, position.name)
        warnings = [*summary["warnings"], *warnings, *acceptance.tidy(config, root, kept)]
        if not verdict.passed:
            flows = dated.flows.get(root.locate(position.previous or ""))
            warnings += write_history(root, {(position.previous, verdict.name): flows})
    if verdict.passed:
        raise _held_back({**summary, "warnings": warnings}, verdict.passed)
    if verdict.mismatch and not summary["alignment"]:
        warnings.append(f"The clusters are numbered afresh, as {verdict.mismatch}")
    return {**summary, "warnings": warnings}


def _after_failure(root: Folder) -> None:
    acceptance.remove_unfinished(root)  # If this fails too, the next run tries again and warns.


@dataclass
class _Verdict:
    """It is reached before the result is written, so that a bad one never replaces a good one."""

    root: Folder
    config: Config
    position: Position
    mismatch: str | None  # why the previous result could not be followed
    passed: dict[str, str] = field(default_factory=dict)  # see `_passed_limits`

    @property
    def name(self) -> str:
        is_apart = self.passed and self.position.replaces
        return self.position.name + (HELD_BACK_SUFFIX if is_apart else "")

    def unused_numbers(self) -> dict[int, int]:
        with storage_errors(self.root.url, "output"):
            names = self.position.latest, self.position.previous
            return acceptance.unused_numbers(self.root, *map(self._summary_of, names))

    def choose_folder(self, summary: dict[str, Any]) -> str:
        changes = dict(summary["changes"] or {})
        if changes and changes["edges"] is None:  # A bare labels file tells nothing of edges.
            edges = graph_size(self._summary_of(self.position.previous)).get("edges")
            changes["edges"] = (summary["edges"] - edges) / edges if edges else None
        is_first = not (self.position.previous or self.position.loss)
        self.passed = _passed_limits(self.config.history, changes, self.mismatch, is_first)
        with storage_errors(self.root.url, "output"):
            if self.config.date:
                acceptance.reserve_numbers(self.root, summary)
            if self.name != self.position.name:
                acceptance.record(self.root / self.name, accepted=False, date=self.config.date)
        return self.root.locate(self.name)

    def conclude(self, signature: str | None) -> None:
        root, folder, latest = self.root, self.root / self.name, self.position.latest
        with storage_errors(root.url, "output"):
            if self.passed:
                folder.write(HELD_BACK, [versioned(limits=self.passed)])
                return
            if self.config.date:  # What earlier tries at this date left.
                folder.remove(HELD_BACK)
                remove_result(root, self.name + HELD_BACK_SUFFIX, HELD_BACK)
            root.write(POINTER, [versioned(folder=latest)])
            # If it is the latest, the next run makes up for a record that could not be written.
            with suppress(*[OSError] * (latest == self.name)):
                acceptance.record(folder, accepted=True, signature=signature)

    def _summary_of(self, name: str | None) -> dict[str, Any]:
        return summary_at(self.root.locate(name)) if name else {}


def _passed_limits(
    history: History, changes: dict[str, float | None], mismatch: str | None, is_first: bool
) -> dict[str, str]:
    """What happened, by the key of each limit that forbids it or cannot be checked."""
    passed = {}
    for what, limit in acceptance.set_limits(history.model_dump()):
        key, change = f"history.{LIMITS[what]}", changes.get(what)
        if change is None and not is_first:
            unknown = f"{key} cannot be checked, as the earlier result does not give that figure"
            passed[key] = (mismatch or unknown).rstrip(".")
        elif change is not None and abs(change) > limit:
            passed[key] = f"{_WORDS[what].format(change)}, and {key} is {limit:g}"
    return passed


def _held_back(summary: dict[str, Any], passed: dict[str, str]) -> HeldBackError:
    reasons = "; ".join(dict.fromkeys(passed.values()))
    flag = f"--date {summary['date']}" if summary["date"] else "--dated"
    lifted = " ".join(f"--set {key}=null" for key in passed)
    remedy = "Check the input."
    if "continued" in summary["answers"] and summary["route"] != "continued":
        remedy = (
            "A fresh answer took the place of the earlier clusters, as it was better by more than "
            "start_margin. Raise that to keep them."
        )
    elif summary["route"] == "continued" and "history.max_moved" in passed:
        remedy = (
            "Check the input. Nodes moved where that was better by more than start_margin. Raise "
            "that to move fewer."
        )
    error = HeldBackError(
        f"The result in {summary['config']['output']} has not become the latest: {reasons}. "
        f"{remedy} To accept the change, run once: eigencut run CONFIG {flag} {lifted}"
    )
    error.details = {**summary, "limits": passed}
    return error


def dates_of(config: Config, given: Any = None, due: datetime | None = None) -> list[date]:
    """The dates of `--date`. By default, the day before the run is due, if the config needs one."""
    if (given := config.date if given is None else given) is not None:
        try:
            ends = given.split("..", 1) if isinstance(given, str) else [given]
            days = days_from(parse_date(ends[0]), parse_date(ends[-1]))
        except ValueError as error:
            raise InputError(f"--date: {error}, or a range as 2026-03-01..2026-03-10.") from None
        if not days:
            raise InputError(f"--date: {given} ends before it starts. Put the earlier date first.")
        return days
    paths = config.input.path, *dated_paths(config).values()
    if not (config.input.time or any(map(has_date, paths))):
        return []
    now = (due or datetime.now(UTC)).astimezone(config.time_zone)
    return [now.date() - timedelta(1)]


def on_date(config: Config, day: date) -> Config:
    return with_values(config, {"date": day.isoformat()})


def run_dates(config: Config, days: Sequence[date], dated: bool, run: RunJob) -> dict[str, Any]:
    """The summary of the last date. After a backfill, its `dates` says what became of each."""
    if not days:
        return run_dated(config, run) if dated else run(config)
    if len(days) == 1:
        own = on_date(config, days[0])
        return run_dated(own, run, _signature(own))
    outcomes: list[dict[str, str]] = []
    summary: dict[str, Any] = {}
    warnings = []
    for own, signature, is_done in backfill_plan(config, days):
        outcome = {"date": str(own.date), "status": "skipped"}
        outcomes.append(outcome)
        progress.notice(f"{own.date}: {'nothing to do' if is_done else 'clustering'}")
        if is_done:
            continue
        try:
            summary = run_dated(own, run, signature, is_outdated=bool(summary))
        except EigencutError as error:
            outcome["status"] = "held_back" if isinstance(error, HeldBackError) else "failed"
            error.details["dates"] = outcomes
            progress.notice(f"The backfill stops at {own.date}. The same command resumes it.")
            raise
        outcome["status"] = "done"
        warnings += summary["warnings"]
    if not summary:
        summary = summary_at(open_folder(config.output).locate(str(days[-1])))
    return {**summary, "warnings": list(dict.fromkeys(warnings)), "dates": outcomes}


def backfill_plan(config: Config, days: Sequence[date]) -> Iterator[tuple[Config, str, bool]]:
    """Each day's config and signature, and whether it is done.

    Once a day is not, all later ones are redone, as each continues from the day before.
    """
    root, is_done = open_folder(config.output), True
    with storage_errors(root.url, "output"):
        names = acceptance.dated_names(root)
        accepted = [name for name in names if acceptance.is_accepted(root / name)]
        signatures = {name: acceptance.read_record(root / name).get("signature") for name in names}
    in_range = [name for name in accepted if name in map(str, days)]
    # An interrupted backfill has already deleted its first days, if it kept as many as it may.
    has_deleted = in_range and len(accepted) >= (config.history.keep or float("inf"))
    for day in days:
        own = on_date(config, day)
        signature = _signature(own)
        if own.date in accepted:
            # A day whose files are gone cannot be redone, and counts if its settings are the same.
            is_done = is_done and (signatures[own.date] or "").startswith(signature)
        else:
            is_done = is_done and bool(has_deleted) and str(day) < accepted[-1]
        yield own, signature, is_done


def _signature(config: Config) -> str:
    """A hash of the settings, and then one of the files unless they are gone."""
    settings = config.model_dump(mode="json", exclude=_OPERATIONAL, exclude_defaults=True)
    zone = config.input.time and str(config.time_zone)
    parts: list[Any] = [[settings, config.history.steady, zone]]
    with suppress(NoDataError):
        parts.append([input_files(config), *map(find_files, dated_paths(config).values())])
    return "".join(xxh3_128_hexdigest(json.dumps(part, sort_keys=True).encode()) for part in parts)
