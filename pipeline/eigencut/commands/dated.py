"""Repeated runs of one config: a dated folder for each, and a pointer to the latest."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from eigencut.commands import acceptance
from eigencut.commands.acceptance import HELD_BACK, LIMITS, POINTER
from eigencut.commands.retention import remove_unfinished, tidy
from eigencut.config.load import with_values
from eigencut.config.model import Config
from eigencut.config.operations import History
from eigencut.errors import EarlierResultError, InputError
from eigencut.results.earlier import graph_size, summary_at
from eigencut.store.folders import Folder, open_folder, storage_errors
from eigencut.store.leases import sole_writer
from eigencut.store.records import versioned

_WORDS = {
    "nodes": "the number of nodes changed by {:+.1%}",
    "edges": "the number of edges changed by {:+.1%}",
    "moved": "{:.1%} of the nodes moved",
}

RunJob = Callable[[Config], dict[str, Any]]


def run_dated(config: Config, run: RunJob) -> dict[str, Any]:
    """Run into a new folder below `output`, going on from the latest result.

    The new result becomes the latest only if it is known to be within the limits of `history`.
    """
    root = open_folder(config.output)
    with ExitStack() as stack:
        with storage_errors(root.url, "output"):
            stack.enter_context(sole_writer(root))
            latest, loss = _latest(root)
            warnings, name = remove_unfinished(root), acceptance.new_name(root)
            stack.push(lambda failed, *_: _after_failure(root) if failed else None)
            acceptance.record(root / name, accepted=False)
        own = with_values(config, {"output": root.locate(name)})
        summary, mismatch = _follow(own, latest, run)
        is_first, mismatch = not (latest or loss), mismatch or loss
        passed = _passed_limits(config.history, _changes(summary, latest), mismatch, is_first)
        _conclude(root, name, passed)
        warnings = [*summary["warnings"], *warnings, *tidy(config, root, None if passed else name)]
    if passed:
        raise _held_back(root.locate(name), passed, summary)
    if mismatch and not summary["alignment"]:
        warnings.append(f"The clusters are numbered afresh, as {mismatch}")
    return {**summary, "warnings": warnings}


def _after_failure(root: Folder) -> None:
    remove_unfinished(root)  # If this fails too, the next run tries again and warns.


def _latest(root: Folder) -> tuple[str | None, str | None]:
    name, loss = acceptance.find_latest(root)
    # Its run ended between two writes, or somebody has pointed to it by hand.
    if name and acceptance.recorded(root / name) is False:
        acceptance.record(root / name, accepted=True)
    return name and root.locate(name), loss


def _follow(config: Config, latest: str | None, run: RunJob) -> tuple[dict[str, Any], str | None]:
    """The summary, and why the latest result could not be followed, if so."""
    if config.start_from or config.align_to or not latest:
        return run(config), None
    key = "start_from" if config.history.steady else "align_to"
    try:
        return run(with_values(config, {key: latest})), None
    except EarlierResultError as error:
        # Damaged labels, or labels of other nodes, would stop every run from now on.
        return run(config), f"the latest result is of no use: {error}"


def _changes(summary: dict[str, Any], latest: str | None) -> dict[str, float | None]:
    """A bare labels file tells nothing of edges, so then those of the latest result count."""
    changes = dict(summary["changes"] or {})
    if changes and changes["edges"] is None and latest:
        edges = graph_size(summary_at(latest)).get("edges")
        changes["edges"] = (summary["edges"] - edges) / edges if edges else None
    return changes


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


def _conclude(root: Folder, name: str, passed: dict[str, str]) -> None:
    with storage_errors(root.url, "output"):
        if passed:
            (root / name).write(HELD_BACK, [versioned(limits=passed)])
            return
        root.write(POINTER, [versioned(folder=name)])
    with suppress(OSError):  # It is the latest now, and the next run records that.
        acceptance.record(root / name, accepted=True)


def _held_back(folder: str, passed: dict[str, str], summary: dict[str, Any]) -> InputError:
    reasons = "; ".join(dict.fromkeys(passed.values()))
    lifted = " ".join(f"--set {key}=null" for key in passed)
    remedy = "Check the input."
    if "continued" in summary["answers"] and summary["route"] != "continued":
        remedy = (
            "A fresh answer took the place of the earlier clusters, as it was better by more than "
            "start_margin. Raise that to keep them."
        )
    return InputError(
        f"The result in {folder} has not become the latest: {reasons}. {remedy} To accept "
        f"the change, run once: eigencut run CONFIG --dated {lifted}"
    )
