"""The hierarchy of a blocked graph. No task holds more than a block of any level."""

from dataclasses import dataclass

import numpy as np

from eigencut import progress
from eigencut.blocked.graph import Block, BlockedGraph
from eigencut.coarsening.grouping import (
    ANY_SIZE,
    NO_LABELS,
    STALLED,
    Bounds,
    Nodes,
    choose,
    form_groups,
)
from eigencut.coarsening.quotient import quotient, shares
from eigencut.kernels.grouping import Choices

# Below this many entries, a task costs more to schedule than to run, and a level is one block.
_ONE_BLOCK = 500_000
_ENTRY_BYTES = 12
_NODE_BYTES = 32
# While a level is built, its entries exist as the blocks' shares, stacked, and added up.
_COPIES = 3
# A level this close to the wanted size is the last.
_NEAR = 1.5


@dataclass(frozen=True, eq=False)
class BlockedLevel:
    """The problem (diag(diagonal) - W) z = lambda diag(mass) z, on nodes that stand for `size`."""

    graph: BlockedGraph
    diagonal: np.ndarray
    mass: np.ndarray
    size: np.ndarray

    @classmethod
    def finest(cls, graph: BlockedGraph, diagonal: np.ndarray, mass: np.ndarray) -> "BlockedLevel":
        return cls(graph, diagonal, mass, np.ones(graph.nodes, np.int32))

    @property
    def nodes(self) -> Nodes:
        return Nodes(self.diagonal, self.mass, self.size)

    def merged(self, group: np.ndarray, count: int, blocks: int = 1) -> "BlockedLevel":
        """The level of the groups, on which every partition of them keeps its value."""
        graph, inside, degrees = quotient(self.graph, group, count, blocks)
        return BlockedLevel(graph, *self.nodes.merged(group, inside, degrees))


@dataclass(frozen=True, eq=False)
class Hierarchy:
    levels: tuple[BlockedLevel, ...]  # the graph itself first
    groups: tuple[np.ndarray, ...]  # for each node of a level, its node in the next

    @property
    def nbytes(self) -> int:
        """What the coarse levels hold, over all workers."""
        return sum(_bytes(level.graph.nodes, level.graph.nnz) for level in self.levels[1:])

    def down_to(self, depth: int) -> "Hierarchy":
        return Hierarchy(self.levels[: depth + 1], self.groups[:depth])

    def with_at_least(self, nodes: int) -> "Hierarchy":
        """Without the coarse levels that have fewer nodes."""
        return self.down_to(sum(level.graph.nodes >= nodes for level in self.levels[1:]))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Give each node of the graph the value of its node in the coarsest level."""
        for group in reversed(self.groups):
            values = values[group]
        return values


def build_hierarchy(
    graph: BlockedGraph,
    diagonal: np.ndarray,
    mass: np.ndarray,
    *,
    seed: int = 0,
    smallest: int = 200,
    memory: float = np.inf,
    largest: int = ANY_SIZE,
) -> Hierarchy:
    """Merge nodes along strong positive ties, level by level.

    With P the 0/1 matrix of a level's groups, the next level has the Laplacian P'LP and the mass
    P'MP (plain aggregation; Notay, 2010). No group spans two components, or the two sides of a
    balanced one, so null vectors are constant on groups.

    Parameters
    ----------
    graph : N nodes, resident or streamed
    diagonal, mass : (N,) arrays
        Of L and M. The diagonal is at least the absolute degrees.
    smallest : int
        No level has fewer nodes. The last has under 1.5 times as many, unless merging stalls.
    memory : float
        Bytes for the coarse levels, over all workers. A level that would not fit is skipped.
    largest : int
        The most nodes of the graph that one coarse node may stand for.
    """
    first = Hierarchy((BlockedLevel.finest(graph, diagonal, mass),), ())
    return deepen(first, Bounds(smallest, largest), seed, memory)


def deepen(hierarchy: Hierarchy, bounds: Bounds, seed: int, memory: float = np.inf) -> Hierarchy:
    """Add levels below the coarsest."""
    while (level := hierarchy.levels[-1]).graph.nodes >= _NEAR * bounds.fewest:
        room = (memory - hierarchy.nbytes) / _COPIES
        group, count = _groups(level, bounds, seed + len(hierarchy.groups), room)
        if count > STALLED * level.graph.nodes:
            break
        large = level.graph.nnz * count > _ONE_BLOCK * level.graph.nodes
        coarse = level.merged(group, count, level.graph.layout.blocks if large else 1)
        hierarchy = Hierarchy((*hierarchy.levels, coarse), (*hierarchy.groups, group))
    return hierarchy


def _bytes(nodes: int, entries: int) -> int:
    return _NODE_BYTES * nodes + _ENTRY_BYTES * entries


def _groups(level: BlockedLevel, bounds: Bounds, seed: int, room: float) -> tuple[np.ndarray, int]:
    """Groups whose level fits in `room` bytes, if groups of groups can make it so."""
    graph, nodes = level.graph, level.nodes
    parts = [
        p for ps in graph.layout.each(_choose, graph.blocks, nodes.inverse_mass, seed) for p in ps
    ]
    choices = (
        parts[0] if len(parts) == 1 else Choices(*map(np.concatenate, zip(*parts, strict=True)))
    )
    group, count = form_groups(choices, nodes, bounds)
    entries = graph.nnz - 2 * (graph.nodes - count)
    while _bytes(count, entries) > room and count >= _NEAR * bounds.fewest:
        choices, nodes, entries = _choose_unbuilt(level, group, count, seed)
        if _bytes(count, entries) <= room:
            break
        wider, fewer = form_groups(choices, nodes, bounds)
        if fewer > STALLED * count:
            break
        progress.chose("coarse levels", "some are skipped", "they would not fit in memory")
        progress.warn(
            "Some coarse levels did not fit in memory and were skipped, which can slow the solve "
            "and raise the cut. Raise compute.memory_limit to avoid it."
        )
        group, count = wider[group], fewer
    return group, count


def _choose(block: Block, inverse_mass: np.ndarray, seed: int) -> list[Choices]:
    rows = np.arange(block.start, block.start + block.rows, dtype=np.int32)
    return [choose(W, rows[first:][: W.rows], inverse_mass, NO_LABELS, seed) for first, W in block]


def _choose_unbuilt(
    level: BlockedLevel, group: np.ndarray, count: int, seed: int
) -> tuple[Choices, Nodes, int]:
    """Partners for groups whose level is never held, their totals, and the entries it would take.

    A group whose rows lie in several pieces chooses by the piece that has most of its edges.
    """
    graph, zeros = level.graph, np.zeros(count)
    inverse_mass = level.nodes.merged(group, zeros, zeros).inverse_mass
    choices, seen, inside, entries = Choices.empty(count), np.full(count, -1), zeros.copy(), 0
    for parts in graph.layout.each(_choose_by_share, graph.blocks, group, inverse_mass, seed):
        for groups, lengths, within, chosen in parts:
            better = lengths > seen[groups]
            for kept, offered in zip((seen, *choices), (lengths, *chosen), strict=True):
                kept[groups[better]] = offered[better]
            inside[groups] += within
            entries += int(lengths.sum())
    return choices, level.nodes.merged(group, inside, zeros), entries


def _choose_by_share(
    block: Block, group: np.ndarray, inverse_mass: np.ndarray, seed: int
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, Choices]]:
    return [
        (groups, np.diff(W.indptr), inside, choose(W, groups, inverse_mass, NO_LABELS, seed))
        for groups, W, inside in shares(block, group, len(inverse_mass))
    ]
