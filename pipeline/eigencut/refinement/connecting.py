"""Making every cluster connected, on a graph in one task."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree

from eigencut.blocked.weighted import LocalGraph
from eigencut.coarsening.grouping import a_member, merged
from eigencut.kernels.csr import Csr
from eigencut.kernels.grouping import number_groups
from eigencut.kernels.modularity import join_in_order
from eigencut.kernels.rows import entries_within

_FREE_SOME = "Free some of the fixed nodes"
_NO_PATH = (
    "this node and another are fixed to one cluster, and no path between them avoids the nodes "
    f"that are fixed to others. {_FREE_SOME}"
)
_CROSSING = (
    "this node and another are fixed to one cluster, and no path between them was found that "
    f"avoids those of other clusters. {_FREE_SOME}"
)
_NO_NUMBER_LEFT = (
    "this node's component has no fixed node and needs a cluster of its own, but fixed nodes hold "
    "all the others. Raise k"
)
_NO_NODE_LEFT = (
    "the paths that were found between this and the other fixed nodes leave too few nodes for the "
    f"other clusters. {_FREE_SOME}, lower k"
)


class DisconnectedError(Exception):
    """Connected clusters cannot hold the fixed nodes. `node` is one that is at fault."""

    def __init__(self, node: int, reason: str) -> None:
        super().__init__(node, reason)
        self.node, self.reason = node, reason


def adjacency(W: Csr) -> sp.csr_array:
    return sp.csr_array((np.ones(W.nnz), W.indices, W.indptr), shape=(W.rows, W.rows))


def pieces_of(level: LocalGraph, labels: np.ndarray) -> tuple[int, np.ndarray]:
    inside = adjacency(entries_within(level.W, 0, labels))
    count, piece = connected_components(inside, connection="strong")
    return count, piece.astype(np.int32)


def connected(
    level: LocalGraph, labels: np.ndarray, keeps_number: bool, random: np.random.Generator
) -> np.ndarray:
    """Connected clusters, in which fixed nodes keep their labels. Those must be the lowest.

    Each cluster keeps one main piece, and a detached piece joins the neighbour that it is most tied
    to. One that is a whole component becomes a cluster, and to keep the number, two others merge.
    """
    k = int(labels.max()) + 1
    if level.fixed.any():
        labels = _with_fixed_nodes_joined(level, labels, random)
        labels = _refilled(level, labels, k) if keeps_number else labels
    count, piece = pieces_of(level, labels)
    small, cluster = merged(level, piece, count), labels[a_member(piece, count)]
    is_fixed = small.fixed if small.fixed.size else np.zeros(count, bool)
    # The main piece is that of the fixed nodes, or else the heaviest.
    order, number = np.lexsort((small.mass, is_fixed))[::-1], np.full(count, -1, np.int32)
    main = order[np.unique(cluster[order], return_index=True)[1]]
    k, number[main] = len(main), np.arange(len(main))
    while count > k and (leader := _joined(small, number, count - k, keeps_number)).max() >= 0:
        group, count = number_groups(leader)
        heads = np.flatnonzero((leader < 0) | (leader == np.arange(len(leader))))
        number = number[heads[np.argsort(group[heads])]]
        small, piece = merged(small, group, count), group[piece]
    if count > k and keeps_number:  # Only fixed nodes can keep so many apart.
        raise DisconnectedError(int(np.argmax(number[piece] < 0)), _NO_NUMBER_LEFT)
    number[number < 0] = np.setdiff1d(np.arange(count), number)
    return number[piece]


def _joined(pieces: LocalGraph, number: np.ndarray, merges: int, keeps_number: bool) -> np.ndarray:
    """Each piece's leader. Clusters merge only if no detached piece can, and then the closest."""
    a, b = np.repeat(np.arange(len(number), dtype=np.int32), np.diff(pieces.indptr)), pieces.indices
    may_join = ~pieces.fixed[a] if pieces.fixed.size else np.ones(len(a), bool)
    detached = may_join & (number[a] < 0)
    pairs = np.flatnonzero(detached if detached.any() or not keeps_number else may_join)
    pairs = pairs[np.argsort(-pieces.weights[pairs] / pieces.mass[a[pairs]], kind="stable")]
    pairs = pairs[np.sort(np.unique(a[pairs], return_index=True)[1])]
    return join_in_order(a[pairs], b[pairs], len(number), merges if detached.any() else 1)


def _refilled(level: LocalGraph, labels: np.ndarray, k: int) -> np.ndarray:
    """Paths between fixed nodes can take all nodes of a cluster. Give it one again.

    That is a free leaf of another cluster's spanning tree, so its loss disconnects nothing.
    """
    for empty in np.setdiff1d(np.arange(k), labels).tolist():
        inside = adjacency(entries_within(level.W, 0, labels))
        # Edges between fixed nodes come first, so that few free nodes are inner ones.
        inside.data += np.repeat(~level.fixed, np.diff(inside.indptr))
        inside.data += ~level.fixed[inside.indices]
        degrees = np.bincount(np.ravel(minimum_spanning_tree(inside).nonzero()), None, len(labels))
        spare = (np.bincount(labels)[labels] - 1) * ((degrees <= 1) & ~level.fixed)
        if not spare.any():
            raise DisconnectedError(int(level.fixed.argmax()), _NO_NODE_LEFT)
        labels[spare.argmax()] = empty
    return labels


def _with_fixed_nodes_joined(
    level: LocalGraph, labels: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Lay paths between the fixed nodes of each cluster, through few nodes of others."""
    graph, labels, locked = adjacency(level.W), labels.copy(), level.fixed.copy()
    fixed = np.flatnonzero(level.fixed)
    while True:
        piece = pieces_of(level, labels)[1]
        pairs = np.unique([labels[fixed], piece[fixed]], axis=1)[0]
        if not len(parted := np.unique(pairs[1:][pairs[1:] == pairs[:-1]])):
            return labels
        cluster = random.choice(parted)
        own, is_own = random.permutation(fixed[labels[fixed] == cluster]), labels == cluster
        cost = np.where(is_own, 1e-3, np.where(locked, np.inf, random.uniform(1, 2, len(labels))))
        before = _shortest_paths(graph, cost, own[0])
        if len(lost := own[1:][before[own[1:]] < 0]):
            is_open = _shortest_paths(graph, np.where(level.fixed & ~is_own, np.inf, 1), own[0])
            raise DisconnectedError(int(lost[0]), _NO_PATH if is_open[lost[0]] < 0 else _CROSSING)
        on_path = np.zeros(len(labels), bool)
        while len(own):
            on_path[own] = True
            own = np.unique(before[own])
            own = own[(own >= 0) & ~on_path[np.maximum(own, 0)]]
        labels[on_path], locked[on_path] = cluster, True


def _shortest_paths(graph: sp.csr_array, cost: np.ndarray, start: int) -> np.ndarray:
    """Each node's predecessor, or a negative number. A path pays for the nodes that it enters."""
    graph.data = cost[graph.indices]
    return np.asarray(dijkstra(graph, indices=start, return_predecessors=True)[1])
