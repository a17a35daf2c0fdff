"""What every reader hands to ingest: parts that stream batches of edges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

if TYPE_CHECKING:
    import pyarrow as pa

T_co = TypeVar("T_co", covariant=True)

MAX_NODES = 2**31 - 1
# int64 when every id in the batch is spelt as Python spells that integer, and text otherwise.
# The integer 7 and the text "7" are one node; "007" is another.
Ids: TypeAlias = "np.ndarray | pa.StringArray"


class EdgeBatch(NamedTuple):
    """Entries as the file lists them, with their repeats, self loops and zero weights."""

    source: Ids
    target: Ids
    weight: np.ndarray | None  # finite float64; None throughout an unweighted reading
    counts: dict[str, int] | None = None  # what the reader dropped or filled, by name
    lone: Ids | None = None  # nodes that the file lists here, perhaps without any edge
    times: pa.Array | None = None  # the column of `input.time`, as the file has it


class Stream(Protocol[T_co]):
    """A part of the input for one task. It is cheap to pickle, and can be read again."""

    def batches(self) -> Iterator[T_co]: ...


class LazyPart(partial[Iterator[Any]]):
    """A stream that is a generator function with its arguments."""

    def batches(self) -> Iterator[Any]:
        return self()


Part: TypeAlias = Stream[EdgeBatch]


@dataclass(frozen=True)
class Reading:
    """The outcome of detection: how the input will be read."""

    parts: tuple[Part, ...]
    weighted: bool
    estimated_entries: int  # rough, for sizing the shuffle
    declared_nodes: range | Ids | None = None  # nodes that exist even without an edge
    description: dict[str, Any] = field(default_factory=dict)  # JSON: format, columns, dialect
    warnings: tuple[str, ...] = ()
    may_be_two_sided: bool = False  # nothing says that the two columns share one numbering
    has_unread_text: bool = False  # in columns where a stray quote could swallow rows
