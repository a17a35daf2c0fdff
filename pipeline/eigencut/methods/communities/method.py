"""Communities of a graph in blocks: as many as it has, or exactly K.

Each block finds small communities among its own nodes. One task finishes on the graph of those, and
while uncoarsening the nodes of all blocks move at once.
"""

from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.block import NO_NODES, Block
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.coarsening.grouping import STALLED, Bounds, merged
from eigencut.coarsening.hierarchy import Hierarchy, deepen
from eigencut.kernels.csr import LocalGraph
from eigencut.kernels.id_sets import IdSet
from eigencut.kernels.modularity import Communities, Volumes, move_nodes
from eigencut.kernels.rows import entries_within, negative_degrees
from eigencut.methods.communities import leiden
from eigencut.methods.communities.leiden import (
    Leiden,
    compact,
    for_modularity,
    merged_down,
    volumes_of,
)
from eigencut.partition.components import find_components
from eigencut.partition.labels import mapped, without_empty
from eigencut.partition.links import links_between
from eigencut.refinement.limits import SizeLimits
from eigencut.rounding.candidates import group_components

# For each entry of a graph in one task: the levels, and the room to build the first.
_LEVEL_BYTES = 36
# Blocks start at this multiple of the resolution that may be needed, so that they make only the
# surest merges.
_IN_BLOCKS = 16
# A block that sees less than this share of its nodes' edges needs more sweeps to merge them well.
_MOSTLY_INSIDE = 0.8
# If a level keeps more than this share of the nodes, the blocks lower their resolution.
_STALLED = 0.7
# Blocks cannot merge across their borders, so one task takes a level that has this share of a
# block's entries. It gets more than the second figure only if the blocks have no sure merges left.
_HANDED_OVER, _MOST_HANDED_OVER = 0.6, 4_000_000
# Wrong merges hide weak splits. So without locality, a first pass looks for clusters at this
# multiple of the resolution, or of K.
_FINER = 2
# K communities are merged from this many times as many, or more.
_SURPLUS = 2
# Entries that the Leiden iterations after those merges may read together, and their most.
_ITERATION_ENTRIES, _MOST_ITERATIONS = 4_000_000, 5


@dataclass(frozen=True)
class Goal:
    k: int | None  # None: as many as there are
    resolution: float = 1.0
    seed: int = 0
    limits: SizeLimits = field(default_factory=SizeLimits)
    memory: float = np.inf  # bytes for coarse levels, over all workers
    entries: int = 0  # of a larger graph that this one stands for, whose effort it gets


def with_volumes(level: WeightedGraph) -> WeightedGraph:
    """With the volumes that modularity needs. The graph must not be a coarsened one."""
    layout = level.layout
    volumes = layout.hold(_volumes, level.graph.blocks, level.diagonal, level.graph.signed)
    totals = layout.total(_totals, volumes)
    return level.with_nodes(_scaled, volumes, np.where(totals > 0, totals, 1) ** -0.5)


