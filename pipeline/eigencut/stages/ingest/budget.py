"""How ingest divides the memory of a process, and runs its tasks in waves.

Half goes to the tasks that run at once, and a quarter to edges that wait between tasks.
"""

import ctypes
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from eigencut import progress
from eigencut.blocked.pieces import PIECE_ENTRIES
from eigencut.errors import InputError, ResourceError
from eigencut.readers.edges import MAX_NODES
from eigencut.readers.files import InputFile
from eigencut.store.entry import Entry
from eigencut.store.spill import SpillStore
from eigencut.store.transaction import Manifest, Transaction
from eigencut.workers.runtime import PROCESS_BYTES, Runtime

T = TypeVar("T")

# Peaks while ids are merged and sorted: for each id, and for each byte of a text id.
_ID_BYTES, _TEXT_COPIES = 80, 4
# Peak of a task that sorts and merges, for each entry of its piece.
_PIECE_ENTRY_BYTES = 64
# Peak of a task that hashes or scatters a run, for each byte of its parsed edges.
_RUN_COPIES = 6
_LEAST_TASK_BYTES = 2**16
# Buckets for each piece, so that pieces come out even and few buckets need to be split.
_BUCKETS = 32
MOST_BUCKET_BITS = 11  # Filling more buckets at once would miss the processor's cache.
_TASKS_PER_SLOT = 8  # In one wave: enough to hide the wait at its end.


class Budget:
    def __init__(self, runtime: Runtime, input_bytes: int) -> None:
        self.memory, self.spare = runtime.memory, runtime.spare_memory
        self.remedy = runtime.memory_remedy
        # Tasks at once in one process, and in all.
        self.threads, self.slots = runtime.threads, runtime.processes * runtime.threads
        self.check_fits(0, "reading a graph")
        self.task_bytes = self.spare // 2 // self.threads
        # Edges that may wait in memory. On a cluster all go through the store.
        self.held_bytes = 0 if runtime.processes > 1 or runtime.remote else self.spare // 4
        # Most parsed edges that one task gathers before it encodes them.
        self.run_bytes = min(self.task_bytes // _RUN_COPIES, 2**28)
        # Short runs reuse memory that is warm. But every piece reads from every run.
        self.integer_run_bytes = min(max(input_bytes // 16, 2**25), self.run_bytes)
        self.piece_entries = min(self.task_bytes // _PIECE_ENTRY_BYTES, PIECE_ENTRIES)
        # Parts keep every slot equally busy, and are about one run long. Text grows by up to a
        # half as it is parsed, and an overflow would make a second run.
        parts = self.slots * max(math.ceil(1.5 * input_bytes / self.run_bytes / self.slots), 1)
        self.part_bytes = max(math.ceil(input_bytes / parts), min(self.run_bytes, 2**20))

    def parsers(self, entries: int) -> int:
        """The tasks to parse so many entries. Few, because every piece reads from every run."""
        return max(self.slots, math.ceil(entries * 16 / self.run_bytes))

    def bucket_bits(self, entries: int) -> int:
        pieces = 2 * entries // self.piece_entries + 1
        return min((_BUCKETS * pieces).bit_length(), MOST_BUCKET_BITS)

    def check_fits(self, size: int, work: str) -> None:
        needed = size + 2 * self.threads * _LEAST_TASK_BYTES
        if needed > self.spare:
            raise ResourceError(
                f"{work} needs {_mebibytes(PROCESS_BYTES + needed)} of memory, and the limit is "
                f"{_mebibytes(self.memory)}. {self.remedy}, or use a larger machine."
            )


def in_groups(
    items: Iterable[T], size: Callable[[T], int], most: Callable[[T], int]
) -> Iterator[list[T]]:
    """Consecutive items. A group ends before the item that would take its size above `most`."""
    group, total = list[T](), 0
    for item in items:
        if group and total + size(item) > most(item):
            yield group
            group, total = [], 0
        group.append(item)
        total += size(item)
    if group:
        yield group


def table_bytes(ids: int, text_bytes: int = 0) -> int:
    return ids * _ID_BYTES + text_bytes * _TEXT_COPIES


def check_count(nodes: int) -> None:
    if nodes > MAX_NODES:
        raise InputError(
            f"input.path: the graph has at least {nodes:,} nodes, and eigencut takes at most "
            f"{MAX_NODES:,}. Check the size that the file declares, or cluster a part of it."
        )


def return_freed_memory() -> None:
    """Arrow and the C library keep what ingest freed, and later stages count on that room."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _mebibytes(size: int) -> str:
    return f"{math.ceil(size / 2**20):,} MiB"


class Context:
    """What the passes that write one graph share."""

    def __init__(
        self, runtime: Runtime, files: Sequence[InputFile], transaction: Transaction
    ) -> None:
        self.runtime, self.transaction = runtime, transaction
        self.budget = Budget(runtime, sum(file.size for file in files))
        self.spill = SpillStore(transaction, self.budget.held_bytes)

    def commit(self, meta: dict[str, Any], manifests: list[Manifest]) -> Entry:
        return_freed_memory()
        if self.runtime.remote:
            self.runtime.run([return_freed_memory] * self.budget.slots)
        return self.transaction.commit(meta, manifests)

    def run(
        self, calls: list[partial[T]], start: float = 0, stop: float = 0, detail: str = ""
    ) -> list[T]:
        """Independent tasks in waves, so that progress shows and their data is freed.

        The list is emptied. Progress goes from `start` to `stop`.
        """
        total, width = len(calls), self.budget.slots * _TASKS_PER_SLOT
        results: list[T] = []
        while calls:
            if detail:
                progress.advance(stop - (stop - start) * len(calls) / total, detail)
            results += self.runtime.run(calls[:width])
            del calls[:width]
        return results
