"""A weight matrix in row blocks, held in the workers' memory or streamed from its pieces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import getitem
from typing import Any

import numpy as np

from eigencut.blocked.arguments import Inline, PerBlock
from eigencut.blocked.block import NO_NODES, Block, Selection, held
from eigencut.blocked.exchange import Halo, deliver
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.blocked.pieces import GraphSource, HeldPiece
from eigencut.kernels import rows as row_kernels
from eigencut.kernels.csr import Csr
from eigencut.kernels.tall import take
from eigencut.workers.runtime import Runtime


@dataclass(frozen=True, eq=False)
class BlockedGraph:
    layout: Layout
    blocks: PerBlock  # of Block
    halo: Halo
    nnz: int
    signed: bool
    resident: bool

    @classmethod
    def of(
        cls, layout: Layout, blocks: PerBlock, signed: bool, resident: bool = True, nnz: int = 0
    ) -> "BlockedGraph":
        """From persisted blocks. Streamed ones are read to count entries, without `nnz`."""
        entries, sent = zip(*layout.each(_counts, blocks, not nnz), strict=True)
        halo = Halo(layout, blocks, np.array(sent))
        return cls(layout, blocks, halo, nnz or sum(entries), signed, resident)

    @property
    def nodes(self) -> int:
        return self.layout.rows

    @property
    def runtime(self) -> Runtime:
        return self.layout.runtime

    def degrees(self) -> NodeArray:
        """Sums of absolute weights."""
        return self.layout.keep(self.layout.map(_degrees, self.blocks, dtype=np.float64))

    def whole(self) -> Inline:
        """All rows as one `Csr`, for a single task. The caller has checked that they fit."""
        return Inline(_whole, list(self.blocks))

    def selected(self, rows: PerBlock) -> "BlockedGraph":
        """Each block keeps its `rows`, in that order. They must not split a component.

        Streamed blocks keep their order too.
        """
        before = self.layout
        layout = Layout.of_sizes(self.runtime, before.each(len, rows))
        numbers = before.keep(before.map(_numbers, rows, before.sizes, layout.starts, dtype="i4"))
        arguments = self.blocks, rows, self.halo.extended(numbers), layout.bounds, self.resident
        return BlockedGraph.of(
            layout, layout.hold(_selected, *arguments), self.signed, self.resident
        )

    def within(self, labels: NodeArray) -> "BlockedGraph":
        """Only the edges between nodes that agree in `labels`."""
        arguments = self.blocks, self.halo.extended(labels), self.layout.bounds, self.resident
        blocks = self.layout.hold(_within, *arguments)
        return BlockedGraph.of(self.layout, blocks, self.signed, self.resident)


def open_graph(
    source: GraphSource, runtime: Runtime, blocks: int | Sequence[int] = 1, resident: bool = True
) -> BlockedGraph:
    """Cut a graph into `blocks` of about equal entries, or at the given bounds."""
    layout = Layout(
        runtime, _balanced(source, blocks) if isinstance(blocks, int) else tuple(blocks)
    )
    pieces = PerBlock(tuple(_selections(source, *rows)) for rows in pairwise(layout.bounds))
    loaded = layout.hold(_opened, pieces, layout.numbers, layout.bounds, resident)
    return BlockedGraph.of(layout, loaded, source.signed, resident, source.nnz)


def _opened(*arguments: Any) -> Block:
    return Block.of(*arguments)


def _balanced(source: GraphSource, blocks: int) -> tuple[int, ...]:
    rows = np.cumsum([0] + [piece.rows for piece in source.pieces])
    work = rows + np.cumsum([0] + [piece.nnz for piece in source.pieces])
    cuts = np.interp(np.linspace(0, work[-1], blocks + 1), work, rows)
    return tuple(cuts.round().astype(int).tolist())


def _selections(source: GraphSource, start: int, stop: int) -> Iterator[Selection]:
    first = 0
    for piece in source.pieces:
        last = first + piece.rows
        if max(start, first) < min(stop, last):
            yield Selection(piece, slice(max(start - first, 0), min(stop, last) - first))
        first = last


def _counts(block: Block, count_entries: bool) -> tuple[int, list[int]]:
    return sum(W.nnz for _, W in block) if count_entries else 0, list(map(len, block.sent))


def _degrees(block: Block) -> np.ndarray:
    return np.concatenate([np.empty(0), *(row_kernels.absolute_degrees(W) for _, W in block)])


def _whole(blocks: list[Block]) -> Csr:
    if len(blocks) == 1:
        return blocks[0].matrix()
    pieces = [Selection(HeldPiece(b.matrix()), slice(None), b.nodes) for b in blocks]
    return held(pieces)[0].matrix


def _numbers(rows: np.ndarray, count: int, start: int) -> np.ndarray:
    numbers = np.full(count, -1, np.int32)
    numbers[rows] = np.arange(start, start + len(rows), dtype=np.int32)
    return numbers


def _selected(
    block: Block, rows: np.ndarray, numbers: np.ndarray, bounds: tuple[int, ...], resident: bool
) -> Block:
    return Block.of(block.selections(rows, numbers), block.index, bounds, resident)


@dataclass(frozen=True, eq=False)
class _Within:
    """The entries of a piece whose two ends agree in `labels`."""

    piece: Any
    first: int
    labels: np.ndarray
    names: np.ndarray  # of the columns; empty if they stay

    @property
    def rows(self) -> int:
        return int(self.piece.rows)

    @property
    def nnz(self) -> int:
        return int(self.piece.nnz)

    def load(self) -> Csr:
        W = row_kernels.entries_within(self.piece.load(), self.first, self.labels)
        return W._replace(indices=self.names[W.indices]) if self.names.size else W


def _within(block: Block, labels: np.ndarray, bounds: tuple[int, ...], resident: bool) -> Block:
    firsts = np.cumsum([0, *(piece.rows for piece in block.pieces)]).tolist()
    names = block.nodes if len(bounds) > 2 else NO_NODES
    pieces = [
        _Within(p, first, labels, names) for p, first in zip(block.pieces, firsts, strict=False)
    ]
    return Block.of(pieces, block.index, bounds, resident)


def redistributed(
    graph: BlockedGraph, numbers: NodeArray, layout: Layout, arrays: list[NodeArray]
) -> tuple[BlockedGraph, list[NodeArray]]:
    """The graph and the arrays in another layout, in which node i has the number `numbers[i]`.

    What one block sends to another must keep its order there, and follow that of earlier blocks.
    """
    before, arguments = graph.layout, (graph.blocks, graph.halo.extended(numbers), layout.bounds)
    received = deliver(before, before.hold(_messages, *arguments, arrays))
    arrived = layout.hold(_received, received, layout.numbers, layout.bounds)
    blocks = BlockedGraph.of(layout, layout.hold(getitem, arrived, 0), graph.signed, nnz=graph.nnz)
    return blocks, [layout.array(arrived.item(i), X.dtype) for i, X in enumerate(arrays, 1)]


def _messages(
    block: Block, numbers: np.ndarray, bounds: tuple[int, ...], arrays: list[np.ndarray]
) -> list[tuple[Any, ...]]:
    owner = np.searchsorted(np.array(bounds[1:], np.int32), numbers[: block.rows], "right")
    shares = (np.flatnonzero(owner == to).astype(np.int32) for to in range(len(bounds) - 1))
    return [
        (held(block.selections(rows, numbers))[0], *(take(X, rows) for X in arrays))
        for rows in shares
    ]


def _received(messages: list[tuple], index: int, bounds: tuple[int, ...]) -> tuple[Any, ...]:
    pieces, *arrays = zip(*messages, strict=True)
    return Block.of(pieces, index, bounds, True), *map(np.concatenate, arrays)
