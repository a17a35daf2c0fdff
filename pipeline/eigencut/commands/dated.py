"""Repeated runs of one config: a dated folder for each, and a pointer to the latest."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from eigencut.commands.retention import HELD_BACK, new_name, tidy
from eigencut.config.load import with_values
from eigencut.config.model import Config
from eigencut.config.operations import History
from eigencut.errors import InputError
from eigencut.store.folders import Folder, is_inside, open_folder, storage_errors
from eigencut.store.records import check_version, parse_object, versioned
from eigencut.store.results import MARK
from eigencut.store.writer_lock import sole_writer

# A file, since object storage has no symbolic links.
POINTER = "latest.json"
# For each of the summary's `changes`: its limit in `history`, and how to tell of it.
_LIMITS = {
    "nodes": ("max_node_change", "the number of nodes changed by {:+.1%}"),
    "edges": ("max_edge_change", "the number of edges changed by {:+.1%}"),
    "moved": ("max_moved", "{:.1%} of the nodes moved"),
}

RunJob = Callable[[Config], dict[str, Any]]


def run_dated(config: Config, run: RunJob) -> dict[str, Any]:
    """Run into a new folder below `output`, going on from the latest result.

    The new result becomes the latest unless it differs by more than `history` allows.
    """
    root = open_folder(config.output)
    with ExitStack() as stack:
        with storage_errors(root.url, "output"):
            stack.enter_context(sole_writer(root))
            name, latest = new_name(root), _latest(root)
        summary, mismatch = _follow(with_values(config, {"output": root.locate(name)}), latest, run)
        passed = _passed_limits(config.history, summary, mismatch)
        with storage_errors(root.url, "output"):
            if passed:
                (root / name).write(HELD_BACK, [versioned(limits=passed)])
            else:
                root.write(POINTER, [versioned(folder=name)])
        warnings = [*summary["warnings"], *tidy(config, root, None if passed else name)]
    if passed:
        raise _held_back(root.locate(name), passed)
    if mismatch:
        warnings.append(f"The clusters are numbered afresh, as {mismatch}")
    return {**summary, "warnings": warnings}


def _follow(config: Config, latest: str | None, run: RunJob) -> tuple[dict[str, Any], str | None]:
    """The summary, and why the latest result could not be followed, if so."""
    if config.start_from or config.align_to or not latest:
        return run(config), None
    key = "start_from" if config.history.steady else "align_to"
    try:
        return run(with_values(config, {key: latest})), None
    except InputError as error:
        # Damaged labels, or labels of other nodes, would stop every run from now on.
        if latest not in str(error):
            raise
        return run(config), f"the latest result is of no use: {error}"


def _passed_limits(
    history: History, summary: dict[str, Any], mismatch: str | None
) -> dict[str, str]:
    """What happened, by the key of each limit that forbids it."""
    passed = {}
    for field, (name, words) in _LIMITS.items():
        key, limit = f"history.{name}", getattr(history, name)
        change = (summary.get("changes") or {}).get(field)
        if limit is None:
            continue
        if mismatch:  # An input with none of the earlier nodes is the largest change of all.
            passed[key] = mismatch.rstrip(".")
        elif change is not None and abs(change) > limit:
            passed[key] = f"{words.format(change)}, and {key} is {limit:g}"
    return passed


def _held_back(folder: str, passed: dict[str, str]) -> InputError:
    reasons = "; ".join(dict.fromkeys(passed.values()))
    lifted = " ".join(f"--set {key}=null" for key in passed)
    return InputError(
        f"The result in {folder} has not become the latest: {reasons}. Check the input. To accept "
        f"the change, run once: eigencut run CONFIG --dated {lifted}"
    )


def _latest(root: Folder) -> str | None:
    """The result that the pointer names, unless it has been removed."""
    pointer = parse_object(root.read(POINTER))
    check_version(pointer, root.locate(POINTER))
    name = pointer.get("folder")
    if isinstance(name, str) and is_inside(name) and MARK in root.names(name):
        return root.locate(name)
    return None
