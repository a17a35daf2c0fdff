"""Renumbering the nodes of mesh-like graphs, so that neighbours lie close in memory."""

import numpy as np

from eigencut import progress
from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.block import Block
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import NodeArray
from eigencut.kernels.traversal import breadth_first
from eigencut.spectral.thresholds import BALL_NODES, REORDER_NODES, THIN_SURFACE


def local_order(graph: BlockedGraph, component: NodeArray) -> PerBlock | None:
    """Each block's rows in breadth-first order, or None if that would pay in none."""
    if graph.nodes < REORDER_NODES:
        progress.chose("order of nodes", "as given", "a small graph fits the cache in any order")
        return None
    found = graph.layout.hold(_local_order, graph.blocks, component)
    if not any(graph.layout.each(bool, found.item(1))):
        reason = "the graph is a small world, in which no order keeps neighbours close"
        progress.chose("order of nodes", "as given", reason)
        return None
    reason = "the graph is like a mesh, so that keeps neighbours close in memory"
    progress.chose("order of nodes", "breadth first", reason)
    return found.item(0)


def _local_order(block: Block, component: np.ndarray) -> tuple[np.ndarray, bool]:
    """A ball in the largest component shows whether the order would pay."""
    W, everyone = block.matrix(), np.arange(-1, block.rows, dtype=np.int32)
    if block.rows < 8:
        return everyone[1:], False
    everyone[0], limit = component.argmin(), min(W.rows // 8, BALL_NODES)
    ball, surface = breadth_first(W.indptr, W.indices, block.columns, everyone, limit)
    if surface > THIN_SURFACE:
        return everyone[1:], False
    everyone[0] = ball[-1]
    return breadth_first(W.indptr, W.indices, block.columns, everyone, W.rows + 1)[0], True
