"""The example graphs of Gallier's survey, as dense weight matrices."""

import networkx as nx
import numpy as np
import scipy.sparse as sp


def from_edges(nodes, positive, negative=()):
    """Edges are pairs of digits that count from 1."""
    W = np.zeros((nodes, nodes))
    for pairs, weight in ((positive, 1), (negative, -1)):
        for pair in pairs:
            i, j = divmod(pair, 10)
            W[i - 1, j - 1] = W[j - 1, i - 1] = weight
    return W


W1 = from_edges(9, [12, 14, 25, 36, 45, 59, 69, 78, 89])
W2 = np.array([[0, 3, 6, 3], [3, 0, 0, 3], [6, 0, 0, 3], [3, 3, 3, 0]], float)
_POSITIVE, _NEGATIVE = [12, 14, 28, 35, 36, 47, 48, 56, 59, 69, 78], [23, 45, 58, 68, 89]
G1 = from_edges(9, [*_POSITIVE, 24], [*_NEGATIVE, 25])
G2 = from_edges(9, [*_POSITIVE, 25], [*_NEGATIVE, 24])


def ring(n, negative=()):
    """A cycle. The edge from node i to the next, counted from 0, is negative if i is listed."""
    W = np.roll(np.diag([-1.0 if i in negative else 1.0 for i in range(n)]), 1, axis=1)
    return W + W.T


def buckyball():
    """The icosahedron with its corners cut off: one node for each end of each edge."""
    solid = nx.icosahedral_graph()
    ball = nx.Graph(((u, v), (v, u)) for u, v in solid.edges)
    for u in solid:
        ball.add_edges_from(((u, v), (u, w)) for v, w in solid.subgraph(solid[u]).edges)
    return nx.to_numpy_array(ball)


def write_edges(path, W):
    """A CSV edge list with ids from 1."""
    edges = sp.triu(sp.coo_array(W), 1)
    rows = zip(edges.row + 1, edges.col + 1, edges.data.tolist(), strict=True)
    path.write_text("source,target,weight\n" + "".join(f"{i},{j},{w!r}\n" for i, j, w in rows))
    return path
