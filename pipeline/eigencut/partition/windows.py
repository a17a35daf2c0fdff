"""Windows: small exact views of a blocked graph, for refinement in bounded memory.

A window keeps some nodes as they are, and merges the rest of each cluster into one node. Every
move in it has the gain that it has in the whole graph.
"""

from collections.abc import Iterator

import numpy as np
from dask.delayed import Delayed

from eigencut.blocked.graph import Block, BlockedGraph
from eigencut.blocked.layout import task
from eigencut.kernels.csr import Csr
from eigencut.kernels.moves import Level, grade_rows
from eigencut.kernels.rows import contract, offsets, stack_rows

LOOSE, GAINING = 2, 3
_MAX_HOPS = 8


def grade(
    graph: BlockedGraph,
    diagonal: np.ndarray,
    mass: np.ndarray,
    labels: np.ndarray,
    totals: np.ndarray,
) -> np.ndarray:
    """For each node: 0 inside its cluster, and on the boundary 1 if firm, LOOSE or GAINING."""
    split = graph.layout.split
    arguments = graph.blocks, split(diagonal), split(mass), labels, totals, graph.signed
    return np.concatenate(graph.layout.each(_grade, *arguments))


def _grade(
    block: Block,
    diagonal: np.ndarray,
    mass: np.ndarray,
    labels: np.ndarray,
    totals: np.ndarray,
    signed: bool,
) -> np.ndarray:
    grades = np.zeros(block.rows, np.uint8)

    def work(first: int, W: Csr) -> None:
        rows = slice(first, first + W.rows)
        level = Level(*W, diagonal[rows], mass[rows])
        grade_rows(level, block.start + first, labels, totals, signed, grades[rows])

    block.in_parallel(work)
    return grades


def windows_around(
    graph: BlockedGraph, chosen: np.ndarray, labels: np.ndarray, entries: int, widen: bool
) -> Iterator[np.ndarray]:
    """Sets of nodes that cover the chosen ones, each of at most about `entries` entries."""
    # A window holds each edge to the outside twice, and some numbers for every node.
    cost = 2 * np.concatenate(graph.layout.each(_row_lengths, graph.blocks)) + 4
    for _ in range(_MAX_HOPS if widen else 0):
        if cost[chosen].sum() > entries:
            break
        wider = chosen | np.concatenate(graph.layout.each(_neighbours, graph.blocks, chosen))
        if cost[wider].sum() > entries:
            break
        chosen = wider
    nodes = np.flatnonzero(chosen & (cost <= entries))
    nodes = nodes[np.argsort(labels[nodes], kind="stable")]
    window = np.cumsum(cost[nodes]) // entries
    for part in np.split(nodes, np.flatnonzero(np.diff(window)) + 1):
        yield np.sort(part)


def _row_lengths(block: Block) -> np.ndarray:
    return np.concatenate([np.empty(0, np.int64), *(np.diff(W.indptr) for _, W in block)])


def _neighbours(block: Block, chosen: np.ndarray) -> np.ndarray:
    hits = (np.diff(offsets(chosen[W.indices])[W.indptr]) > 0 for _, W in block)
    return np.concatenate([np.empty(0, bool), *hits])


def window_groups(nodes: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    """The window's node for each node of the graph."""
    outside = np.bincount(labels, minlength=k) > np.bincount(labels[nodes], minlength=k)
    group = (len(nodes) + np.cumsum(outside) - 1).astype(np.int32)[labels]
    group[nodes] = np.arange(len(nodes))
    return group


def contracted(
    graph: BlockedGraph, group: np.ndarray, diagonal: np.ndarray, mass: np.ndarray
) -> Delayed:
    """The `Level` of the groups. Each block contracts its rows, and one worker adds them up."""
    sums = np.bincount(group, diagonal), np.bincount(group, mass)
    return task(
        _add_up, list(graph.layout.tasks(_contract, graph.blocks, group, len(sums[0]))), *sums
    )


def _contract(
    block: Block, group: np.ndarray, count: int
) -> tuple[list[tuple[np.ndarray, Csr]], np.ndarray]:
    parts, inside = [], np.zeros(count)
    for first, W in block:
        start = block.start + first
        part, within = contract(W, group[start : start + W.rows], group, count)
        filled = np.flatnonzero(np.diff(part.indptr)).astype(np.int32)
        indptr = np.append(part.indptr[filled], part.nnz)
        parts.append((filled, Csr(indptr, part.indices.copy(), part.weights.copy())))
        inside += within
    return parts, inside


def _add_up(
    blocks: list[tuple[list[tuple[np.ndarray, Csr]], np.ndarray]],
    diagonal: np.ndarray,
    mass: np.ndarray,
) -> Level:
    rows, parts = zip(*(part for parts, _ in blocks for part in parts), strict=True)
    same = np.arange(len(mass), dtype=np.int32)
    W, _ = contract(stack_rows(parts), np.concatenate(rows), same, len(mass))
    return Level(*W, diagonal - sum(inside for _, inside in blocks), mass)
