"""From the relaxed solution to one or several candidate partitions."""

import heapq
from collections.abc import Iterator

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.rounding import yu_shi
from eigencut.rounding.embedding import Embedding, Rule, Sample
from eigencut.rounding.rules import dask_ml_rule, qr_rule, two_way, weighted_rule

# Two roundings that place this share of the rows alike count as one.
_AGREEMENT = 0.995


def candidates(
    embedding: Embedding, mass: NodeArray, method: str, options: yu_shi.Options, seed: int
) -> dict[str, NodeArray]:
    """Round the relaxed solution to partitions (the survey's sections 4.2 and 4.5).

    Parameters
    ----------
    embedding : Z, of shape (N, K), with columns orthonormal in the mass inner product
    mass : (N,) array
        The diagonal of M.
    method : {"best", "yu_shi", "two_way", "qr", "kmeans"}
        "best" fits k-means and pivoted QR on a sample of the rows, and Yu-Shi unless they agree.

    Returns
    -------
    (N,) int32 labels by the name of the rounding that made them, each with K non-empty clusters.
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


def group_components(volumes: np.ndarray, k: int) -> np.ndarray:
    """A cluster for each component: the next largest joins the lightest cluster so far."""
    clusters, loads = np.empty(len(volumes), np.int32), [(0.0, cluster) for cluster in range(k)]
    for component in np.argsort(-volumes, kind="stable").tolist():
        load, cluster = loads[0]
        # One without volume must count too, or all such would share a cluster and leave some empty.
        heapq.heapreplace(loads, (load + (float(volumes[component]) or 1e-300), cluster))
        clusters[component] = cluster
    return clusters
