"""A graph in the store: CSR row pieces, and the ids of its nodes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eigencut.arrow import from_numpy, string_array
from eigencut.blocked.pieces import GraphSource
from eigencut.kernels.csr import Csr, unit_weights
from eigencut.store.entry import Entry
from eigencut.store.transaction import Manifest, Transaction

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class StoredPiece:
    entry: Entry
    index: int
    rows: int
    nnz: int
    weighted: bool

    def load(self) -> Csr:
        group = _group(self.index)
        if f"{group}/weights" in self.entry:
            weights = self.entry.read(f"{group}/weights")
        else:
            weights = np.ones(self.nnz) if self.weighted else unit_weights()
        return Csr(self.entry.read(f"{group}/indptr"), self.entry.read(f"{group}/indices"), weights)


def graph_source(entry: Entry) -> GraphSource:
    weighted = entry.meta["weighted"]
    pieces: list[StoredPiece] = []
    while f"{(group := _group(len(pieces)))}/indptr" in entry:
        rows, nnz = entry.shape(f"{group}/indptr")[0] - 1, entry.shape(f"{group}/indices")[0]
        pieces.append(StoredPiece(entry, len(pieces), rows, nnz, weighted))
    return GraphSource(tuple(pieces), weighted, entry.meta["signed"])


def write_piece(transaction: Transaction, index: int, matrix: Csr) -> Manifest:
    arrays = [("indptr", "row_bound"), ("indices", "entry")]
    if (matrix.weights != 1).any():
        arrays.append(("weights", "entry"))
    return Manifest.total(
        transaction.write(f"{_group(index)}/{name}", getattr(matrix, name), [dimension])
        for name, dimension in arrays
    )


@dataclass(frozen=True)
class StoredIds:
    entry: Entry

    def read(self, start: int = 0, stop: int | None = None) -> pa.Array:
        """The id of each row: int64, or string (large_string beyond 2 GiB of text in all)."""
        if "ids" in self.entry:
            return from_numpy(self.entry.read("ids", start, stop))
        offsets = self.entry.read("id_offsets", start, None if stop is None else stop + 1)
        text = self.entry.read("id_text", offsets[0], offsets[-1])
        is_short = self.entry.shape("id_text")[0] < 2**31
        return string_array((offsets - offsets[0]).astype(np.int32 if is_short else np.int64), text)


def _group(index: int) -> str:
    return f"pieces/{index}"