def _volumes(block: Block, degrees: np.ndarray, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    if not signed:
        return degrees, np.empty(0)
    negative = np.concatenate([np.empty(0), *(negative_degrees(W) for _, W in block)])
    return np.maximum(degrees - negative, 0), negative


def _totals(volumes: tuple[np.ndarray, np.ndarray]) -> list[float]:
    return [each.sum() for each in volumes]


def _scaled(nodes: Nodes, volumes: tuple[np.ndarray, np.ndarray], scales: np.ndarray) -> Nodes:
    return nodes._replace(positive=volumes[0] * scales[0], negative=volumes[1] * scales[1])


def find_communities(
    level: WeightedGraph, goal: Goal, groups: NodeArray | None = None
) -> tuple[NodeArray, int]:
    """Communities, and their number. A few may be in several pieces, or outside the size limits.

    The level comes from `with_volumes`. With a K, the resolution rises until there are twice as
    many communities, and they are merged. Nodes then move at the resolution under which modularity
    is the likelihood of a planted partition (Newman, 2016). The `groups` that
    repartitioning has left spare the blocks their first and most costly moves.
    """
    start = _fitting(level, goal)
    if level.suits_one_task() or start.groups:
        hierarchy = _in_blocks(start, goal)
    elif level.graph.halo.is_thin:
        hierarchy = _in_blocks(start, goal, groups=None if goal.limits.binding else groups)
    else:
        # Blocks that see few of their nodes' edges merge some wrongly. Within clusters they do not.
        k = goal.k and min(_FINER * goal.k, level.rows)
        finer = replace(goal, k=k, resolution=_FINER * goal.resolution)
        hierarchy = _in_blocks(start, goal, _iteration(_in_blocks(start, finer), finer)[0])
    return _iteration(hierarchy, goal)


def improve_communities(
    level: WeightedGraph, labels: NodeArray, k: int, goal: Goal
) -> tuple[NodeArray, int]:
    """As `find_communities` without a K, but from k given clusters, which is quicker."""
    if not level.suits_one_task():
        # Blocks merge only within clusters, so a new group must gather first.
        labels = raised_modularity(level, labels, k, goal.resolution, goal)
    hierarchy = _in_blocks(_fitting(level, goal), goal, labels)
    return _iteration(hierarchy, goal, hierarchy.coarsest.layout.whole(hierarchy.restrict(labels)))


def _iteration(hierarchy: Hierarchy, goal: Goal, start: Any = None) -> tuple[NodeArray, int]:
    level = hierarchy.levels[0]
    # Each iteration after merging to K fits the resolution anew, and tends to raise it. So their
    # number depends on the whole graph, or blocks would end at a higher one than a single task.
    affordable = _ITERATION_ENTRIES // max(level.entries, goal.entries)
    iterations = int(np.clip(affordable, 1, _MOST_ITERATIONS))
    labels, (k, resolution) = hierarchy.coarsest.in_one_task(_in_memory, goal, start, iterations)
    for depth in reversed(range(len(hierarchy.groups))):
        labels, level = hierarchy.project(labels, depth), hierarchy.levels[depth]
        labels = raised_modularity(level, labels, k, resolution, goal)
    if not hierarchy.groups:
        return labels, k
    return (without_empty(level.layout, labels, k), k) if goal.k else _rejoined(level, labels, goal)


def _rejoined(level: WeightedGraph, labels: NodeArray, goal: Goal) -> tuple[NodeArray, int]:
    """Moves can detach a few nodes from their community. Each piece joins the one that suits it."""
    pieces = find_components(level.graph, labels)
    count, has_limits = len(pieces.sizes), goal.limits.binding
    positive, negative, size, _ = level.layout.total(
        _cluster_totals, level.nodes, pieces.label, count
    )
    volumes = Volumes(positive, negative[: count * level.graph.signed], size[: count * has_limits])
    graph = for_modularity(links_between(level.graph, pieces.label, count).matrix(count), volumes)
    method = Leiden(goal.resolution, np.random.default_rng(goal.seed), goal.limits.most)
    group, k = _communities(method, graph, np.arange(count))
    return mapped(level.layout, pieces.label, group), k


def _fitting(level: WeightedGraph, goal: Goal) -> Hierarchy:
    """The level alone, or with plain coarsening down to one whose own levels fit in memory."""
    hierarchy = Hierarchy((level,))
    if level.graph.resident and _LEVEL_BYTES * level.graph.nnz <= goal.memory:
        return hierarchy
    progress.chose("first communities", "plain coarsening", "finer levels would not fit in memory")
    bounds = Bounds(4 * max(_IN_BLOCKS, goal.k or 0), goal.limits.most)
    return deepen(hierarchy, bounds, goal.seed, goal.memory / 2).down_to(1)


def _first_resolution(level: WeightedGraph, goal: Goal) -> float:
    resolution = _IN_BLOCKS * float(max(4 * goal.resolution, _SURPLUS * (goal.k or 0)))
    # Blocks with a thin halo merge over many levels, and would go too far.
    return resolution * (_IN_BLOCKS if not goal.k and level.graph.halo.is_thin else 1)


def _subgroups(
    block: Block, nodes: Nodes, groups: np.ndarray, resolution: float, seed: int
) -> tuple[np.ndarray, int]:
    """Label propagation makes some poor merges, which Leiden's refinement leaves out."""
    if not block.rows:
        return NO_NODES, 0
    labels = np.full(block.columns, -1, np.int32)
    labels[: block.rows] = IdSet.of(groups, int(groups.max()) + 1).ranks(groups)
    method = Leiden(resolution, np.random.default_rng([seed, block.start]))
    graph = for_modularity(block.matrix(), volumes_of(nodes, has_limits=False))
    return method.subgroups(graph, labels, leiden.visiting_order(block.rows, method.random))


def _in_blocks(
    hierarchy: Hierarchy,
    goal: Goal,
    labels: NodeArray | None = None,
    groups: NodeArray | None = None,
) -> Hierarchy:
    """Add levels below a coarsest one whose blocks fit in memory.

    With `labels`, only nodes that agree in them are merged. The `groups` make the first level.
    """
    level = hierarchy.coarsest
    cheap = _HANDED_OVER * level.entries / level.layout.blocks
    if groups is not None:
        arguments = groups, _first_resolution(level, goal), goal.seed
        found = level.layout.hold(_subgroups, level.graph.blocks, level.nodes, *arguments)
        hierarchy = hierarchy.extended(found.item(0), list(level.layout.each(int, found.item(1))))
    resolution = _first_resolution(hierarchy.coarsest, goal)
    safe = resolution / _IN_BLOCKS
    while resolution >= goal.resolution:
        allowance = min(cheap, _MOST_HANDED_OVER) if resolution >= safe else cheap
        if (level := hierarchy.coarsest).suits_one_task(allowance=allowance):
            break
        layout, seed = level.layout, (goal.seed, len(hierarchy.groups))
        own = level.graph.blocks, level.nodes, 0 if labels is None else hierarchy.restrict(labels)
        found = layout.hold(_own_communities, *own, resolution, seed, goal)
        counts = list(layout.each(int, found.item(1)))
        if sum(counts) < _SURPLUS * (goal.k or 0):
            break
        if sum(counts) > _STALLED * level.rows:
            resolution /= 4
        if sum(counts) < STALLED * level.rows:
            hierarchy = hierarchy.extended(found.item(0), counts)
    return hierarchy


def _own_communities(
    block: Block, nodes: Nodes, labels: Any, resolution: float, seed: tuple[int, int], goal: Goal
) -> tuple[np.ndarray, int]:
    if not block.rows:
        return NO_NODES, 0
    W, kinds = block.matrix(), np.full(block.columns, -1, np.int32)
    kinds[: block.rows] = labels
    inner = entries_within(W, 0, kinds)
    sweeps = leiden.SWEEPS_DOWN if inner.nnz >= _MOSTLY_INSIDE * W.nnz else leiden.SWEEPS_UP
    method = Leiden(resolution, np.random.default_rng([*seed, block.start]), goal.limits.most)
    graph = for_modularity(inner, volumes_of(nodes, goal.limits.binding))
    order = leiden.visiting_order(block.rows, method.random)
    return compact(method.moved(graph, np.arange(block.rows, dtype=np.int32), order, sweeps))


def _in_memory(
    level: WeightedGraph, goal: Goal, start: np.ndarray | None, iterations: int
) -> tuple[np.ndarray, tuple[int, float]]:
    """Labels, their number, and the resolution that suits them."""
    signed, limits = level.graph.signed, goal.limits
    local = level.local()
    graph = for_modularity(local.W, volumes_of(local, limits.binding))
    method = Leiden(goal.resolution, np.random.default_rng(goal.seed), limits.most, goal.entries)
    labels, count = _communities(method, graph, start)
    # A faction of a signed graph has no inner structure, so a surplus would split it at random.
    wanted = min((goal.k or 0) * (1 if signed else _SURPLUS), level.rows)
    while count < wanted:
        method = method.at(method.resolution * float(np.clip(wanted / count, 1.5, 4)))
        if method.resolution > 10 * level.rows:  # Negative weights can hold nodes together.
            labels, count = np.arange(level.rows, dtype=np.int32), level.rows
        else:
            labels, count = _communities(method, graph)
    if goal.k is None and not limits.fewest:
        return labels, (count, goal.resolution)
    small = merged(graph, labels, count)
    group, count = merged_down(
        small, goal.k or count, replace(limits, fewest=0) if goal.k else limits
    )
    if goal.k is None:
        return group[labels], (count, goal.resolution)
    # More than K are left only if no edge joins them.
    group = group_components(np.bincount(group, small.positive), goal.k)[group]
    labels = group[labels]
    # One iteration does not correct all that forced merges spoil, so a small graph gets several.
    for turn in range(iterations):
        clusters = merged(graph, labels, goal.k) if turn else merged(small, group, goal.k)
        method = method.at(fitted_resolution(clusters), keeps_number=True)
        labels = method.iterate(graph, labels)
    return labels, (goal.k, method.resolution)


def _communities(
    method: Leiden, graph: LocalGraph, start: np.ndarray | None = None
) -> tuple[np.ndarray, int]:
    """On a signed graph, a node that is left alone joins the community that it fits least badly."""
    labels, count = method.communities(graph) if start is None else method.improved(graph, start)
    members = np.bincount(labels).astype(np.float64)
    if not graph.negative.size or not 0 < 2 * np.sum(members == 1) < len(labels):
        return labels, count
    small = merged(graph, labels, count)._replace(size=members)
    group, count = merged_down(small, count, SizeLimits(2))
    return group[labels], count


def fitted_resolution(clusters: LocalGraph) -> float:
    """The logarithmic mean of the densities inside and between clusters, relative to chance."""
    root = clusters.positive.sum()
    if clusters.negative.size or not root:
        return 1.0
    crossing = clusters.W.weights.sum() / root / root
    expected = np.sum((clusters.positive / root) ** 2)
    if not 0 < crossing < 0.99 * (1 - expected):
        return 1.0
    inside, between = (1 - crossing) / expected, crossing / (1 - expected)
    return float((inside - between) / (np.log(inside) - np.log(between)))


def raised_modularity(
    level: WeightedGraph, labels: NodeArray, k: int, resolution: float, goal: Goal
) -> NodeArray:
    """Move single nodes among k clusters, in all blocks at once. Fixed nodes stay."""
    layout, graph = level.layout, level.graph
    # The two sides of a border take turns. If most nodes lie on one, a turn achieves less.
    turns = 1 if layout.blocks == 1 else 2 if graph.halo.ratio < 1 else 6
    for turn in range(turns):
        totals = layout.total(_cluster_totals, level.nodes, labels, k)
        arguments = graph.blocks, level.nodes, graph.halo.extended(labels), totals, resolution
        labels = layout.keep(layout.map(_move, *arguments, turn, goal, dtype=np.int32))
    return labels


def _cluster_totals(nodes: Nodes, labels: np.ndarray, k: int) -> np.ndarray:
    columns = nodes.positive, nodes.negative, nodes.size, np.ones(len(labels))
    return np.array([np.bincount(labels, c, k) if c.size else np.zeros(k) for c in columns])


def _move(
    block: Block,
    nodes: Nodes,
    labels: np.ndarray,
    totals: np.ndarray,
    resolution: float,
    turn: int,
    goal: Goal,
) -> np.ndarray:
    volumes, labels = volumes_of(nodes, goal.limits.binding), labels.copy()
    sums = Volumes(
        *(
            row[: len(row) * bool(own.size)].copy()
            for row, own in zip(totals, volumes, strict=False)
        )
    )
    most = goal.limits.shared(totals[2], 1 / len(block.sent)).most
    state = Communities(labels, sums, totals[3].astype(np.int32), most)
    is_free = ~block.waiting(turn) & ~(nodes.fixed if nodes.fixed.size else np.False_)
    active, random = (
        np.ones(block.columns, bool),
        np.random.default_rng([goal.seed, turn, block.start]),
    )
    # A streamed block is read twice, so that the moves in one piece reach the others.
    for first, W in chain(block, block if len(block.pieces) > 1 else ()):
        order = leiden.visiting_order(W.rows, random)
        rules = float(resolution), order[is_free[first + order]], active, leiden.SWEEPS_UP, True
        move_nodes(*W, first, volumes, state, *rules, (0, totals.shape[1]), active)
    return labels[: block.rows]
