"""Rounding by k-means on the rows of Z."""

import numpy as np

from eigencut.rounding.embedding import Embedding, Rule, Sample

# Lloyd's turns. Refinement follows, so centres need not settle to the last digit.
_MAX_TURNS = 30
# They have settled when their squared shift is this share of the rows' squared length.
_SETTLED = 1e-5


def dask_ml_rule(embedding: Embedding, sample: Sample, random: np.random.Generator) -> Rule:
    """dask-ml's KMeans on all rows, from the centres that k-means finds in the sample."""
    import dask.array as da
    from dask_ml.cluster import KMeans

    # dask-ml's tolerance is absolute, so the rows get unit size. It also needs no empty block.
    scale = np.sqrt(embedding.layout.rows / np.trace(embedding.gram))
    Z = da.asarray(embedding.Z).astype(np.float64) * scale
    Z = Z.rechunk({0: tuple(rows for rows in Z.chunks[0] if rows)})
    start = _lloyd(sample.Z, sample.weights, random) * scale
    with embedding.layout.runtime.as_default():
        model = KMeans(n_clusters=embedding.k, init=start, max_iter=_MAX_TURNS).fit(Z)
    return _nearest(np.asarray(model.cluster_centers_) / scale)


def weighted_rule(sample: Sample, random: np.random.Generator) -> Rule:
    """K-means in the sample, each row weighted by its mass.

    Those are the weights under which k-means measures the distance from Z to an indicator matrix
    (Bach and Jordan, 2003). It spares a default run dask-ml's import, which takes seconds. It stops
    when the centres have settled, or after 30 turns. The rule sends a row to the nearest of K.
    """
    # A faint node's row is huge, and would overflow beside a large mass. Scaling by a power of two
    # changes no comparison.
    mass = np.ldexp(sample.mass, -np.frexp(sample.mass.max())[1])
    weights = sample.weights * np.maximum(mass, np.finfo(float).tiny)
    return _nearest(_lloyd(sample.Z, weights, random))


def _nearest(centres: np.ndarray) -> Rule:
    return Rule(centres.T, -0.5 * np.sum(centres**2, axis=1))


def _lloyd(Z: np.ndarray, weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    rows, centres = Embedding.in_memory(Z, weights), _spread_centres(Z, weights, random)
    for _ in range(_MAX_TURNS):
        indicator = rows.assign(_nearest(centres))
        before, centres = centres, (indicator.sums / indicator.sizes).T
        if np.sum(indicator.sizes @ (centres - before) ** 2) < _SETTLED * np.trace(rows.gram):
            break
    return centres


def _spread_centres(Z: np.ndarray, weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Greedy k-means++: of a few rows drawn by their distance, keep the most useful."""
    lengths, k = np.einsum("ij,ij->i", Z, Z), Z.shape[1]
    nearest, rows = np.full(len(Z), 4 * lengths.max()), []
    for _ in range(k):
        pull = np.cumsum(weights * nearest)
        drawn = np.searchsorted(pull, random.random(2 + int(np.log(k))) * pull[-1])
        distances = np.clip(lengths - 2 * Z[drawn] @ Z.T + lengths[drawn, None], 0, nearest)
        best = np.argmin(distances @ weights)
        nearest = distances[best]
        rows.append(drawn[best])
    return Z[rows].astype(np.float64)
