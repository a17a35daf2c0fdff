"""A graph before it is opened in blocks: runs of rows that any process can load for itself."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Protocol

import numpy as np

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


def disturbed(source: GraphSource, seed: int) -> GraphSource:
    """Each weight times an exponential variate of mean 1: the Bayesian bootstrap (Rubin, 1981)."""
    firsts = accumulate((piece.rows for piece in source.pieces), initial=0)
    pieces = (_Disturbed(*each, seed) for each in zip(source.pieces, firsts, strict=False))
    return GraphSource(tuple(pieces), True, source.signed)


@dataclass(frozen=True, eq=False)
class _Disturbed:
    piece: Piece
    first: int
    seed: int

    @property
    def rows(self) -> int:
        return self.piece.rows

    @property
    def nnz(self) -> int:
        return self.piece.nnz

    def load(self) -> Csr:
        """The variate is a hash of the two ends, so that both directions get the same."""
        from pandas.util import hash_array

        W = self.piece.load()
        rows = np.repeat(np.arange(self.first, self.first + W.rows), np.diff(W.indptr))
        pairs = np.minimum(rows, W.indices) << 32 | np.maximum(rows, W.indices)
        factors = -np.log(((hash_array(pairs ^ self.seed) >> 12) + 0.5) / 2**52)
        return W._replace(weights=factors * W.weights if W.weights.size else factors)
