"""Renumbering the nodes of a graph, so that neighbours lie close in memory."""

import numpy as np

from eigencut import progress
from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.block import Block
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import NodeArray
from eigencut.kernels.csr import Csr
from eigencut.kernels.traversal import breadth_first

# Smaller graphs fit the cache in any order.
_LEAST_NODES = 5_000
# A ball of radius r in d dimensions has d / r of its nodes on the surface. In a small world the
# surface holds half or more. A ball of so many nodes tells the two apart.
_THIN_SURFACE, _BALL_NODES = 0.35, 20_000
# A small world gains only if a number for each node overflows the cache, if neighbours now lie this
# far apart, and if it is clustered: at most this share of the ball's edges lead to a new node.
_CACHED_NODES, _FAR, _CLUSTERED = 500_000, 2**15, 0.5
_SAMPLE_ROWS = 1000


def local_order(graph: BlockedGraph, component: NodeArray) -> PerBlock | None:
    """Each block's rows in breadth-first order, or None if that would pay in none."""
    if graph.nodes < _LEAST_NODES:
        progress.chose("order of nodes", "as given", "a small graph fits the cache in any order")
        return None
    found = graph.layout.hold(_local_order, graph.blocks, component)
    if not any(graph.layout.each(bool, found.item(1))):
        reason = "the graph is a small world, in which another order would gain little"
        progress.chose("order of nodes", "as given", reason)
        return None
    reason = "that keeps neighbours close in memory"
    progress.chose("order of nodes", "breadth first", reason)
    return found.item(0)


def _local_order(block: Block, component: np.ndarray) -> tuple[np.ndarray, bool]:
    """A ball in the largest component shows whether the order would pay."""
    W, everyone = block.matrix(), np.arange(-1, block.rows, dtype=np.int32)
    if block.rows < 8:
        return everyone[1:], False
    everyone[0], limit = component.argmin(), min(W.rows // 8, _BALL_NODES)
    ball, surface = breadth_first(W.indptr, W.indices, block.columns, everyone, limit)
    if surface > _THIN_SURFACE and not _is_scattered(W, ball, surface):
        return everyone[1:], False
    everyone[0] = ball[-1]
    return breadth_first(W.indptr, W.indices, block.columns, everyone, W.rows + 1)[0], True


def _is_scattered(W: Csr, ball: np.ndarray, surface: float) -> bool:
    """Whether a small world is large and clustered, and its order does not show that."""
    if W.rows < _CACHED_NODES:
        return False
    rows = np.arange(0, W.rows, W.rows // _SAMPLE_ROWS)
    rows = rows[W.indptr[rows] < W.indptr[rows + 1]]
    neighbours = W.indices[(W.indptr[rows] + W.indptr[rows + 1]) // 2]
    is_own, inner = neighbours < W.rows, ball[: round(len(ball) * (1 - surface))]
    followed = is_own.mean() * np.sum(W.indptr[inner + 1] - W.indptr[inner])
    is_far = np.abs(neighbours - rows)[is_own] > _FAR
    return bool(len(ball) < _CLUSTERED * followed and is_far.mean() > 0.5)
