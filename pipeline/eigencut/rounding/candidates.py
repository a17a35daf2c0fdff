"""From the relaxed solution to one or several candidate partitions.

Here are k-means, pivoted QR and the signs of one eigenvector. Yu and Shi's rounding has a module.
"""

import heapq
from collections.abc import Iterator

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.rounding import yu_shi
from eigencut.rounding.embedding import Embedding, Rule, Sample

# Two roundings that place this share of the rows alike count as one.
_AGREEMENT = 0.995
# Lloyd's turns. Refinement follows, so centres need not settle to the last digit.
_MAX_TURNS = 30
# They have settled when their squared shift is this share of the rows' squared length.
_SETTLED = 1e-5
# An entry within this many roundings of the largest one's last digit has no reliable sign.
_ROUNDING = 1e3


def candidates(
    embedding: Embedding, mass: NodeArray, method: str, options: yu_shi.Options, seed: int
) -> dict[str, NodeArray]:
    """Round the relaxed solution to partitions (the survey's sections 4.2 and 4.5).

    The embedding's Z is (N, K), with columns orthonormal under the (N,) `mass`. The method is
    "yu_shi", "two_way", "qr", "kmeans" or "best", which fits k-means and pivoted QR on a sample,
    and Yu-Shi unless they agree. Returns int32 labels of K non-empty clusters, by their rounding.
    """
    if method == "two_way":
        return dict(_two_way_cuts(embedding, mass))
    random = np.random.default_rng(seed)
    sample = embedding.sample(mass, random)
    if method == "yu_shi":
        return {name: labels for name, labels, _ in _yu_shi(embedding, sample, options)}
    if method == "qr":
        return {method: embedding.assign(qr_rule(sample)).labels}
    if method == "kmeans":
        return {method: embedding.assign(dask_ml_rule(embedding, sample, random)).labels}
    return {name: embedding.assign(rule).labels for name, rule in _rules(sample, options, random)}


def _yu_shi(
    rows: Embedding, sample: Sample, options: yu_shi.Options
) -> Iterator[tuple[str, NodeArray, Rule]]:
    """Alternate with rotations alone, and then, if asked, go on with Q = R Lambda.

    Lambda shrinks the columns of small clusters, which on large graphs can starve them while
    ||X - ZQ|| still falls. So both ends are offered, for the true cut to decide.
    """
    indicator = rows.assign(yu_shi.first_rule(sample, options))
    indicator, rule = yu_shi.alternate(rows, indicator, rescale=False)
    yield "yu_shi", indicator.labels, rule
    if options.rescale:
        indicator, rule = yu_shi.alternate(rows, indicator, rescale=True)
        yield "yu_shi_rescaled", indicator.labels, rule


def _rules(
    sample: Sample, options: yu_shi.Options, random: np.random.Generator
) -> Iterator[tuple[str, Rule]]:
    """Fit each rounding on the sample, where it is cheap. Stop if the first two agree."""
    rows = Embedding.in_memory(sample.Z, sample.weights)
    pivoted, weighted = qr_rule(sample), weighted_rule(sample, random)
    yield "kmeans", weighted
    if _agreement(rows.assign(pivoted).labels, rows.assign(weighted).labels, rows.k) < _AGREEMENT:
        yield "qr", pivoted
        yield "yu_shi", next(_yu_shi(rows, sample, options))[2]


def _agreement(a: np.ndarray, b: np.ndarray, k: int) -> float:
    table = np.bincount(a.astype(np.int64) * k + b, minlength=k * k).reshape(k, k)
    return float(min(table.max(axis=0).sum(), table.max(axis=1).sum()) / len(a))


def _two_way_cuts(embedding: Embedding, mass: NodeArray) -> Iterator[tuple[str, NodeArray]]:
    """Cut the second eigenvector, and the first if it changes sign, as on signed graphs it may."""
    layout = embedding.layout
    has_signs = np.any(layout.each(_signs_of_first, embedding.Z), axis=0).all()
    for name, column in [("two_way", 1), ("two_way_first", 0)][: 1 + has_signs]:
        z = layout.whole(layout.map(np.take, embedding.Z, column, 1, dtype=embedding.Z.dtype))
        yield name, layout.scatter(layout.task(two_way, z, layout.whole(mass)), np.int32)


def _signs_of_first(Z: np.ndarray) -> tuple[bool, bool]:
    return bool(np.any(Z[:, 0] < 0)), bool(np.any(Z[:, 0] > 0))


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


def qr_rule(sample: Sample) -> Rule:
    """Rotate the K pivot rows of a QR of Z' towards the axes (Damle, Minden and Ying, 2019).

    The sample's Z has shape (n, K), and the rule's Q is the (K, K) polar factor of those rows.
    """
    U, _, Vt = np.linalg.svd(sample.Z[pivot_rows(sample.Z)].T.astype(np.float64))
    return Rule(U @ Vt)


def pivot_rows(Z: np.ndarray) -> list[int]:
    """Each next row is the farthest from the span of those before it."""
    remaining = np.einsum("ij,ij->i", Z, Z).astype(np.float64)
    basis, rows = np.empty((0, Z.shape[1])), list[int]()
    for _ in range(Z.shape[1]):
        rows.append(int(remaining.argmax()))
        q = Z[rows[-1]] - basis.T @ (basis @ Z[rows[-1]])
        q /= np.linalg.norm(q) or 1.0
        basis = np.vstack([basis, q])
        remaining -= (Z @ q.astype(Z.dtype)) ** 2
        remaining[rows[-1]] = -np.inf
    return rows


def two_way(z: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Label 0 for the positive side of z or -z, with zeros placed to keep ||X - z|| small.

    This is section 4.2 of the survey. z, the mass and the labels have shape (N,). Each zero is
    looked at once, in the order of the nodes, and neither side ends empty.
    """
    noise = _ROUNDING * np.finfo(z.dtype).eps * np.abs(z).max()
    z = np.where(np.abs(z) > noise, z, 0).astype(np.float64)
    if _spread(z[z > 0]) > _spread(z[z < 0]):
        z = -z
    inside = z > 0
    count, volume = int(inside.sum()), float(mass[inside].sum())
    positive, negative, whole = float(z[inside].sum()), float(z[~inside].sum()), float(mass.sum())

    def agreement(count: int, volume: float) -> float:
        """X'z for the unit X with entries a inside and -beta a outside, mass-orthogonal to 1."""
        if not 0 < count < len(z) or volume >= whole:
            return -np.inf
        beta = volume / (whole - volume)
        return float((positive - beta * negative) / (count + beta**2 * (len(z) - count)) ** 0.5)

    for node in np.flatnonzero(z == 0).tolist():
        if agreement(count + 1, volume + mass[node]) > agreement(count, volume):
            inside[node], count, volume = True, count + 1, volume + mass[node]
    if count in (0, len(z)):
        inside[0] = not inside[0]
    return (~inside).astype(np.int32)


def _spread(values: np.ndarray) -> float:
    return float(np.linalg.norm(values - values.mean())) if len(values) else 0.0


def group_components(volumes: np.ndarray, k: int) -> np.ndarray:
    """A cluster for each component: the next largest joins the lightest cluster so far."""
    clusters, loads = np.empty(len(volumes), np.int32), [(0.0, cluster) for cluster in range(k)]
    for component in np.argsort(-volumes, kind="stable").tolist():
        load, cluster = loads[0]
        # One without volume must count too, or all such would share a cluster and leave some empty.
        heapq.heapreplace(loads, (load + (float(volumes[component]) or 1e-300), cluster))
        clusters[component] = cluster
    return clusters
