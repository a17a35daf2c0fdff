"""Moving rows between blocks."""

import numpy as np

from eigencut.blocked.block import Block, held
from eigencut.blocked.exchange import deliver
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.blocked.pieces import HeldPiece
from eigencut.kernels.csr import Csr


def moved(
    graph: BlockedGraph, numbers: NodeArray, layout: Layout
) -> tuple[BlockedGraph, NodeArray]:
    """The graph in another layout, in which node i has the number `numbers[i]`, and the inverse.

    What one block sends to another must keep its order there, and follow that of earlier blocks.
    """
    before, arguments = graph.layout, (graph.blocks, graph.halo.extended(numbers), layout.bounds)
    parcels = before.hold(_parcels, *arguments)
    received = deliver(before, parcels, np.array(before.each(_sizes, parcels)))
    placed = layout.hold(_received, received, layout.numbers, layout.bounds)
    blocks = BlockedGraph.of(layout, layout.hold(_first, placed), graph.signed, nnz=graph.nnz)
    return blocks, layout.array(placed.item(1), np.int32)


def _parcels(
    block: Block, numbers: np.ndarray, bounds: tuple[int, ...]
) -> list[tuple[Csr, np.ndarray]]:
    owner = np.searchsorted(np.array(bounds[1:], np.int32), numbers[: block.rows], "right")
    shares = (np.flatnonzero(owner == to).astype(np.int32) for to in range(len(bounds) - 1))
    return [
        (held(block.selections(rows, numbers))[0].matrix, rows + block.start) for rows in shares
    ]


def _sizes(parcels: list[tuple[Csr, np.ndarray]]) -> list[int]:
    return [W.nbytes if W.rows else 0 for W, _ in parcels]


def _received(
    parcels: list[tuple[Csr, np.ndarray] | None], index: int, bounds: tuple[int, ...]
) -> tuple[Block, np.ndarray]:
    present = list(filter(None, parcels))
    origin = np.concatenate([np.empty(0, np.int32), *(rows for _, rows in present)])
    return Block.of([HeldPiece(W) for W, _ in present], index, bounds, True), origin


def _first(placed: tuple[Block, np.ndarray]) -> Block:
    return placed[0]
