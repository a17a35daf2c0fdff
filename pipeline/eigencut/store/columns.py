"""Values for each node of the input, of which any process can read a stretch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from eigencut.store.entry import Entry
from eigencut.store.spill import Segment, SpillStore
from eigencut.store.transaction import Manifest, Transaction

# The rows that one task reads or writes, where it needs no graph.
PART_ROWS = 2**19
_CHUNKS = 8  # that one task writes
_DIMENSIONS = {"id_offsets": "id_bound", "id_text": "id_byte"}


class Column(Protocol):
    def read(self, start: int, stop: int) -> Any: ...


@dataclass(frozen=True)
class StoredColumn:
    entry: Entry
    name: str

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.entry.read(self.name, start, stop)


@dataclass(frozen=True, eq=False)
class HeldColumn:
    values: Any

    def read(self, start: int, stop: int) -> Any:
        return self.values[start:stop]


@dataclass(frozen=True, eq=False)
class SpilledColumn:
    segments: Sequence[Segment]
    starts: np.ndarray  # the first row of each segment, and the number of rows

    @classmethod
    def put(cls, spill: SpillStore, values: np.ndarray) -> "SpilledColumn":
        cuts = [0, *range(PART_ROWS, len(values), PART_ROWS), len(values)]
        return cls(spill.put_slices("columns", values, cuts), np.array(cuts))

    def covering(self, start: int, stop: int) -> range:
        """The numbers of the segments that hold these rows. There is at least one."""
        first, last = self.starts[1:-1].searchsorted([start, max(stop - 1, start)], "right")
        return range(first, last + 1)

    def read(self, start: int, stop: int) -> np.ndarray:
        numbers = self.covering(start, stop)
        values = np.concatenate([self.segments[number].load() for number in numbers])
        return values[start - self.starts[numbers.start] :][: stop - start]


def parts(rows: int) -> list[tuple[int, int]]:
    return [(start, min(start + PART_ROWS, rows)) for start in range(0, rows, PART_ROWS)]


def column_writers(
    transaction: Transaction,
    name: str,
    length: int,
    dtype: Any,
    read: Callable[[int, int], np.ndarray],
) -> list[partial[Manifest]]:
    """Declare an array of one dimension. The calls fill it from `read`, and run anywhere."""
    # Equal chunks, because Zarr pads the last one to the size of the others.
    chunks = -(-length * np.dtype(dtype).itemsize // (8 * PART_ROWS))
    rows = -(-length // chunks) if chunks else 1
    dimension = _DIMENSIONS.get(name, "node")
    created = transaction.create(name, (length,), dtype, rows, dimensions=[dimension])
    write = partial(_write, transaction, name, created, read)
    starts = range(0, max(length, 1), _CHUNKS * rows)
    return [partial(write, start, min(start + starts.step, length)) for start in starts]


def _write(
    transaction: Transaction, name: str, created: Manifest, read: Any, start: int, stop: int
) -> Manifest:
    return Manifest.total([created, transaction.write_rows(name, start, read(start, stop))])
