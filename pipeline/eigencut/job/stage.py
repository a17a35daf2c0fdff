"""What every stage has: a record of its output, the inputs of its cache key, and a computation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import numpy as np

from eigencut.job.output import Output

if TYPE_CHECKING:
    from eigencut.blocked.layout import NodeArray
    from eigencut.job.subgraph import Subgraph

CHECKPOINT = "checkpoint"  # the kind of entry that holds an unfinished solve


@dataclass(eq=False)
class InputOrder:
    """The column of values that are in a subgraph's blocks, for a job without a store."""

    subgraph: Subgraph
    values: NodeArray

    @cached_property
    def whole(self) -> np.ndarray:
        return self.subgraph.to_input(self.values)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.whole[start:stop]


R = TypeVar("R", bound=Output)


class Stage(Generic[R]):
    """One step, bound to what it reads.

    A stage imports the mathematics only to compute, so that a cached run stays quick.
    """

    kind: ClassVar[str]  # the store files its entries under this
    record: type[R]
    version: ClassVar[int] = 1  # raise it whenever the output changes for the same inputs

    @property
    def name(self) -> str:
        return self.kind

    @property
    def subgraph(self) -> Subgraph:
        """In whose blocks the output has its values for each node."""
        raise NotImplementedError

    def inputs(self) -> Any:
        """All that the output depends on, or None if it is not cached."""
        return None

    def compute(self, key: str) -> R:
        raise NotImplementedError

    def is_current(self, meta: dict[str, Any]) -> bool:
        """It may turn down an entry that has the right key."""
        return True

    def also_for(self, output: R) -> Any:
        """Other inputs, for which the output is known to be the same. It is filed under both."""
        return None
