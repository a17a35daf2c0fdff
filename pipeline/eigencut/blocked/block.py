"""The rows that one task works on, and the border at which they meet other blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from eigencut.blocked.pieces import HeldPiece, Piece
from eigencut.kernels import id_sets
from eigencut.kernels.csr import Csr
from eigencut.kernels.id_sets import IdSet
from eigencut.kernels.rows import select_rows, stack_rows
from eigencut.kernels.threads import in_parallel, row_spans

T = TypeVar("T")

NO_NODES = np.empty(0, np.int32)


@dataclass(frozen=True, eq=False)
class Selection:
    """Some rows of a piece. With `columns`, column j is renamed `columns[j]`."""

    piece: Piece
    chosen: slice | np.ndarray
    columns: Any = None

    @property
    def rows(self) -> int:
        chosen = self.chosen
        return len(range(self.piece.rows)[chosen] if isinstance(chosen, slice) else chosen)

    @property
    def nnz(self) -> int:
        """An upper bound."""
        return self.piece.nnz

    def load(self) -> Csr:
        W = self.piece.load()
        if not isinstance(self.chosen, slice):
            return select_rows(W, self.chosen, self.columns)
        W = W.between(*self.chosen.indices(W.rows)[:2])
        return W if self.columns is None else W._replace(indices=self.columns[W.indices])


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive rows, in pieces of which only one need be in memory at a time.

    Columns are numbered within the block: its own rows first, and then its halo, the nodes of
    other blocks that it has an edge to.
    """

    pieces: tuple[Piece, ...]
    rows: int
    index: int = 0
    start: int = 0  # the number of its first row in the whole graph
    halo: np.ndarray = field(default_factory=NO_NODES.copy)  # likewise, ascending
    sent: tuple[np.ndarray, ...] = (NO_NODES,)  # for each block, the rows that lie in its halo

    @classmethod
    def alone(cls, W: Csr) -> "Block":
        return cls((HeldPiece(W),), W.rows)

    @classmethod
    def of(
        cls, pieces: Sequence[Piece], index: int, bounds: tuple[int, ...], resident: bool
    ) -> "Block":
        """From pieces whose columns are numbered over the whole graph.

        The matrix is symmetric, so the block sees in its own rows which of them others need.
        """
        start, rows = bounds[index], bounds[index + 1] - bounds[index]
        block = cls(held(pieces) if resident else tuple(pieces), rows)
        if len(bounds) == 2:
            return block
        halo, sent = id_sets.no_bits(bounds[-1]), id_sets.no_bits(len(bounds) - 1, rows)
        for first, W in block:
            id_sets.mark_border(W.indptr, W.indices, first, np.array(bounds), index, halo, sent)
        columns = _LocalColumns(IdSet.of_bits(halo), start, rows)
        local = tuple(Selection(piece, slice(None), columns) for piece in block.pieces)
        border = id_sets.members(halo), tuple(map(id_sets.members, sent))
        return cls(held(local) if resident else local, rows, index, start, *border)

    @property
    def columns(self) -> int:
        return self.rows + len(self.halo)

    @property
    def nodes(self) -> np.ndarray:
        """The number of each column in the whole graph."""
        own = np.arange(self.start, self.start + self.rows, dtype=np.int32)
        return np.concatenate([own, self.halo])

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

    def matrix(self) -> Csr:
        return held(self.pieces)[0].load()

    def selections(self, rows: np.ndarray, columns: np.ndarray) -> tuple[Selection, ...]:
        """These rows, with columns renamed. Of several pieces, they must be ascending."""
        if len(self.pieces) == 1:
            return (Selection(self.pieces[0], rows, columns),)
        firsts = np.cumsum([0, *(piece.rows for piece in self.pieces)])
        shares = zip(
            self.pieces, firsts, np.split(rows, rows.searchsorted(firsts[1:])), strict=False
        )
        return tuple(
            Selection(piece, own - first, columns) for piece, first, own in shares if len(own)
        )

    def lengths(self) -> np.ndarray:
        """The number of neighbours of each row."""
        return np.concatenate([np.empty(0, np.int64), *(np.diff(W.indptr) for _, W in self)])

    def waiting(self, turn: int) -> np.ndarray:
        """The rows that must not move in this turn, as their neighbours in other blocks may.

        Each row may move in one of the turns 2t and 2t + 1. The two sides of a border alternate.
        If most rows lie on a border, that would leave whole blocks idle, so the turn is random.
        """
        is_border, waits = np.zeros((2, self.rows), bool)
        for other in np.roll(np.arange(len(self.sent)), turn // 2).tolist():
            is_border[self.sent[other]] = True
            waits[self.sent[other]] = (self.index < other) ^ (self.index + other + turn) % 2
        if 2 * np.count_nonzero(is_border) <= self.rows:
            return waits
        coin = np.random.default_rng([turn // 2, self.start]).integers(
            2, size=self.rows, dtype=bool
        )
        return is_border & (coin ^ bool(turn % 2))

    def __sizeof__(self) -> int:
        # Dask's scheduler sends a task to the worker with most of its data, as measured here.
        return sum(p.matrix.nbytes for p in self.pieces if isinstance(p, HeldPiece))


@dataclass(frozen=True, eq=False)
class _LocalColumns:
    halo: IdSet
    start: int
    rows: int

    def __getitem__(self, columns: np.ndarray) -> np.ndarray:
        return id_sets.local_numbers(columns, *self.halo, self.start, self.rows)


def held(pieces: Sequence[Piece]) -> tuple[HeldPiece]:
    """The pieces as one in memory. Each is freed as soon as it is copied."""
    if len(pieces) == 1:
        return (HeldPiece(pieces[0].load()),)
    return (HeldPiece(stack_rows((p.load() for p in pieces), sum(p.nnz for p in pieces))),)
