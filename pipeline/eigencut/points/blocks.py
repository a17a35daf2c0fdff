"""Points in blocks of rows, which wait between tasks in memory or in the store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from eigencut.store.spill import Segment, SpillStore
from eigencut.workers.runtime import Runtime

T = TypeVar("T")

# Numbers in a sample that the driver holds. It is fixed, so that no result depends on the memory.
SAMPLE_NUMBERS = 2**22
# A task holds its queries in two precisions, a block to search, and the products between them.
_BLOCKS_IN_TASK = 6


def block_bytes(runtime: Runtime) -> int:
    """Half the memory is for the tasks that run at once."""
    share = runtime.spare_memory // (2 * runtime.threads * _BLOCKS_IN_TASK)
    return min(max(share, 2**16), 2**26)


@dataclass(frozen=True)
class Blocks:
    segments: list[Segment]  # of finite float32 or float64 rows
    bounds: np.ndarray  # the first row of each block, and the number of rows
    width: int
    runtime: Runtime
    spill: SpillStore

    @property
    def rows(self) -> int:
        return int(self.bounds[-1])

    @property
    def spans(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.bounds.tolist())]

    def map(self, function: Callable[..., T], *arguments: Sequence[Any]) -> list[T]:
        """A task for each block, which is given the block and its own of each of the arguments."""
        own = zip(self.segments, *arguments, strict=True)
        return self.runtime.run([partial(_on_loaded, function, *values) for values in own])

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Some rows, whose numbers ascend."""
        own = np.split(rows, np.searchsorted(rows, self.bounds[1:-1]))
        local = [numbers - span.start for numbers, span in zip(own, self.spans, strict=True)]
        return np.concatenate(self.map(partial(np.take, axis=0), local))


def draw(rows: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """At most `count` of the rows, ascending."""
    return rows if count >= len(rows) else np.sort(random.choice(rows, count, replace=False))


def _on_loaded(function: Callable[..., T], segment: Segment, *arguments: Any) -> T:
    return function(segment.load(), *arguments)
