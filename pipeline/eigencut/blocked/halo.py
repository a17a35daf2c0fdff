"""Giving each block the values of the nodes that it touches in other blocks."""

from dataclasses import dataclass

import numpy as np

from eigencut.blocked.arguments import Inline, PerBlock
from eigencut.blocked.block import Block
from eigencut.blocked.exchange import exchange, is_relayed
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.kernels import tall

# If a halo has this share of another block, it fetches the whole. That saves a task and a copy.
_MOST = 0.6


@dataclass(frozen=True, eq=False)
class Halo:
    layout: Layout
    blocks: PerBlock
    sent: np.ndarray  # sent[i, j]: how many rows of block i lie in the halo of block j

    @property
    def rows(self) -> int:
        return int(self.sent.sum())

    @property
    def largest(self) -> int:
        return int(self.sent.sum(axis=0).max())

    def received(self, X: NodeArray) -> PerBlock:
        """For each block, the rows of X for its halo. X should be kept, and not lazy."""
        return self._assembled(X, False)

    def extended(self, X: NodeArray) -> NodeArray | PerBlock:
        """For each block, a value for each of its columns: its own, and then its halo's."""
        return self._assembled(X, True) if self.rows else X

    def _assembled(self, X: NodeArray, with_own: bool) -> PerBlock:
        layout = self.layout
        # Of a `PerBlock`, only vectors of labels or the like are exchanged.
        sizes = self.sent * (4 if isinstance(X, PerBlock) else X.nbytes // max(layout.rows, 1))
        is_whole = (self.sent > _MOST * np.array(layout.sizes)[:, None]) & (not is_relayed(sizes))
        parcels = exchange(layout, _halo_rows, [self.blocks, X], sizes * ~is_whole)
        parts = layout.parts(X)
        for i, j in np.argwhere(is_whole).tolist():
            parcels[j][i] = parts[i]
        return PerBlock(
            Inline(_assemble, self.blocks, X, own, layout.bounds, with_own) for own in parcels
        )


def _halo_rows(receiver: int, block: Block, X: np.ndarray) -> np.ndarray:
    return tall.take(X, block.sent[receiver])


def _assemble(
    block: Block,
    X: np.ndarray,
    parcels: list[np.ndarray | None],
    bounds: tuple[int, ...],
    with_own: bool,
) -> np.ndarray:
    halo, first = block.halo, len(X) * with_own
    out = tall.rows_like(X, first + len(halo))
    out[:first] = X[:first]
    cuts = halo.searchsorted(np.array(bounds, halo.dtype)).tolist()
    for parcel, start, low, high in zip(parcels, bounds, cuts, cuts[1:], strict=False):
        if parcel is None:
            continue
        if len(parcel) == high - low:
            out[first + low : first + high] = parcel
        else:
            tall.take(parcel, halo[low:high] - start, out[first + low : first + high])
    return out
