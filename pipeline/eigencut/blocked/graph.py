"""A weight matrix in row blocks, held in the workers' memory or streamed from its pieces."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import dask.array as da
import numpy as np
from dask.delayed import Delayed

from eigencut.blocked.layout import Layout, PerBlock, task
from eigencut.blocked.pieces import GraphSource, HeldPiece, Piece
from eigencut.kernels import rows as row_kernels
from eigencut.kernels.csr import Csr
from eigencut.kernels.threads import in_parallel, row_spans
from eigencut.workers.runtime import Runtime

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Selection:
    """Some rows of consecutive pieces. With `columns`, column j is renamed `columns[j]`."""

    pieces: tuple["Piece | Selection", ...]
    rows: slice | np.ndarray
    columns: np.ndarray | None = None

    def load(self) -> Csr:
        W = row_kernels.stack_rows([piece.load() for piece in self.pieces])
        if isinstance(self.rows, slice):
            W = W.between(*self.rows.indices(W.rows)[:2])
            if self.columns is not None:
                W = W._replace(indices=self.columns[W.indices])
            return W
        return row_kernels.select_rows(W, self.rows, self.columns)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Block:
    """The rows that one task works on. Only one piece need be in memory at a time."""

    start: int
    rows: int
    pieces: tuple[Piece | Selection, ...]

    def __iter__(self) -> Iterator[tuple[int, Csr]]:
        """Each piece, with the number of its first row within the block."""
        first = 0
        for piece in self.pieces:
            W = piece.load()
            yield first, W
            first += W.rows

    def in_parallel(self, function: Callable[[int, Csr], T]) -> list[T]:
        """`function(first row within the block, rows)` for runs of rows, on threads."""
        results: list[T] = []
        for first, W in self:
            runs = [(first + s.start, W.between(s.start, s.stop)) for s in row_spans(W.indptr)]
            results += in_parallel(lambda run: function(*run), runs)
        return results

    def __sizeof__(self) -> int:
        # Dask's scheduler moves tasks to the bulk of their data, and reads the bulk here.
        return sum(p.matrix.nbytes for p in self.pieces if isinstance(p, HeldPiece))

    def held(self) -> "Block":
        return replace(self, pieces=tuple(HeldPiece(W) for _, W in self))


@dataclass(frozen=True, eq=False)
class BlockedGraph:
    layout: Layout
    blocks: PerBlock  # of Block, with columns numbered over the whole graph
    nnz: int
    signed: bool
    resident: bool

    @property
    def nodes(self) -> int:
        return self.layout.rows

    @property
    def runtime(self) -> Runtime:
        return self.layout.runtime

    def degrees(self) -> da.Array:
        """Sums of absolute weights."""
        return self.layout.map(_degrees, self.blocks, dtype=np.float64)

    def whole(self) -> Delayed:
        """All rows as one `Csr`, on one worker. The caller has checked that they fit."""
        return task(_whole, list(self.blocks))


def open_graph(
    source: GraphSource,
    runtime: Runtime,
    blocks: int | Sequence[int] = 1,
    order: np.ndarray | None = None,
    resident: bool = True,
) -> BlockedGraph:
    """Cut a graph into `blocks` of about equal entries, or at the given bounds.

    `order` lists the nodes to keep, in their new order, and must not split a component.
    """
    bounds = _balanced(source, blocks, order) if isinstance(blocks, int) else tuple(blocks)
    layout = Layout(runtime, bounds)
    columns = None
    if order is not None:
        columns = np.full(source.nodes, -1, np.int32)
        columns[order] = np.arange(len(order), dtype=np.int32)
    plans = PerBlock(
        Block(start, stop - start, tuple(_selections(source, start, stop, order, columns)))
        for start, stop in pairwise(bounds)
    )
    loaded = runtime.persist(*layout.tasks(_prepare, plans, resident))
    return BlockedGraph(layout, PerBlock(loaded), source.nnz, source.signed, resident)


def _balanced(source: GraphSource, blocks: int, order: np.ndarray | None) -> tuple[int, ...]:
    if order is not None and not _is_ascending(order):
        return tuple(len(order) * block // blocks for block in range(blocks + 1))
    rows = np.cumsum([0] + [piece.rows for piece in source.pieces])
    work = rows + np.cumsum([0] + [piece.nnz for piece in source.pieces])
    cuts = np.interp(np.linspace(0, work[-1], blocks + 1), work, rows).round().astype(int)
    return tuple((cuts if order is None else np.searchsorted(order, cuts)).tolist())


def _is_ascending(order: np.ndarray) -> bool:
    return bool(np.all(order[1:] > order[:-1]))


def _selections(
    source: GraphSource, start: int, stop: int, order: np.ndarray | None, columns: np.ndarray | None
) -> Iterator[Selection]:
    if order is not None and not _is_ascending(order[start:stop]):
        yield Selection(source.pieces, order[start:stop], columns)
        return
    first = 0
    for piece in source.pieces:
        last = first + piece.rows
        if order is None and max(start, first) < min(stop, last):
            yield Selection((piece,), slice(max(start - first, 0), min(stop, last) - first))
        elif order is not None:
            rows = order[start:stop][slice(*np.searchsorted(order[start:stop], [first, last]))]
            if len(rows):
                yield Selection((piece,), rows - first, columns)
        first = last


def _prepare(block: Block, resident: bool) -> Block:
    return block.held() if resident else block


def _degrees(block: Block) -> np.ndarray:
    return np.concatenate([np.empty(0), *(row_kernels.absolute_degrees(W) for _, W in block)])


def _whole(blocks: list[Block]) -> Csr:
    return row_kernels.stack_rows([W for block in blocks for _, W in block])
