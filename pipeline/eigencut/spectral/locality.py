"""Renumbering the nodes of mesh-like graphs, so that neighbours lie close in memory."""

import numpy as np

from eigencut import progress
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import task
from eigencut.kernels.csr import Csr
from eigencut.kernels.traversal import breadth_first
from eigencut.spectral.thresholds import BALL_NODES, REORDER_NODES, THIN_SURFACE


def local_order(graph: BlockedGraph, start: int) -> np.ndarray | None:
    """Breadth-first order, or None if a ball around `start` shows that it would not pay."""
    if graph.nodes < REORDER_NODES:
        order, reason = None, "a small graph fits the cache in any order"
    elif (order := graph.runtime.compute(task(_local_order, graph.whole(), start))[0]) is None:
        reason = "the graph is a small world, in which no order keeps neighbours close"
    else:
        reason = "the graph is like a mesh, so that keeps neighbours close in memory"
    progress.chose("order of nodes", "as given" if order is None else "breadth first", reason)
    return order


def _local_order(W: Csr, start: int) -> np.ndarray | None:
    everyone = np.arange(-1, W.rows, dtype=np.int32)
    everyone[0] = start
    ball, surface = breadth_first(W.indptr, W.indices, everyone, min(W.rows // 8, BALL_NODES))
    if surface > THIN_SURFACE:
        return None
    everyone[0] = ball[-1]
    return breadth_first(W.indptr, W.indices, everyone, W.rows + 1)[0]
