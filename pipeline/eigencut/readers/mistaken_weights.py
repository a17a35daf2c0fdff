"""Signs that a matrix holds distances, or is a Laplacian, where similarities were expected."""

import numpy as np

from eigencut.blocked.pieces import GraphSource

_SAMPLE = 200
_FEWEST = 8  # nodes, among which anything may happen by chance
_COMPLETE = 0.7  # of all pairs; equal points are at distance zero


def mistaken_weights(graph: GraphSource, self_loops: int) -> list[str]:
    """Warnings. `self_loops` counts the entries that were dropped from the diagonal."""
    nodes = graph.nodes
    is_filled = graph.signed and 2 * self_loops > nodes
    if is_filled and all((piece.load().weights < 0).all() for piece in graph.pieces):
        return [
            "Every weight is negative and the diagonal is filled, as in a Laplacian. Negative "
            "weights push nodes apart, so these clusters may mean nothing. Give the weights "
            "themselves, which are the entries of -L off the diagonal."
        ]
    is_complete = nodes >= _FEWEST and graph.nnz >= _COMPLETE * nodes * (nodes - 1)
    if graph.weighted and is_complete and _are_distances(_without_unknowns(_sample(graph))):
        return [
            "The weights look like distances: they are largest between nodes that are least alike. "
            "A weight must be a similarity, so these clusters may mean nothing. Convert the "
            "distances d, as by exp(-(d / width)^2), or give the points themselves."
        ]
    return []


def _sample(graph: GraphSource) -> np.ndarray:
    """The dense weights among some of the nodes."""
    chosen = np.sort(np.random.default_rng(0).permutation(graph.nodes)[:_SAMPLE])
    rows, top = [], 0
    for piece in graph.pieces:
        if len(own := chosen[(top <= chosen) & (chosen < top + piece.rows)] - top):
            indptr, indices, weights = piece.load()
            for entries in map(slice, indptr[own], indptr[own + 1]):
                row = np.zeros(graph.nodes)
                row[indices[entries]] = weights[entries]
                rows.append(row[chosen])
        top += piece.rows
    return np.array(rows)


def _without_unknowns(W: np.ndarray) -> np.ndarray:
    """A few negative entries, such as -1, may mark unknown distances. They are estimated.

    Each takes the entry of the most similar row, which suits similarities as well as distances.
    """
    known = W >= 0
    if 3 * np.count_nonzero(~known) > np.count_nonzero(W):
        return np.zeros_like(W)
    usable, filled = known & ~np.eye(len(W), dtype=bool), W.copy()
    for row in np.flatnonzero(~known.all(axis=1)):
        shared = usable & usable[row]
        gaps = (np.abs(W - W[row]) * shared).sum(axis=1) / np.maximum(shared.sum(axis=1), 1)
        unknown = np.flatnonzero(~known[row])
        nearest = np.where(usable[:, unknown], gaps[:, None], np.inf).argmin(axis=0)
        filled[row, unknown] = W[nearest, unknown].clip(min=0)
    return (filled + filled.T) / 2


def _are_distances(W: np.ndarray) -> bool:
    """Once rows and columns are centred, the structure of a matrix lies in its outer eigenvalues.

    They are positive for similarities. Distances of the usual kinds have no positive ones at all
    (Schoenberg, 1938), and noise has as many of each sign.
    """
    if not W.any():
        return False
    nodes, W = len(W), W / W.max()
    centre = np.eye(nodes) - 1 / nodes
    values = np.linalg.eigvalsh(centre @ W @ centre)
    # Equal weights would give this value throughout. It is no structure.
    level = -W.sum() / (nodes * (nodes - 1))
    below, above = level - values[0], np.delete(values, np.abs(values).argmin())[-1] - level
    return bool(values[-1] < -0.15 * values[0] and below > max(2.5 * above, -0.5 * level))
