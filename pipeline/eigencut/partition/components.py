"""Connected components, and which of them are balanced. Balance is decided by parity.

Each block finds the components of its own rows and its halo. One task joins those through the
small graph of their borders.
"""

from dataclasses import dataclass, field
from operator import getitem
from typing import NamedTuple

import numpy as np

from eigencut.blocked.arguments import Inline, PerBlock
from eigencut.blocked.block import NO_NODES, Block
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import NodeArray, joined
from eigencut.blocked.pieces import GraphSource
from eigencut.kernels.rows import offsets
from eigencut.kernels.traversal import Forest, empty_forest, number_sets, unite_rows


@dataclass(frozen=True, eq=False)
class Components:
    """Components are numbered by falling size, and then by their first node."""

    label: NodeArray
    side: NodeArray  # +1 or -1. It means something in balanced components only.
    sizes: np.ndarray
    balanced: np.ndarray
    cluster: np.ndarray = field(
        default_factory=NO_NODES.copy
    )  # that each lies in, if there are any


class _Sets(NamedTuple):
    """The components within one block."""

    sizes: np.ndarray
    first: np.ndarray  # node of each
    odd: np.ndarray  # it has a cycle with an odd number of negative edges
    cluster: np.ndarray


def find_components(
    graph: BlockedGraph, labels: NodeArray | None = None, origin: NodeArray | None = None
) -> Components:
    """Of the graph, or of each cluster as a graph of its own. Edges of either sign connect.

    `origin` numbers the nodes, for the order among components of equal size.
    """
    layout, halo = graph.layout, graph.halo
    clusters = NO_NODES if labels is None else halo.extended(labels)
    found = layout.hold(
        _within_block, graph.blocks, clusters, origin, graph.signed and labels is None
    )
    codes = found.item(0)
    if halo.rows:
        codes = layout.array(codes, np.int32)
    borders = layout.tasks(_border, graph.blocks, found, halo.extended(codes), layout.bounds)
    done = layout.keep(layout.task(_join, list(borders)))
    tables = PerBlock(Inline(getitem, done, 1 + block) for block in range(layout.blocks))
    label = layout.keep(layout.map(_look_up, tables, codes, dtype=np.int32))
    side = layout.keep(layout.map(_side, tables, codes, dtype=np.int8))
    return Components(label, side, *layout.run(getitem, done, 0))


def _within_block(
    block: Block, labels: np.ndarray, origin: np.ndarray | None, signed: bool
) -> tuple[np.ndarray, np.ndarray, _Sets]:
    """A code for each row and for each node of the halo: twice its set, plus its parity."""
    forest = empty_forest(block.columns, signed)
    pivots = _pivots(block, labels) if block.rows else NO_NODES
    for start, W in block:
        unite_rows(*W, start, labels, pivots, block.rows, forest)
    codes, roots, sizes = number_sets(forest.parent, forest.flipped, block.rows)
    first = roots + block.start
    if origin is not None:
        first = np.full(len(roots), 2**31 - 1, np.int32)
        np.minimum.at(first, codes[: block.rows] >> 1, origin)
    sets = _Sets(sizes, first, forest.odd[roots], labels[roots] if labels.size else NO_NODES)
    return codes[: block.rows], codes[block.rows :], sets


def _pivots(block: Block, labels: np.ndarray) -> np.ndarray:
    """For each cluster from -1 on, a node that likely lies in its largest component."""
    if not labels.size:
        return np.full(2, np.diff(block.pieces[0].load().indptr).argmax(), np.int32)
    pivots = np.zeros(labels.max() + 2, np.int32)
    pivots[labels[::-1] + 1] = np.arange(len(labels), dtype=np.int32)[::-1]
    return pivots


def _border(
    block: Block, found: tuple, codes: np.ndarray, bounds: tuple[int, ...]
) -> tuple[_Sets, list[np.ndarray]]:
    """For each other block, the distinct pairs of codes that the two have for one node."""
    _, here, sets = found
    pairs = here.astype(np.int64) << 32 | codes[block.rows :]
    parts = np.split(pairs, block.halo.searchsorted(np.array(bounds[1:-1], np.int32)))
    return sets, [_distinct(part[part >= 0]) for part in parts]


def _distinct(values: np.ndarray) -> np.ndarray:
    values.sort()
    return values[np.flatnonzero(np.diff(values, prepend=-1))]


def _join(borders: list[tuple[_Sets, list[np.ndarray]]]) -> tuple:
    """The table of components, and then for each block the code of each set's component."""
    sets = _Sets(*map(joined, zip(*(own for own, _ in borders), strict=True)))
    starts = offsets(np.array([len(own.sizes) for own, _ in borders]))
    forest = empty_forest(len(sets.sizes), signed=True)
    forest.odd[:] = sets.odd
    for start, (own, parts) in zip(starts, borders, strict=False):
        for other, pairs in zip(starts, parts, strict=False):
            _unite(forest, pairs >> 32, pairs & 0xFFFFFFFF, int(start), len(own.sizes), other)
    codes, roots, _ = number_sets(forest.parent, forest.flipped, len(sets.sizes))
    sizes = np.bincount(codes >> 1, sets.sizes).astype(np.int64)
    first = np.full(len(roots), 2**31 - 1, np.int32)
    np.minimum.at(first, codes >> 1, sets.first)
    order = np.lexsort((first, -sizes))
    codes = (2 * np.argsort(order)[codes >> 1] + (codes & 1)).astype(np.uint32)
    cluster = sets.cluster[roots[order]] if sets.cluster.size else NO_NODES
    return (sizes[order], forest.odd[roots[order]] == 0, cluster), *np.split(codes, starts[1:-1])


def _unite(
    forest: Forest, here: np.ndarray, there: np.ndarray, start: int, rows: int, other: int
) -> None:
    if len(here):
        indptr = offsets(np.bincount(here >> 1, minlength=rows))
        signs = 1.0 - 2 * ((here ^ there) & 1)
        columns = (other + (there >> 1)).astype(np.int32)
        unite_rows(indptr, columns, signs, start, NO_NODES, NO_NODES, 0, forest)


def _look_up(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return (table >> 1).astype(np.int32)[codes >> 1]


def _side(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return 1 - 2 * ((table & 1).astype(np.int8)[codes >> 1] ^ (codes & 1).astype(np.int8))


def odd_cycle(source: GraphSource) -> list[int]:
    """The nodes of a cycle with an odd number of negative edges, in an unbalanced graph."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    forest = empty_forest(source.nodes, signed=True)
    for first, W in Block(source.pieces, source.nodes):
        if forest.conflict[0] < 0:
            unite_rows(*W, first, NO_NODES, NO_NODES, 0, forest)
    start, end = forest.conflict.tolist()
    edges = forest.joined_by[forest.joined_by[:, 0] >= 0]
    tree = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(source.nodes,) * 2)
    towards_end = breadth_first_order(tree.tocsr(), end, directed=False)[1]
    cycle = [start]
    while cycle[-1] != end:
        cycle.append(int(towards_end[cycle[-1]]))
    return cycle
