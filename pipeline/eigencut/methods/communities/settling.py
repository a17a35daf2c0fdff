"""The fewest moves that bring a partition up to date with its graph."""

import numpy as np

from eigencut.blocked.graph import BlockedGraph
from eigencut.kernels.sweeps import adopt_rows, settle_rows
from eigencut.methods.communities.sweeping import membership, sweep
from eigencut.partition.cuts import Objective, measure
from eigencut.refinement.limits import SizeLimits

# Every move adds weight to the inside of clusters, so sweeps end by themselves, mostly within five.
_MOST_SWEEPS = 30


def adopted(graph: BlockedGraph, labels: np.ndarray, k: int) -> np.ndarray:
    """Nodes labelled -1 take their neighbours' cluster. Those far from any keep -1."""
    if labels.min() >= 0:
        return labels
    return sweep(graph, adopt_rows, membership(labels, np.zeros(len(labels)), k), _MOST_SWEEPS)


def settled(
    graph: BlockedGraph,
    degrees: np.ndarray,
    normalized: bool,
    labels: np.ndarray,
    limits: SizeLimits,
) -> np.ndarray:
    """Move single nodes until none has cause to, and so reach a fixed point.

    A node moves only to a cluster that holds more of its weight than its own does, and only if
    that lowers the cut, raises modularity and keeps the size limits. The cut alone would drain
    communities into the largest, a little more on every run.
    """
    k = int(labels.max()) + 1
    state = membership(
        labels, degrees, k, measure(graph, labels, k).totals(Objective(normalized))[0]
    )
    gamma, most = 1 / degrees.sum(), limits.most or graph.nodes
    settings = degrees, gamma, normalized, limits.fewest, most
    return sweep(graph, settle_rows, state, _MOST_SWEEPS, *settings)
