"""The first stage: from the user's files to a stored graph.

Importing this package is cheap, so that a cached run pays only for `locate`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from eigencut.errors import InputError
from eigencut.readers.files import check_unchanged, find_files, fingerprint
from eigencut.readers.lakes import refuse_lakes
from eigencut.stages.ingest.released import is_current
from eigencut.stages.ingest.stored import copy_graph, find_stored_graph
from eigencut.store.entry import Entry

if TYPE_CHECKING:
    from eigencut.config.input import Input
    from eigencut.store.draft import Draft
    from eigencut.workers.runtime import Runtime

__all__ = ["ingest", "is_current", "locate"]


def locate(settings: Input) -> tuple[Any, str]:
    """What `input.path` names, to be passed to `ingest`, and a fingerprint of its content."""
    if stored := find_stored_graph(settings):
        return stored, f"stored-{stored.seal}"
    files = find_files(settings.path)
    refuse_lakes(settings.path, files)
    return files, fingerprint(files)


def ingest(files: Any, settings: Input, runtime: Runtime, draft: Draft) -> Entry:
    """Read the graph into the draft and commit it."""
    if isinstance(files, Entry):
        return copy_graph(files, runtime, draft)

    from eigencut.readers.detect import plan_reading
    from eigencut.stages.ingest.budget import Budget, return_freed_memory
    from eigencut.stages.ingest.shuffle import shuffle

    budget = Budget.of(runtime, sum(file.size for file in files))
    try:
        reading = plan_reading(files, settings, budget.part_bytes)
        meta, receipts = shuffle(reading, settings, runtime, budget, draft)
    except InputError:
        check_unchanged(files)  # A file that is being rewritten also looks malformed.
        raise
    return_freed_memory()
    if budget.is_distributed:
        runtime.run([return_freed_memory] * budget.slots)
    check_unchanged(files)
    return draft.commit(meta, receipts)
