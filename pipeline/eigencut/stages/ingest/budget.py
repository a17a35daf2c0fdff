"""How ingest divides the memory of a process, and runs its tasks in waves.

Half goes to the tasks that run at once, and a quarter to edges that wait between tasks.
"""

from __future__ import annotations

import ctypes
import math
import sys
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from eigencut import progress
from eigencut.blocked.pieces import PIECE_ENTRIES
from eigencut.errors import InputError, ResourceError
from eigencut.workers.runtime import PROCESS_BYTES, Runtime

MAX_NODES = 2**31 - 1

# Peaks while ids are merged and sorted: for each id, and for each byte of a text id.
_ID_BYTES, _TEXT_COPIES = 80, 4
# Peak of a task that sorts and merges, for each entry of its piece.
_PIECE_ENTRY_BYTES = 64
# Peak of a task that hashes or scatters a run, for each byte of its parsed edges.
_RUN_COPIES = 6
_LEAST_TASK_BYTES = 2**16
T = TypeVar("T")
_TASKS_PER_SLOT = 8  # In one wave: enough to hide the wait at its end.


@dataclass(frozen=True)
class Budget:
    memory: int  # bytes that one process may use
    spare: int  # those of them that are left for data
    threads: int  # tasks at once in one process
    slots: int  # tasks at once in all processes
    is_distributed: bool
    input_bytes: int

    remedy: str = Runtime.memory_remedy  # how to get more, which depends on whose limit it is

    @classmethod
    def of(cls, runtime: Runtime, input_bytes: int) -> Budget:
        is_distributed = runtime.processes > 1 or runtime.remote
        slots = runtime.processes * runtime.threads
        budget = cls(
            runtime.memory,
            runtime.spare_memory,
            runtime.threads,
            slots,
            is_distributed,
            input_bytes,
            remedy=runtime.memory_remedy,
        )
        budget.check_fits(0, "reading a graph")
        return budget

    @property
    def task_bytes(self) -> int:
        return self.spare // 2 // self.threads

    @property
    def held_bytes(self) -> int:
        """Edges that may wait in memory. On a cluster all go through the store."""
        return 0 if self.is_distributed else self.spare // 4

    @property
    def run_bytes(self) -> int:
        """Most parsed edges that one task gathers before it encodes them."""
        return min(self.task_bytes // _RUN_COPIES, 2**28)

    @property
    def integer_run_bytes(self) -> int:
        """Short runs reuse memory that is warm. But every piece reads from every run."""
        return min(max(self.input_bytes // 16, 2**25), self.run_bytes)

    @property
    def piece_entries(self) -> int:
        return min(self.task_bytes // _PIECE_ENTRY_BYTES, PIECE_ENTRIES)

    @property
    def part_bytes(self) -> int:
        """Parts that keep every slot equally busy, each about one run long."""
        # Text grows by up to a half as it is parsed, and an overflow would make a second run.
        parts = self.slots * max(math.ceil(1.5 * self.input_bytes / self.run_bytes / self.slots), 1)
        return max(math.ceil(self.input_bytes / parts), min(self.run_bytes, 2**20))

    def check_fits(self, size: int, work: str) -> None:
        needed = size + 2 * self.threads * _LEAST_TASK_BYTES
        if needed > self.spare:
            raise ResourceError(
                f"{work} needs {_mebibytes(PROCESS_BYTES + needed)} of memory, and the limit is "
                f"{_mebibytes(self.memory)}. {self.remedy}, or use a larger machine."
            )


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


@dataclass(frozen=True)
class Waves:
    """Independent tasks, a few at a time, so that progress shows and their data is freed."""

    runtime: Runtime

    def run(
        self, calls: list[partial[T]], start: float = 0, stop: float = 0, detail: str = ""
    ) -> list[T]:
        """Empties the list. Progress goes from `start` to `stop`."""
        total, width = len(calls), self.runtime.processes * self.runtime.threads * _TASKS_PER_SLOT
        results: list[T] = []
        while calls:
            if detail:
                progress.advance(stop - (stop - start) * len(calls) / total, detail)
            results += self.runtime.run(calls[:width])
            del calls[:width]
        return results
