"""Yu and Shi's discretization, with the improvements of Gallier's survey.

It looks for an indicator matrix X and a K x K matrix Q = R Lambda (orthogonal times diagonal) that
make ||X - ZQ|| small, by turns. Workers assign rows and reduce Z'X; the driver takes its SVD.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eigencut.rounding.embedding import Embedding, Indicator, Rule, Sample, unit_rows

# The survey's examples settle in a few turns. This only ends a slow creep on large graphs.
_MAX_TURNS = 50
# The distance has stopped changing when a turn moves it by this share.
_SETTLED = 1e-5
# A scale this much smaller than the largest makes Lambda singular for our purposes.
_SINGULAR = 1e-6


@dataclass(frozen=True)
class Options:
    prepare: str = "normalize_rows"
    start: str = "best"
    rescale: bool = True


def alternate(embedding: Embedding, indicator: Indicator, rescale: bool) -> tuple[Indicator, Rule]:
    """Fit Q to X and X to Q by turns, as in section 4.5 of the survey.

    It stops when X repeats, when ||X - ZQ|| changes by under 1e-5 of itself, or after 50 turns.
    With `rescale`, Q is R Lambda, and not the rotation R alone. Returns the last X, and the rule
    with the (K, K) matrix Q that made it from the (N, K) matrix Z.
    """
    last = np.inf
    for _ in range(_MAX_TURNS):
        Q = fit_transform(embedding, indicator, rescale)
        before, indicator = indicator, embedding.assign(Rule(Q))
        now = distance(embedding, indicator, Q)
        # Equal labels have equal sums, which the driver has at hand.
        if np.array_equal(before.sums, indicator.sums) or abs(last - now) < _SETTLED * now:
            break
        last = now
    return indicator, Rule(Q)


def fit_transform(embedding: Embedding, indicator: Indicator, rescale: bool) -> np.ndarray:
    """The rotation R that brings Z closest to X, then the best Lambda if it is invertible."""
    ZX = _height(embedding, indicator) * indicator.sums
    U, _, Vt = np.linalg.svd(ZX)
    R = U @ Vt
    if not rescale:
        return R
    scales = np.sum(R * ZX, axis=0) / np.sum(R * (embedding.gram @ R), axis=0)
    return R * _invertible(scales)


def distance(embedding: Embedding, indicator: Indicator, Q: np.ndarray) -> float:
    """||X - ZQ||, with X and Z both scaled to norm 1."""
    square = np.trace(embedding.gram)
    cross = _height(embedding, indicator) * np.sum(Q * indicator.sums)
    return float(np.sqrt(max(1 + (np.sum(Q * (embedding.gram @ Q)) - 2 * cross) / square, 0)))


def largest_angle(embedding: Embedding, indicator: Indicator) -> float:
    """The largest principal angle between the spans of X and Z, in degrees."""
    lengths = np.sqrt(np.diag(embedding.gram))
    sizes, U = np.linalg.eigh(embedding.gram / np.outer(lengths, lengths))
    basis = U / lengths[:, None] / np.sqrt(np.maximum(sizes, 1e-15))
    cosines = np.linalg.svd(basis.T @ indicator.sums / np.sqrt(indicator.sizes), compute_uv=False)
    return float(np.degrees(np.arccos(min(cosines.min(), 1.0))))


def first_rule(sample: Sample, options: Options) -> Rule:
    """Of the starts that the options allow, the one whose rows are closest to an indicator."""
    tried = []
    for Z, T, by_rows in _starts(sample, options):
        prepared = Embedding.in_memory(Z, sample.weights)
        R = most_orthogonal_rows(Z) if by_rows else np.eye(len(T))
        flipped = R * np.where(sample.weights @ Z @ R < 0, -1, 1)
        for Q in (R,) if np.array_equal(R, flipped) else (R, flipped):
            tried.append((distance(prepared, prepared.assign(Rule(Q)), Q), T @ Q))
    return Rule(min(tried, key=lambda start: start[0])[1])


def _starts(sample: Sample, options: Options) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
    """Each prepared Z, the matrix T that makes it from Z up to row lengths, and its rotation."""
    Z, weights = sample.Z, sample.weights
    for names in (("identity", "rows"), ("diagonal", "diagonal_rows")):
        if options.start not in ("best", *names):
            continue
        T = np.eye(Z.shape[1])
        if "diagonal" in names:
            T = np.linalg.eigh(Z.T @ (Z * weights[:, None].astype(Z.dtype)))[1]
        T = T * column_scales(Z @ T.astype(Z.dtype), weights, options.prepare)
        prepared = Z @ T.astype(Z.dtype)
        if options.prepare == "normalize_rows":
            prepared = unit_rows(prepared)
        for name, by_rows in zip(names, (False, True), strict=True):
            if options.start in ("best", name):
                yield prepared, T, by_rows


def column_scales(Z: np.ndarray, weights: np.ndarray, prepare: str) -> np.ndarray:
    """Scales that bring the rows' sums, or their lengths, closest to 1. All 1 if that fails."""
    if prepare not in ("row_sums", "row_lengths"):
        return np.ones(Z.shape[1])
    root, Z = np.sqrt(weights), Z.astype(np.float64)
    if prepare == "row_sums":
        return _invertible(np.linalg.lstsq(Z * root[:, None], root)[0])
    return _invertible(np.sqrt(np.maximum(np.linalg.lstsq(Z * Z * root[:, None], root)[0], 0)))


def most_orthogonal_rows(Z: np.ndarray) -> np.ndarray:
    """K different rows, each as orthogonal as possible to those before, as unit columns."""
    lengths = np.einsum("ij,ij->i", Z, Z)
    overlap, rows = np.where(lengths > 0, 0.0, np.inf), [int(lengths.argmax())]
    for _ in range(Z.shape[1] - 1):
        overlap += np.abs(Z @ Z[rows[-1]])
        overlap[rows[-1]] = np.inf
        rows.append(int(overlap.argmin()))
    return unit_rows(Z[rows]).T.astype(np.float64)


def _invertible(scales: np.ndarray) -> np.ndarray:
    size = np.abs(scales)
    return scales if size.min() > _SINGULAR * size.max() else np.ones(len(scales))


def _height(embedding: Embedding, indicator: Indicator) -> float:
    """The nonzero entry of X that gives it the norm of Z."""
    return float(np.sqrt(np.trace(embedding.gram) / indicator.sizes.sum()))
