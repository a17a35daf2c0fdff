"""One run into a folder of dated results: what it follows, and whether it is accepted."""

from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from eigencut.commands import acceptance
from eigencut.commands.acceptance import (
    HELD_BACK,
    HELD_BACK_SUFFIX,
    LIMITS,
    POINTER,
    order,
    remove_unfinished,
    tidy,
)
from eigencut.commands.history import write_history
from eigencut.config.load import with_values
from eigencut.config.model import Config
from eigencut.config.operations import History
from eigencut.errors import EarlierResultError, HeldBackError, InputError
from eigencut.results.earlier import DatedRun, graph_size, summary_at
from eigencut.store.folders import Folder, open_folder, storage_errors
from eigencut.store.leases import sole_writer
from eigencut.store.records import versioned
from eigencut.store.results import MARK, remove_result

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


def run_dated(config: Config, run: RunJob, signature: str | None = None) -> dict[str, Any]:
    """Run into a folder below `output`, which is named by the config's date or by the time.

    The result is accepted only if it is known to be within the limits of `history`. The
    `signature` is kept with it, so that a backfill can tell that it is up to date.
    """
    root = open_folder(config.output)
    with ExitStack() as stack:
        with storage_errors(root.url, "output"):
            stack.enter_context(sole_writer(root))
            _record_latest(root)
            position, warnings = find_position(root, config), remove_unfinished(root)
            stack.push(lambda failed, *_: _after_failure(root) if failed else None)
            if not position.replaces:
                acceptance.record(root / position.name, accepted=False, date=config.date)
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
        warnings = [*summary["warnings"], *warnings, *tidy(config, root, kept)]
        if not verdict.passed:
            flows = dated.flows.get(root.locate(position.previous or ""))
            warnings += write_history(root, {(position.previous, verdict.name): flows})
    if verdict.passed:
        raise _held_back({**summary, "warnings": warnings}, verdict.passed)
    if verdict.mismatch and not summary["alignment"]:
        warnings.append(f"The clusters are numbered afresh, as {verdict.mismatch}")
    return {**summary, "warnings": warnings}


def _after_failure(root: Folder) -> None:
    remove_unfinished(root)  # If this fails too, the next run tries again and warns.


def _record_latest(root: Folder) -> None:
    """Its run may have ended between two writes, or somebody may have pointed to it by hand."""
    name, _ = acceptance.find_latest(root)
    if name and acceptance.recorded(root / name) is False:
        acceptance.record(root / name, accepted=True)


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
