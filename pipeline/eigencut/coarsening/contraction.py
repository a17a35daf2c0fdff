"""Contracting groups of nodes. No group spans two blocks, so no row has to be sent."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.block import Block
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import Layout
from eigencut.blocked.pieces import HeldPiece
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.kernels.csr import Csr
from eigencut.kernels.id_sets import IdSet
from eigencut.kernels.rows import absolute_degrees, contract, stack_rows


class Share(NamedTuple):
    """What some rows add to the rows of their groups."""

    groups: np.ndarray  # ascending
    rows: Csr
    inside: np.ndarray  # each group's signed weight within itself, counted from both ends


def contracted(
    level: WeightedGraph, group: PerBlock, counts: list[int]
) -> tuple[WeightedGraph, PerBlock]:
    """The level of the groups, on which every partition of them keeps its value.

    Each block numbers its `counts[i]` groups from 0. Also returns, for each block, the coarse
    column of each of its columns.
    """
    graph, layout = level.graph, Layout.of_sizes(level.graph.runtime, counts)
    arguments = graph.blocks, level.nodes, graph.halo.extended(group), graph.layout.bounds
    parts = layout.hold(_contract, *arguments, layout.bounds)
    block, nodes, columns = map(parts.item, range(3))
    return WeightedGraph(BlockedGraph.of(layout, block, graph.signed), nodes), columns


def _contract(
    block: Block, nodes: Nodes, group: np.ndarray, fine: tuple[int, ...], coarse: tuple[int, ...]
) -> tuple[Block, Nodes, np.ndarray]:
    start, stop = coarse[block.index : block.index + 2]
    own, count = group[: block.rows], stop - start
    columns, halo = coarse_columns(block, group, count, fine, coarse)
    _, W, inside = summed(list(shares(block, columns, count + len(halo))), count + len(halo))
    W, inside = W.between(0, count), inside[:count]
    sent = tuple(IdSet.of(own[rows], count).members() for rows in block.sent)
    merged = Block((HeldPiece(W),), count, block.index, start, halo, sent)
    return merged, nodes.merged(own, inside, absolute_degrees(W)), columns


def coarse_columns(
    block: Block, group: np.ndarray, count: int, fine: tuple[int, ...], coarse: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The coarse column of each column, and the coarse halo. Every block counts groups from 0."""
    if not len(block.halo):
        return group, block.halo
    owned = np.diff(block.halo.searchsorted(np.array(fine, np.int32)))
    theirs = group[block.rows :] + np.repeat(np.array(coarse[:-1], np.int32), owned)
    halo = IdSet.of(theirs, coarse[-1])
    return np.concatenate([group[: block.rows], count + halo.ranks(theirs)]), halo.members()


def shares(block: Block, group: np.ndarray, count: int) -> Iterator[Share]:
    """One for each piece as it is read. `group` is below `count` for each column."""
    for first, W in block:
        own = group[first:][: W.rows]
        rows, inside = contract(W, own, group, count)
        if len(block.pieces) == 1:
            yield Share(np.arange(count, dtype=np.int32), rows, inside)
        else:
            present = IdSet.of(own, count).members()
            indptr = np.append(rows.indptr[present], rows.nnz)
            yield Share(present, rows._replace(indptr=indptr), inside[present])


def summed(parts: list[Share], count: int) -> Share:
    """With a row for every group."""
    if len(parts) == 1 and len(parts[0].groups) == count:
        return parts[0]
    groups = np.concatenate([np.empty(0, np.int32), *(part.groups for part in parts)])
    inside = np.concatenate([np.empty(0), *(part.inside for part in parts)])
    same = np.arange(count, dtype=np.int32)
    W = contract(stack_rows([part.rows for part in parts]), groups, same, count)[0]
    return Share(same, W, np.bincount(groups, inside, count))
