"""K communities from eigenvectors: k-means on the directions of their rows, and then mean-field
steps of a degree-corrected planted partition.
"""

import numpy as np

from eigencut.blocked.layout import Layout, NodeArray
from eigencut.kernels import tall
from eigencut.kernels.product import Step
from eigencut.kernels.threads import in_parallel, spans
from eigencut.partition.labels import without_empty
from eigencut.rounding.embedding import unit_rows
from eigencut.spectral.laplacian import Laplacian
from eigencut.spectral.thresholds import LANES

_SAMPLE_ROWS, _SAMPLE_ROWS_A_CLUSTER = 5000, 50
_STARTS = 6
_STEPS = 15
# All nodes change at once, and would swing back and forth without this share of their old belief.
_DAMPING = 0.5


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


def mean_field(laplacian: Laplacian, labels: NodeArray, k: int, dtype: np.dtype) -> NodeArray:
    """The likeliest cluster of each node after some mean-field steps from `labels`.

    The model is that of Karrer and Newman (2011). Each node holds a belief over the k clusters, and
    a step is one product of the graph with the N x k beliefs. `laplacian` is the plain normalized
    one, and the mean weight counts as one edge. Its fixed nodes keep their labels.
    """
    layout, width, fixed = laplacian.layout, _width(k), laplacian.level.fixed
    scale = laplacian.graph.nnz / laplacian.level.statistics.mass
    edges = layout.keep(layout.map(_edges, laplacian.mass, scale, dtype, dtype=dtype))
    beliefs = layout.map(_certain, labels, width, dtype, dtype=dtype, width=width)
    for _ in range(_STEPS):
        # I - D^-1 L = D^-1 W takes the mean over each node's neighbours.
        beliefs = layout.keep(beliefs)
        around = layout.keep(laplacian.apply(beliefs, [Step(-1.0, 1.0)]))
        totals = layout.total(_totals, beliefs, around, edges)[:, :k]
        gain, cost = _log_odds(*totals)
        arguments = beliefs, around, edges, gain.astype(dtype), cost.astype(dtype), fixed
        beliefs = layout.map(_updated, *arguments, dtype=dtype, width=width)
    return without_empty(
        layout, layout.keep(layout.map(_likeliest, beliefs, dtype=np.int32)), k, fixed
    )


def bytes_for(nodes: int, k: int, dtype: np.dtype) -> int:
    """A step holds the beliefs, their product with the graph, and the next beliefs."""
    return 3 * nodes * _width(k) * dtype.itemsize


def _width(k: int) -> int:
    return -(-k // LANES) * LANES


def _log_odds(volume: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cluster, what an edge to it adds to the log-likelihood, and what any edge costs."""
    total = volume.sum()
    expected = volume**2 / total
    # One more edge on each side keeps an empty or a closed cluster's density finite.
    within = (inside + 1) / (expected + 1)
    between = (max(total - inside.sum(), 0) + 1) / (total - expected.sum() + 1)
    return np.log(within / between), (within - between) * volume / total


def _edges(degrees: np.ndarray, scale: float, dtype: np.dtype) -> np.ndarray:
    return (degrees * scale).astype(dtype)


def _certain(labels: np.ndarray, width: int, dtype: np.dtype) -> np.ndarray:
    beliefs = tall.aligned(len(labels), width, dtype)
    beliefs[:] = 0
    beliefs[np.arange(len(labels)), labels] = 1
    return beliefs


def _totals(beliefs: np.ndarray, around: np.ndarray, edges: np.ndarray) -> np.ndarray:
    def work(run: slice) -> np.ndarray:
        sums = edges[run] @ beliefs[run], edges[run] @ (beliefs[run] * around[run])
        return np.array(sums, np.float64)

    return np.sum(in_parallel(work, spans(len(edges), 4096)), axis=0)


def _updated(
    beliefs: np.ndarray,
    around: np.ndarray,
    edges: np.ndarray,
    gain: np.ndarray,
    cost: np.ndarray,
    fixed: np.ndarray,
) -> np.ndarray:
    out, k = tall.aligned(len(beliefs), beliefs.shape[1], beliefs.dtype), len(gain)

    def work(run: slice) -> None:
        odds = (around[run, :k] * gain - cost) * edges[run, None]
        # The floor keeps beliefs out of the subnormal range, where arithmetic is slow.
        odds = np.exp(np.maximum(odds - odds.max(axis=1, keepdims=True), -30))
        np.multiply(beliefs[run], _DAMPING, out=out[run])
        out[run, :k] += odds * ((1 - _DAMPING) / odds.sum(axis=1, keepdims=True))

    in_parallel(work, spans(len(edges), 4096))
    known = np.flatnonzero(fixed)
    out[known] = beliefs[known]
    return out


def _likeliest(beliefs: np.ndarray) -> np.ndarray:
    return beliefs.argmax(axis=1).astype(np.int32)
