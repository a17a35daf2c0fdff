"""Renumbering the nodes of mesh-like graphs, so that neighbours lie close in memory."""

import numpy as np

from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import task
from eigencut.kernels.csr import Csr
from eigencut.kernels.traversal import breadth_first

# Smaller graphs fit the cache in any order.
_SMALLEST = 5_000
# A ball of radius r in d dimensions has d / r of its nodes on the surface. In a small world the
# surface holds half or more, and no order helps.
_THIN_SURFACE = 0.35


def local_order(graph: BlockedGraph, start: int) -> np.ndarray | None:
    """Breadth-first order, or None if a ball around `start` shows that it would not pay."""
    if graph.nodes < _SMALLEST:
        return None
    return graph.runtime.compute(task(_local_order, graph.whole(), start))[0]


def _local_order(W: Csr, start: int) -> np.ndarray | None:
    everyone = np.arange(-1, W.rows, dtype=np.int32)
    everyone[0] = start
    ball, surface = breadth_first(W.indptr, W.indices, everyone, min(W.rows // 8, 20_000))
    if surface > _THIN_SURFACE:
        return None
    everyone[0] = ball[-1]
    return breadth_first(W.indptr, W.indices, everyone, W.rows + 1)[0]
