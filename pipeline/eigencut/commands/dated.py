"""Repeated runs of one config: a dated folder for each, and a pointer to the latest."""

from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import count
from typing import Any

from eigencut.config.load import with_values
from eigencut.config.model import Config
from eigencut.errors import InputError
from eigencut.store.folders import Folder, is_inside, open_folder, storage_errors
from eigencut.store.records import check_version, parse_object, versioned
from eigencut.store.results import MARK
from eigencut.store.writer_lock import sole_writer

# A file, since object storage has no symbolic links.
POINTER = "latest.json"

RunJob = Callable[[Config], dict[str, Any]]


def run_dated(config: Config, run: RunJob) -> dict[str, Any]:
    """Run into a new folder below `output`, keeping the cluster numbers of the latest result."""
    root = open_folder(config.output)
    with ExitStack() as stack:
        with storage_errors(root.url, "output"):
            stack.enter_context(sole_writer(root))
            name, latest = _new_name(root), _latest(root)
        summary = _run_aligned(with_values(config, {"output": root.locate(name)}), latest, run)
        with storage_errors(root.url, "output"):
            root.write(POINTER, [versioned(folder=name)])
    return summary


def _run_aligned(config: Config, latest: str | None, run: RunJob) -> dict[str, Any]:
    if config.align_to or not latest:
        return run(config)
    try:
        return run(with_values(config, {"align_to": latest}))
    except InputError as error:
        # Damaged labels, or labels of other nodes, would stop every run from now on.
        if latest not in str(error):
            raise
        summary = run(config)
        warning = f"The clusters are numbered afresh, as the latest result is of no use: {error}"
        return {**summary, "warnings": [*summary["warnings"], warning]}


def _new_name(root: Folder) -> str:
    stamp, taken = datetime.now(UTC).strftime("%Y-%m-%dT%H%M%SZ"), root.names()
    names = (f"{stamp}-{number}" if number > 1 else stamp for number in count(1))
    return next(name for name in names if name not in taken)


def _latest(root: Folder) -> str | None:
    """The result that the pointer names, unless it has been removed."""
    pointer = parse_object(root.read(POINTER))
    check_version(pointer, root.locate(POINTER))
    name = pointer.get("folder")
    if isinstance(name, str) and is_inside(name) and MARK in root.names(name):
        return root.locate(name)
    return None
