"""Connected components, and which of them are balanced. Balance is decided by parity."""

from dataclasses import dataclass

import numpy as np

from eigencut.blocked.graph import Block, BlockedGraph
from eigencut.blocked.layout import task
from eigencut.kernels.traversal import Forest, empty_forest, flatten, unite_rows


@dataclass(frozen=True, eq=False)
class Components:
    """Components are numbered by falling size, and then by their first node."""

    label: np.ndarray  # of each node
    side: np.ndarray  # of each node: +1 or -1. It means something in balanced components only.
    sizes: np.ndarray
    balanced: np.ndarray

    def select(self, nodes: np.ndarray) -> "Components":
        """The same for a subset that consists of the first few components."""
        label = self.label[nodes]
        count = label.max() + 1
        return Components(label, self.side[nodes], self.sizes[:count], self.balanced[:count])


def spanning_forest(graph: BlockedGraph, degrees: np.ndarray) -> Forest:
    pivots = np.array([degrees.argmax()])
    return _forest_within(graph, np.empty(0, np.int32), pivots, graph.signed)


def count_pieces(graph: BlockedGraph, labels: np.ndarray, k: int) -> np.ndarray:
    """How many connected pieces each cluster has. Edges of either sign connect."""
    clusters = (labels + 1).astype(np.int32)  # Nodes that have none count as one more.
    nodes, pivots = np.arange(graph.nodes), np.full(k + 1, graph.nodes)
    np.minimum.at(pivots, clusters, nodes)
    roots = _forest_within(graph, clusters, pivots, signed=False).parent == nodes
    return np.bincount(clusters[roots], minlength=k + 1)[1:]


def _forest_within(
    graph: BlockedGraph, labels: np.ndarray, pivots: np.ndarray, signed: bool
) -> Forest:
    """Pass one forest from block to block."""
    forest = task(empty_forest, graph.nodes, signed)
    for block in graph.blocks:
        forest = task(_unite, block, labels, pivots, forest)
    return graph.runtime.compute(forest)[0]


def _unite(block: Block, labels: np.ndarray, pivots: np.ndarray, forest: Forest) -> Forest:
    # A task may be repeated, so its input stays as it is.
    forest = Forest(*(array.copy() for array in forest))
    for first, W in block:
        unite_rows(*W, block.start + first, labels, pivots, forest)
    return forest


def components_of(forest: Forest) -> Components:
    root, flipped = forest.parent.copy(), forest.flipped.copy()
    flatten(root, flipped)
    sizes = np.bincount(root)
    roots = np.flatnonzero(sizes)
    roots = roots[np.argsort(-sizes[roots], kind="stable")]
    number = np.empty(len(sizes), np.int32)
    number[roots] = np.arange(len(roots))
    side = 1 - 2 * flipped.astype(np.int8)
    return Components(number[root], side, sizes[roots], forest.odd[roots] == 0)


def odd_cycle(forest: Forest) -> list[int] | None:
    """The nodes of a cycle with an odd number of negative edges, if there is one."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    start, end = forest.conflict.tolist()
    if start < 0:
        return None
    edges = forest.joined_by[forest.joined_by[:, 0] >= 0]
    tree = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(forest.parent),) * 2)
    towards_end = breadth_first_order(tree.tocsr(), end, directed=False)[1]
    cycle = [start]
    while cycle[-1] != end:
        cycle.append(int(towards_end[cycle[-1]]))
    return cycle
