"""What every reader hands to ingest, and the checks on shapes and settings that they share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.files import InputFile
from eigencut.readers.messages import IF_POINTS, IF_TWO_SIDED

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
    """A share of the input that one task reads by itself. It pickles small and can be reread."""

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


def check_shape(
    file: InputFile, shape: tuple[int, ...], bipartite: bool, remedy: str = ""
) -> tuple[int, int]:
    """The rows and columns of a matrix, which are the same nodes unless it is bipartite."""
    if len(shape) != 2 or (shape[0] != shape[1] and not bipartite):
        size = " x ".join(map(str, shape)) or "a single value"
        hints = [IF_POINTS, IF_TWO_SIDED] if len(shape) == 2 else []
        remedies = ". ".join([*hints, remedy or "Save anything else as an edge list"])
        raise InputError(
            f"{file.place}: the matrix is {size}, not square. An adjacency matrix has a row and a "
            f"column for each node. {remedies}"
        )
    check_node_count(sum(shape) if bipartite else shape[0], file)
    return shape[0], shape[1]


def complex_error(file: InputFile) -> InputError:
    return InputError(
        f"{file.place}: the matrix is complex, and edge weights must be real. "
        "Save its real part or its magnitudes"
    )


def uses_values(file: InputFile, settings: Input, has_sides: bool = False) -> bool:
    """Whether entries are weights. Settings that only suit a table of edges are refused."""
    if settings.weight is not None and not settings.ignores_weights:
        raise InputError(
            f"{file.place} has no columns for input.weight to name. Leave it out, or set it to none"
        )
    check_no_endpoint_settings(file, settings, has_sides)
    return settings.weight is None


def check_no_endpoint_settings(file: InputFile, settings: Input, has_sides: bool = False) -> None:
    """`has_sides` says that the format can be read as bipartite."""
    if settings.source is not None or settings.target is not None:
        raise InputError(
            f"{file.place} is not an edge list, so input.source and input.target do not apply. "
            "Leave them out"
        )
    if settings.bipartite and not has_sides:
        raise InputError(
            f"{file.place} has one set of nodes, so input.bipartite does not apply. Leave it out"
        )


def stored_entries(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, bipartite: bool
) -> np.ndarray:
    """Where a dense matrix has entries: not at zeros, nor at blanks on the diagonal."""
    return np.flatnonzero((values != 0) & (np.isfinite(values) | (rows != columns) | bipartite))


def check_node_count(nodes: int, file: InputFile) -> None:
    """Refuse a declared size before anything is allocated for it."""
    if nodes > MAX_NODES:
        raise InputError(
            f"{file.place} declares {nodes:,} nodes, and the limit is {MAX_NODES:,}. "
            "Check its header"
        )
    if nodes > max(10**7, 20 * file.size):
        raise InputError(
            f"{file.place} declares {nodes:,} nodes in only {file.size:,} bytes, so nearly all "
            "would be isolated. Check its header, or give the edges as an edge list"
        )
