"""A graph before it is opened in blocks: runs of rows that any process can load for itself."""

from dataclasses import dataclass
from typing import Protocol

from eigencut.kernels.csr import Csr

# The most that a stored piece has, unless one row is longer.
PIECE_ENTRIES = 2**21


class Piece(Protocol):
    """Consecutive rows of the weight matrix, with columns numbered over the whole graph."""

    @property
    def rows(self) -> int: ...

    @property
    def nnz(self) -> int: ...

    def load(self) -> Csr: ...


@dataclass(frozen=True, eq=False)
class HeldPiece:
    """A piece that is in memory already."""

    matrix: Csr

    @property
    def rows(self) -> int:
        return self.matrix.rows

    @property
    def nnz(self) -> int:
        return self.matrix.nnz

    def load(self) -> Csr:
        return self.matrix


@dataclass(frozen=True, eq=False)
class GraphSource:
    """All pieces of a symmetric weight matrix with a zero diagonal, top to bottom."""

    pieces: tuple[Piece, ...]
    weighted: bool  # False: every piece has empty weights. True: every piece has them all.
    signed: bool

    @property
    def nodes(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    @property
    def nnz(self) -> int:
        return sum(piece.nnz for piece in self.pieces)
