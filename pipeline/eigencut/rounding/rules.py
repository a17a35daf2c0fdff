"""The roundings other than Yu and Shi's: k-means, pivoted QR, and the signs of one eigenvector."""

import numpy as np

from eigencut.rounding.embedding import Embedding, Rule, Sample

# Lloyd's turns. Refinement follows, so centres need not settle to the last digit.
_MAX_TURNS = 30
# They have settled when their squared shift is this share of the rows' squared length.
_SETTLED = 1e-5
# An entry within this many roundings of the largest one's last digit has no reliable sign.
_ROUNDING = 1e3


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
    z = np.where(np.abs(z) > _ROUNDING * np.finfo(z.dtype).eps * np.abs(z).max(), z, 0).astype(
        np.float64
    )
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
