"""Repartitioning rows, so that blocks touch few rows of others. No task holds the whole graph.

Label propagation groups nodes across blocks, level by level. One task cuts the graph of the last
groups into even parts, and every row then moves once.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eigencut import progress
from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.block import Block
from eigencut.blocked.exchange import Gather, deliver
from eigencut.blocked.graph import BlockedGraph, redistributed
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.blocked.pieces import HeldPiece
from eigencut.blocked.weighted import NODE_ENTRIES, Nodes, WeightedGraph, paying_tasks
from eigencut.coarsening.contraction import Share, summed
from eigencut.kernels.csr import Csr
from eigencut.kernels.grouping import propagate
from eigencut.kernels.id_sets import IdSet
from eigencut.kernels.rows import absolute_degrees, contract
from eigencut.methods.multilevel import multilevel_cut
from eigencut.refinement.limits import SizeLimits
from eigencut.refinement.search import Effort

# A graph whose halos have this share of its rows is partitioned well enough.
_GOOD_ENOUGH = 0.05
# Rounds of propagation on the graph, and on each coarse level.
_FIRST_ROUNDS, _LATER_ROUNDS = 3, 2
# If nodes have less than this share of their weight to their own label after a round, the graph has
# no locality, and no partition would help.
_LEAST_AGREEMENT = 0.1
_SAMPLE_ROWS = 5000
# Coarsening ends at a level that keeps this share of the entries.
_STALLED = 0.75
# A group with this share of a block's work is too large.
_GIANT = 0.5
# Of a round of propagation, for `paying_tasks`.
_COST = 0.5
# A block may have this much more work than the mean.
_IMBALANCE = 1.03


class _Step(NamedTuple):
    """How the nodes of a level find the values of their groups."""

    layout: Layout
    labels: NodeArray
    gather: Gather  # of the label of each column, from the block that has the node of that number
    groups: PerBlock  # there, the number among the block's groups of each label that is in use


def repartitioned(
    graph: BlockedGraph, task_entries: int
) -> tuple[BlockedGraph, NodeArray, NodeArray] | None:
    """The graph with its rows moved, each row's number before, and its label of the first level.

    None if that would not pay.
    """
    if graph.halo.ratio <= _GOOD_ENOUGH:
        progress.chose("placement", "as given", "the blocks touch few rows of others as they are")
        return None
    level, steps = WeightedGraph.of(graph, _work, graph.blocks), list[_Step]()
    while not steps or paying_tasks(level.entries, _COST) > 1 or level.entries > task_entries:
        if (labels := _propagated(level.graph, is_first=not steps)) is None:
            break
        before, (coarse, step) = level.entries, _contracted(level, labels)
        if steps and before <= task_entries and _has_giant(coarse):
            break
        level, steps = coarse, [*steps, step]
        if level.entries > _STALLED * before:
            break
    if not steps or level.entries > task_entries or level.rows < graph.layout.blocks:
        progress.chose("placement", "as given", "no partition keeps neighbours together")
        return None
    parts = level.in_one_task(_even_parts, graph.layout.blocks)[0]
    for step in reversed(steps):
        parts = _projected(step, parts)
    carried = [graph.layout.arange(), steps[0].labels]
    moved, (origin, groups) = redistributed(graph, *_numbered(graph, parts), carried)
    shares = (f"{each.halo.ratio:.2g}" for each in (graph, moved))
    progress.chose(
        "placement", "moved", "halo rows for each node fall from {} to {}".format(*shares)
    )
    return moved, origin, groups


def _has_giant(level: WeightedGraph) -> bool:
    """Once only random edges are left, one label spreads over them, and no even parts remain."""
    return level.statistics.largest > _GIANT * level.statistics.size / level.layout.blocks


def _work(block: Block) -> Nodes:
    work = block.lengths() + float(NODE_ENTRIES)
    return Nodes(work, work, work)


def _propagated(graph: BlockedGraph, is_first: bool) -> NodeArray | None:
    layout = graph.layout
    labels = layout.keep(layout.map(_propagate, graph.blocks, None, dtype=np.int32))
    ghosts = layout.hold(np.asarray, graph.halo.extended(labels))
    if is_first and np.mean(layout.each(_agreement, graph.blocks, ghosts)) < _LEAST_AGREEMENT:
        return None
    for _ in range((_FIRST_ROUNDS if is_first else _LATER_ROUNDS) - 1):
        labels = layout.keep(layout.map(_propagate, graph.blocks, ghosts, dtype=np.int32))
        ghosts = graph.halo.extended(labels)
    return labels


def _propagate(block: Block, labels: np.ndarray | None) -> np.ndarray:
    out = np.empty(block.rows, np.int32)
    if block.rows:
        propagate(*block.matrix(), block.nodes if labels is None else labels, out)
    return out


def _agreement(block: Block, labels: np.ndarray) -> float:
    W = block.matrix().between(0, rows := min(block.rows, _SAMPLE_ROWS))
    return propagate(*W, labels, np.empty(rows, np.int32)) / rows if rows else 1.0


def _contracted(level: WeightedGraph, labels: NodeArray) -> tuple[WeightedGraph, _Step]:
    """A group belongs to the block that has the node whose number is its label."""
    graph, layout = level.graph, level.layout
    gather = Gather(layout, layout, PerBlock(layout.hold(np.asarray, graph.halo.extended(labels))))
    groups = layout.hold(_in_use, gather.requested, layout.sizes)
    coarse = Layout.of_sizes(layout.runtime, layout.each(int, groups.item(1)))
    step = _Step(layout, labels, gather, groups.item(0))
    numbers = _of_columns(step, coarse.tasks(np.arange, coarse.starts, coarse.stops))
    messages = layout.hold(_shares, graph.blocks, level.mass, numbers, coarse.bounds)
    received = deliver(layout, messages)
    merged = coarse.hold(_merged, received, coarse.numbers, coarse.bounds)
    blocks = BlockedGraph.of(coarse, merged.item(0), signed=False)
    return WeightedGraph(blocks, merged.item(1)), step


def _in_use(requested: list[np.ndarray | None], rows: int) -> tuple[np.ndarray, int]:
    is_used = np.zeros(rows, bool)
    for labels in requested:
        is_used[[] if labels is None else labels] = True
    return np.cumsum(is_used, dtype=np.int32) - 1, int(is_used.sum())


def _of_columns(step: _Step, values: NodeArray | PerBlock) -> PerBlock:
    """For each column of each block, the value of its group."""
    by_label = step.layout.map(_by_label, values, step.groups, dtype=np.int32)
    return step.gather.pull([by_label]).item(0)


def _by_label(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.append(values, 0).astype(np.int32)[groups]


def _projected(step: _Step, values: NodeArray) -> PerBlock:
    return step.layout.hold(_own, _of_columns(step, values), step.layout.sizes)


def _own(values: np.ndarray, rows: int) -> np.ndarray:
    return values[:rows].copy()


def _shares(
    block: Block, work: np.ndarray, group: np.ndarray, bounds: tuple[int, ...]
) -> list[Share]:
    """For each block, what these rows add to its groups. `inside` carries the work."""
    touched, W = IdSet.of(group, bounds[-1]), block.matrix()
    names, local = touched.members(), touched.ranks(group)
    W = contract(W._replace(weights=np.abs(W.weights)), local[: block.rows], local, len(names))[0]
    work = np.bincount(local[: block.rows], work, len(names))
    own = np.flatnonzero(work)
    W = Csr(np.append(W.indptr[own], W.nnz), names[W.indices], W.weights)
    cuts = names[own].searchsorted(np.array(bounds, np.int32)).tolist()
    return [Share(names[own[a:b]], W.between(a, b), work[own[a:b]]) for a, b in pairwise(cuts)]


def _merged(shares: list[Share], index: int, bounds: tuple[int, ...]) -> tuple[Block, Nodes]:
    start, stop = bounds[index : index + 2]
    named = [np.arange(start, stop, dtype=np.int32), *(share.rows.indices for share in shares)]
    touched = IdSet.of(np.concatenate(named), bounds[-1])
    local = [
        Share(touched.ranks(groups), W._replace(indices=touched.ranks(W.indices)), work)
        for groups, W, work in shares
    ]
    names = touched.members()
    _, W, work = summed(local, len(names))
    first = int(names.searchsorted(np.int32(start)))
    W, work = W.between(first, first + stop - start), work[first : first + stop - start].copy()
    block = Block.of([HeldPiece(W._replace(indices=names[W.indices]))], index, bounds, True)
    return block, Nodes(absolute_degrees(W), work, work)


def _even_parts(level: WeightedGraph, count: int) -> tuple[np.ndarray, None]:
    figures = level.statistics
    most = max(_IMBALANCE * figures.size / count, figures.largest)
    limits = SizeLimits(most=most, unit=figures.size / level.rows)
    with progress.muted():
        state = multilevel_cut(level, count, Effort(None, level.entries, limits=limits))[0]
    return state.labels, None


def _numbered(graph: BlockedGraph, parts: PerBlock) -> tuple[NodeArray, Layout]:
    """Each node's new number, and the new blocks.

    A cell has the nodes of one part and one present block. Cells stay whole, and those of a part go
    to its block, unless one huge group has left the parts uneven.
    """
    layout, count = graph.layout, graph.layout.blocks
    rows, work = np.transpose(layout.each(_cells, graph.blocks, parts, count), (1, 2, 0))
    target = np.repeat(np.arange(count), count).reshape(count, count)
    if work.sum(axis=1).max() > _IMBALANCE**8 * work.sum() / count:
        middles = np.cumsum(work).reshape(count, count) - work / 2
        target = np.minimum(middles * count // work.sum(), count - 1).astype(int)
    sizes = np.array([np.bincount(target[:, b], rows[:, b], count) for b in range(count)], np.int64)
    firsts = (np.cumsum(sizes.T) - sizes.T.ravel()).reshape(count, count).T
    numbers = layout.map(_numbers, parts, PerBlock(target.T), PerBlock(firsts), dtype=np.int32)
    return layout.keep(numbers), Layout.of_sizes(layout.runtime, sizes.sum(axis=0))


def _cells(block: Block, parts: np.ndarray, count: int) -> list[np.ndarray]:
    return [np.bincount(parts, weights, count) for weights in (None, _work(block).size)]


def _numbers(parts: np.ndarray, target: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    owner, numbers = target.astype(np.int16)[parts], np.empty(len(parts), np.int32)
    sizes = np.bincount(owner, minlength=len(firsts))
    shifts = np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)
    numbers[np.argsort(owner, kind="stable")] = np.arange(len(parts)) + shifts
    return numbers
