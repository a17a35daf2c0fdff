"""K communities from the directions of the rows of more than K eigenvectors."""

import numpy as np

from eigencut.blocked.layout import Layout, NodeArray
from eigencut.partition.labels import without_empty
from eigencut.rounding.embedding import unit_rows

_SAMPLE_ROWS, _SAMPLE_ROWS_A_CLUSTER = 5000, 50
_STARTS = 6


def vectors_for(k: int) -> int:
    """The lowest K are often spent on dangling groups, so the communities show only in more."""
    return min(2 * k + 8, k + 24)


def by_direction(
    layout: Layout, Z: NodeArray, values: np.ndarray, k: int, random: np.random.Generator
) -> NodeArray:
    """Labels from k-means on where two steps of a random walk lead from each node.

    The first columns of Z have the eigenvalues `values`. They are scaled by (1 - lambda)^2, and
    the rows to unit length, which leaves a dangling group no more pull than its nodes have (Ng,
    Jordan and Weiss, 2002). Centres are fitted on a sample.
    """
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    scale = np.pad(np.maximum(1 - values, 0) ** 2, (0, Z.shape[1] - len(values)))
    size = min(max(_SAMPLE_ROWS, _SAMPLE_ROWS_A_CLUSTER * k), layout.rows)
    chosen = np.sort(random.choice(layout.rows, size, replace=False))
    sample = _directions(layout.rows_at(Z, chosen), scale)
    distinct = len(np.unique(sample @ random.random(len(scale))))
    # On one thread, its sums round the same way on every machine size.
    with threadpool_limits(1):
        model = KMeans(min(k, distinct), n_init=_STARTS, random_state=int(random.integers(2**31)))
        centres = model.fit(sample).cluster_centers_
    labels = layout.keep(layout.map(_nearest, Z, scale, centres, dtype=np.int32))
    return without_empty(layout, labels, k)


def _directions(Z: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return unit_rows(Z * scale).astype(np.float32)


def _nearest(Z: np.ndarray, scale: np.ndarray, centres: np.ndarray) -> np.ndarray:
    labels, bias = np.empty(len(Z), np.int32), np.sum(centres**2, axis=1) / 2
    for start in range(0, len(Z), 4096):
        run = slice(start, start + 4096)
        labels[run] = np.argmax(_directions(Z[run], scale) @ centres.T - bias, axis=1)
    return labels
