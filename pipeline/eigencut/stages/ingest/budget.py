"""How ingest divides the memory of a process.

Half goes to the tasks that run at once and a quarter to edges that wait between tasks. The table
of nodes takes what it needs, and squeezes the rest if that is more than the last quarter.
"""

from __future__ import annotations

import ctypes
import math
import sys
from dataclasses import dataclass, replace

from eigencut.blocked.pieces import PIECE_ENTRIES
from eigencut.errors import InputError, ResourceError
from eigencut.workers.runtime import PROCESS_BYTES, Runtime

MAX_NODES = 2**31 - 1

# Peaks while the table is merged and sorted: for each node, and for each byte of a text id.
_NODE_BYTES = 48
_TEXT_COPIES = 4
_HASH_BYTES = 64  # more for each node, if ids are text
# Peak of a task that sorts and merges, for each entry of its piece.
_PIECE_ENTRY_BYTES = 64
# Peak of a task that hashes or scatters a run, for each byte of its parsed edges.
_RUN_COPIES = 6
_LEAST_TASK_BYTES = 2**16


@dataclass(frozen=True)
class Budget:
    memory: int  # bytes that one process may use
    spare: int  # those of them that are left for data
    threads: int  # tasks at once in one process
    slots: int  # tasks at once in all processes
    is_distributed: bool
    input_bytes: int
    table_bytes: int = 0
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
        budget._check_fits(0, "reading a graph")
        return budget

    @property
    def task_bytes(self) -> int:
        return min(self.spare // 2, self.spare - self.table_bytes) // self.threads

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
        """Short runs reuse memory that is warm. Each costs a pass over the table of nodes,
        which is cheap for integers alone.
        """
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

    def with_nodes(self, nodes: int, text_bytes: int = 0) -> Budget:
        """The budget that is left beside a table of nodes, which is refused if it cannot fit."""
        if nodes > MAX_NODES:
            raise InputError(
                f"input.path: the graph has at least {nodes:,} nodes, and eigencut takes at most "
                f"{MAX_NODES:,}. Check the size that the file declares, or cluster a part of it."
            )
        table_bytes = nodes * _NODE_BYTES
        if text_bytes:
            table_bytes += nodes * _HASH_BYTES + text_bytes * _TEXT_COPIES
        self._check_fits(table_bytes, f"numbering {nodes:,} nodes or more")
        return replace(self, table_bytes=table_bytes)

    def _check_fits(self, table_bytes: int, work: str) -> None:
        needed = table_bytes + 2 * self.threads * _LEAST_TASK_BYTES
        if needed > self.spare:
            raise ResourceError(
                f"{work} needs {_mebibytes(PROCESS_BYTES + needed)} of memory, and the limit is "
                f"{_mebibytes(self.memory)}. {self.remedy}, or use a larger machine."
            )


def return_freed_memory() -> None:
    """Arrow and the C library keep what ingest freed, and later stages count on that room."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _mebibytes(size: int) -> str:
    return f"{math.ceil(size / 2**20):,} MiB"
