"""Ever smaller levels of a blocked graph. Every block coarsens its own nodes."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from eigencut import progress
from eigencut.blocked.arguments import Inline, PerBlock
from eigencut.blocked.block import NO_NODES, Block
from eigencut.blocked.layout import NodeArray, joined, like
from eigencut.blocked.weighted import NODE_ENTRIES, Nodes, WeightedGraph
from eigencut.coarsening.contraction import contracted, shares
from eigencut.coarsening.grouping import STALLED, Bounds, choose, form_groups, inverse_mass
from eigencut.kernels import tall
from eigencut.kernels.grouping import Choices

_ENTRY_BYTES = 12
_NODE_BYTES = 36
# While a level is built, its entries exist as the threads' shares, stacked, and added up.
_COPIES = 3
# A level this close to the wanted size is the last.
_NEAR = 1.5


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """In several blocks it ends at a level that suits one task, which goes on from there."""

    levels: tuple[WeightedGraph, ...]  # the graph itself first
    groups: tuple[PerBlock, ...] = ()  # for each column of a block, its column in the next level

    @property
    def coarsest(self) -> WeightedGraph:
        return self.levels[-1]

    @property
    def nbytes(self) -> int:
        """What the coarse levels hold, over all workers."""
        return sum(_bytes(level.rows, level.graph.nnz) for level in self.levels[1:])

    def down_to(self, depth: int) -> "Hierarchy":
        return Hierarchy(self.levels[: depth + 1], self.groups[:depth])

    def below(self, depth: int) -> "Hierarchy":
        return Hierarchy(self.levels[depth:], self.groups[depth:])

    def with_at_least(self, nodes: int) -> "Hierarchy":
        """Without the coarse levels that have fewer nodes."""
        return self.down_to(sum(level.rows >= nodes for level in self.levels[1:]))

    def whole(self) -> Inline:
        """For a single task. The levels must be in one block."""
        return Inline(_alone, [level.whole() for level in self.levels], [g[0] for g in self.groups])

    def extended(self, group: PerBlock, counts: list[int]) -> "Hierarchy":
        """With one more level, for which each block has numbered its groups from 0."""
        level, columns = contracted(self.coarsest, group, counts)
        return Hierarchy((*self.levels, level), (*self.groups, columns))

    def project(self, X: NodeArray, depth: int | None = None) -> NodeArray:
        """Give each node the value of its group: from the coarsest level to the graph, or from
        level `depth + 1` to `depth`.
        """
        steps = range(len(self.groups)) if depth is None else [depth]
        if not steps:
            return X
        layout = self.levels[steps[0]].layout
        groups = [[self.groups[d], self.levels[d].layout.sizes] for d in reversed(steps)]
        return layout.keep(layout.map(_project, X, groups, **like(X)))

    def restrict(self, values: NodeArray) -> NodeArray:
        """For each node of the coarsest level, the value that its members have in common."""
        layout, groups = self.coarsest.layout, zip(self.groups, self.levels[1:], strict=True)
        steps = [[group, level.layout.sizes] for group, level in groups]
        return layout.keep(layout.map(_restrict, values, steps, dtype=values.dtype))


def _alone(levels: list[WeightedGraph], groups: list[np.ndarray]) -> Hierarchy:
    return Hierarchy(tuple(levels), tuple(PerBlock([group]) for group in groups))


def _restrict(values: np.ndarray, groups: list[tuple[np.ndarray, int]]) -> np.ndarray:
    for group, count in groups:
        members, values = values, np.empty(count, values.dtype)
        values[group[: len(members)]] = members
    return values


def _project(X: np.ndarray, groups: list[tuple[np.ndarray, int]]) -> np.ndarray:
    for group, rows in groups:
        X = tall.take(X, group[:rows])
    return X


def build_hierarchy(
    level: WeightedGraph,
    *,
    seed: int = 0,
    smallest: int = 200,
    memory: float = np.inf,
    largest: float = np.inf,
) -> Hierarchy:
    """Merge nodes along strong positive ties, level by level.

    With P the 0/1 matrix of a level's groups, the next level has the Laplacian P'LP and the mass
    P'MP (plain aggregation; Notay, 2010). No group spans two components, or the two sides of a
    balanced one, so null vectors are constant on groups.

    Parameters
    ----------
    level : N nodes, resident or streamed
    smallest : int
        No level has fewer nodes. In one block the last has under 1.5 times as many, unless merging
        stalls.
    memory : float
        Bytes for the coarse levels, over all workers. A level that would not fit is skipped.
    largest : float
        The greatest size of a coarse node.
    """
    return deepen(Hierarchy((level,)), Bounds(smallest, largest), seed, memory)


def deepen(hierarchy: Hierarchy, bounds: Bounds, seed: int, memory: float = np.inf) -> Hierarchy:
    """Add levels below the coarsest."""
    while (level := hierarchy.coarsest).rows >= _NEAR * bounds.fewest:
        # Several blocks stop at a level that one task can take over, and coarsen in its memory.
        blocks = level.layout.blocks
        if blocks > 1 and level.suits_one_task(memory / blocks / (2 * _COPIES * _ENTRY_BYTES)):
            break
        room, layout = (memory - hierarchy.nbytes) / _COPIES, level.layout
        own = PerBlock(
            Bounds(ceil(bounds.fewest * n / level.rows), bounds.largest) for n in layout.sizes
        )
        arguments = own, seed + len(hierarchy.groups), room / level.entries
        found = layout.hold(_groups, level.graph.blocks, level.nodes, *arguments)
        counts, skipped = zip(*layout.each(tuple, found.item(1)), strict=True)
        if any(skipped):
            _warn_of_skipping()
        if sum(counts) > STALLED * level.rows:
            break
        hierarchy = hierarchy.extended(found.item(0), list(counts))
    return hierarchy


def _warn_of_skipping() -> None:
    progress.chose("coarse levels", "some are skipped", "they would not fit in memory")
    progress.warn(
        "Some coarse levels did not fit in memory and were skipped, which can slow the solve "
        "and raise the cut. Raise compute.memory_limit to avoid it."
    )


def _bytes(nodes: int, entries: int) -> int:
    return _NODE_BYTES * nodes + _ENTRY_BYTES * entries


def _groups(
    block: Block, nodes: Nodes, bounds: Bounds, seed: int, bytes_per_entry: float
) -> tuple[np.ndarray, tuple[int, bool]]:
    """A block's groups. If their level would not fit in memory, they are grouped again."""
    if not block.rows:
        return NO_NODES, (0, False)
    inverse, rows = inverse_mass(nodes.mass, block.columns), np.arange(block.rows, dtype=np.int32)
    parts = [(choose(W, rows[first:][: W.rows], inverse, seed), W.nnz) for first, W in block]
    choices = Choices(*map(joined, zip(*(chosen for chosen, _ in parts), strict=True)))
    group, count = form_groups(choices, nodes, bounds, block.columns)
    nnz, is_skipped = sum(entries for _, entries in parts), False
    room, entries = (
        bytes_per_entry * (nnz + NODE_ENTRIES * block.rows),
        nnz - 2 * (block.rows - count),
    )
    while _bytes(count, entries) > room and count >= _NEAR * bounds.fewest:
        choices, coarse, entries = _choose_unbuilt(block, nodes, group, count, seed)
        if _bytes(count, entries) <= room:
            break
        wider, fewer = form_groups(choices, coarse, bounds, count + len(block.halo))
        if fewer > STALLED * count:
            break
        group, count, is_skipped = wider[group], fewer, True
    return group, (count, is_skipped)


def _choose_unbuilt(
    block: Block, nodes: Nodes, group: np.ndarray, count: int, seed: int
) -> tuple[Choices, Nodes, int]:
    """Partners for groups whose level is never held, their totals, and the entries it would take.

    A group whose rows lie in several pieces chooses by the piece that has most of its edges.
    """
    zeros, width = np.zeros(count), count + len(block.halo)
    columns = np.concatenate([group, np.arange(count, width, dtype=np.int32)])
    inverse = inverse_mass(np.bincount(group, nodes.mass), width)
    choices, seen, inside, entries = Choices.empty(width), np.full(width, -1), np.zeros(width), 0
    for groups, W, within in shares(block, columns, width):
        lengths = np.diff(W.indptr)
        better = lengths > seen[groups]
        offers = lengths, *choose(W, groups, inverse, seed)
        for kept, offered in zip((seen, *choices), offers, strict=True):
            kept[groups[better]] = offered[better]
        inside[groups] += within
        # The other blocks merge the nodes of the halo about as much as this one does its own.
        entries += W.nnz - int(np.count_nonzero(W.indices >= count) * (1 - count / block.rows))
    return choices, nodes.merged(group, inside[:count], zeros), entries
