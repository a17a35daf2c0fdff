"""A graph in the store: CSR row pieces, and the ids of its nodes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eigencut.blocked.pieces import GraphSource
from eigencut.kernels.csr import Csr, unit_weights
from eigencut.store.draft import Draft, Receipt
from eigencut.store.entry import Entry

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


def open_graph(entry: Entry) -> GraphSource:
    weighted = entry.meta["weighted"]
    pieces: list[StoredPiece] = []
    while f"{(group := _group(len(pieces)))}/indptr" in entry:
        rows, nnz = entry.shape(f"{group}/indptr")[0] - 1, entry.shape(f"{group}/indices")[0]
        pieces.append(StoredPiece(entry, len(pieces), rows, nnz, weighted))
    return GraphSource(tuple(pieces), weighted, entry.meta["signed"])


def write_piece(draft: Draft, index: int, matrix: Csr) -> Receipt:
    arrays = {"indptr": matrix.indptr, "indices": matrix.indices}
    if (matrix.weights != 1).any():
        arrays["weights"] = matrix.weights
    return Receipt.total(draft.write(f"{_group(index)}/{name}", arrays[name]) for name in arrays)


def node_ids(entry: Entry) -> pa.Array:
    """The id of each row: int64, or string (large_string beyond 2 GiB of text)."""
    import pyarrow as pa

    if "ids" in entry:
        ids = entry.read("ids")
        # Not pa.array, which imports pandas.
        return pa.Array.from_buffers(pa.int64(), len(ids), [None, pa.py_buffer(ids)])
    offsets, text = entry.read("id_offsets"), entry.read("id_text")
    kind = pa.large_string()
    if len(text) < 2**31:
        kind, offsets = pa.string(), offsets.astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    return pa.Array.from_buffers(kind, len(offsets) - 1, buffers)


def write_node_ids(draft: Draft, ids: np.ndarray | pa.Array) -> Receipt:
    if isinstance(ids, np.ndarray):
        return draft.write("ids", ids)
    offsets, text = text_buffers(ids)
    return Receipt.total([draft.write("id_offsets", offsets), draft.write("id_text", text)])


def text_buffers(strings: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """int64 offsets that start at 0, and the UTF-8 bytes that they cut."""
    import pyarrow as pa

    strings = strings.cast(pa.large_string())
    _, offset_buffer, text_buffer = strings.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(strings) + 1, 8 * strings.offset)
    text = np.frombuffer(text_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    return offsets - offsets[0], text


def _group(index: int) -> str:
    return f"pieces/{index}"
