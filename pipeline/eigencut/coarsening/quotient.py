"""The graph of groups of nodes, from row blocks and into row blocks."""

from collections.abc import Iterator
from itertools import pairwise
from operator import getitem
from typing import NamedTuple

import numpy as np

from eigencut.blocked.graph import Block, BlockedGraph
from eigencut.blocked.layout import Layout, PerBlock, task
from eigencut.blocked.pieces import HeldPiece
from eigencut.kernels.csr import Csr
from eigencut.kernels.rows import absolute_degrees, contract, stack_rows


class Share(NamedTuple):
    """What some rows add to the rows of their groups."""

    groups: np.ndarray  # ascending
    rows: Csr
    inside: np.ndarray

    def between(self, start: int, stop: int) -> "Share":
        first, last = np.searchsorted(self.groups, [start, stop]).tolist()
        return Share(
            self.groups[first:last], self.rows.between(first, last), self.inside[first:last]
        )


class Quotient(NamedTuple):
    graph: BlockedGraph
    inside: np.ndarray  # each group's signed weight within itself, counted from both ends
    degrees: np.ndarray  # and its absolute weight to the others


def quotient(graph: BlockedGraph, group: np.ndarray, count: int, blocks: int) -> Quotient:
    """Each block contracts its own rows, and sends the sums to the blocks that own the groups."""
    bounds = tuple(count * block // blocks for block in range(blocks + 1))
    layout = Layout(graph.runtime, bounds)
    sent = graph.layout.tasks(_send, graph.blocks, group, bounds)
    received = PerBlock([task(getitem, parcels, to) for parcels in sent] for to in range(blocks))
    sums = layout.tasks(_add_up, received, layout.starts, PerBlock(bounds[1:]), count)
    kept = graph.runtime.persist(*(part for i in (0, 1) for part in layout.tasks(getitem, sums, i)))
    entries, inside, degrees = zip(*graph.runtime.compute(*kept[blocks:]), strict=True)
    coarse = BlockedGraph(layout, PerBlock(kept[:blocks]), sum(entries), graph.signed, True)
    return Quotient(coarse, np.concatenate(inside), np.concatenate(degrees))


def shares(block: Block, group: np.ndarray, count: int) -> Iterator[Share]:
    """One for a block in memory, and otherwise one for each piece as it is read."""
    held = len(block.pieces) > 1 and all(isinstance(p, HeldPiece) for p in block.pieces)
    for first, W in [(0, stack_rows([W for _, W in block]))] if held else block:
        own = group[block.start + first :][: W.rows]
        rows, inside = contract(W, own, group, count)
        if W.rows == len(group):
            yield Share(np.arange(count, dtype=np.int32), rows, inside)
            continue
        present = np.flatnonzero(np.bincount(own, minlength=count)).astype(np.int32)
        indptr = np.append(rows.indptr[present], rows.nnz)
        yield Share(present, rows._replace(indptr=indptr), inside[present])


def _send(block: Block, group: np.ndarray, bounds: tuple[int, ...]) -> list[list[Share]]:
    parts = list(shares(block, group, bounds[-1]))
    return [[part.between(*owned) for part in parts] for owned in pairwise(bounds)]


def _add_up(
    parcels: list[list[Share]], start: int, stop: int, count: int
) -> tuple[Block, tuple[int, np.ndarray, np.ndarray]]:
    parts = [part for parcel in parcels for part in parcel]
    if len(parts) == 1:
        _, W, inside = parts[0]
    else:
        groups = np.concatenate([part.groups for part in parts])
        same = np.arange(count, dtype=np.int32)
        W = contract(stack_rows([part.rows for part in parts]), groups, same, count)[0]
        W = W.between(start, stop)
        inside = np.bincount(groups - start, np.concatenate([p.inside for p in parts]), W.rows)
    return Block(start, W.rows, (HeldPiece(W),)), (W.nnz, inside, absolute_degrees(W))
