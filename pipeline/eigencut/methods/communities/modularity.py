"""How well clusters describe an unsigned graph, and whether the graph has hubs."""

import numpy as np

from eigencut.blocked.graph import Block, BlockedGraph
from eigencut.partition.cuts import Clusters


def modularity(clusters: Clusters) -> float:
    """The share of the weight inside clusters, less what chance would put there (Newman, 2006)."""
    if not (total := clusters.volume.sum()):
        return 0.0
    return float(1 - clusters.cut.sum() / total - np.sum((clusters.volume / total) ** 2))


def degree_spread(graph: BlockedGraph) -> float:
    """The standard deviation of the nodes' neighbour counts, over their mean."""
    entries, squares = graph.layout.total(_moments, graph.blocks)
    return float(np.sqrt(max(graph.nodes * squares / entries**2 - 1, 0)))


def _moments(block: Block) -> np.ndarray:
    counts = (np.diff(W.indptr).astype(np.float64) for _, W in block)
    return sum((np.array([each.sum(), each @ each]) for each in counts), np.zeros(2))
