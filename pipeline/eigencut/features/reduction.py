"""Scaling the features, and reducing them to a few dimensions. Both are fitted on a sample."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from eigencut.rounding.embedding import unit_rows

Rows: TypeAlias = Any  # a NumPy array or a CSR array, with a row for each node

DIMENSIONS = 64
SAMPLE_NUMBERS = 2**22
_POWER_ITERATIONS = 4
# Columns are in different units if one varies this many times as much as the typical one.
_OTHER_UNITS = 8


@dataclass(frozen=True, eq=False)
class Reduction:
    """Wide rows of counts are weighted by TF-IDF. Other columns are centred and scaled."""

    is_counts: bool
    columns: np.ndarray  # those that tell nodes apart
    scale: np.ndarray
    shift: np.ndarray
    axes: np.ndarray | None = None
    centre: np.ndarray | float = 0.0

    @classmethod
    def fitted(cls, samples: Sequence[Rows], seed: int) -> "Reduction":
        X = stacked(samples)
        is_wide = X.shape[1] > DIMENSIONS
        is_counts = is_wide and _is_mostly_zero(X) and X.min() >= 0
        scaling = _tf_idf(sp.csr_array(X)) if is_counts else _standardizing(X)
        if len(scaling.columns) > DIMENSIONS:
            scaling = replace(scaling, axes=_leading_axes(scaling._scaled(X), seed))
        return replace(scaling, centre=scaling._projected(X).mean(axis=0))

    @property
    def dimensions(self) -> int:
        return len(self.columns) if self.axes is None else self.axes.shape[1]

    def __call__(self, X: Rows) -> np.ndarray:
        """A row without any count is zero, as is that of a node without features."""
        reduced = self._projected(X)
        if self.is_counts:
            return unit_rows((reduced - self.centre) * reduced.any(axis=1, keepdims=True))
        return reduced - self.centre

    def _projected(self, X: Rows) -> np.ndarray:
        X = self._scaled(X)
        return np.asarray(_dense(X) if self.axes is None else X @ self.axes, np.float32)

    def _scaled(self, X: Rows) -> Rows:
        X = sp.csr_array(X) if self.is_counts else X
        X = X if len(self.columns) == X.shape[1] else X[:, self.columns]
        if self.is_counts:
            X = X.log1p() @ sp.diags_array(self.scale)
            X.data /= np.repeat(np.sqrt(X.power(2).sum(axis=1)), np.diff(X.indptr))
        elif sp.issparse(X):  # Centring would fill it, and is done once it is reduced.
            X = X @ sp.diags_array(self.scale)
        else:
            X = (X - self.shift) * self.scale
        return X.astype(np.float32)


def sample_rows(batches: Iterable[Rows], numbers: int, random: np.random.Generator) -> list[Rows]:
    """A uniform sample that holds about so many numbers, in one pass over rows of unknown count."""
    kept: list[tuple[Rows, np.ndarray]] = []
    chance = 1.0
    for X in batches:
        draws = random.random(X.shape[0])
        X = X[draws < chance]
        kept.append((sp.csr_array(X) if _is_mostly_zero(X) else X, draws[draws < chance]))
        while sum(X.size for X, _ in kept) > numbers and sum(len(own) for _, own in kept) > 16:
            chance *= 0.75
            kept = [(X[draws < chance], draws[draws < chance]) for X, draws in kept]
    return [X for X, _ in kept]


def stacked(parts: Sequence[Rows]) -> Rows:
    if any(map(sp.issparse, parts)):
        return sp.vstack([sp.csr_array(part) for part in parts], "csr")
    return np.concatenate(parts)


def _is_mostly_zero(X: Rows) -> bool:
    nonzero = X.count_nonzero() if sp.issparse(X) else np.count_nonzero(X)
    return bool(2 * nonzero < X.shape[0] * X.shape[1])


def _dense(X: Rows) -> np.ndarray:
    return X.toarray() if sp.issparse(X) else X


def _tf_idf(X: sp.csr_array) -> Reduction:
    rows_with = np.bincount(X.indices[X.data > 0], minlength=X.shape[1])
    columns = np.flatnonzero(rows_with > 1)  # What only one node has makes it like no other.
    idf = 1 + np.log((1 + X.shape[0]) / (1 + rows_with[columns]))
    return Reduction(True, columns, idf, np.zeros(len(columns)))


def _standardizing(X: Rows) -> Reduction:
    X = X.astype(np.float64)
    mean = X.mean(axis=0)
    variance = X.power(2).mean(axis=0) - mean**2 if sp.issparse(X) else X.var(axis=0)
    # The variance of a constant column is rounding error, which must not be blown up.
    columns = np.flatnonzero(variance > (1e-13 * mean) ** 2)
    spreads = np.sqrt(variance[columns])
    if spreads.size and spreads.max() < _OTHER_UNITS * np.quantile(spreads, 0.5, method="lower"):
        spreads[:] = spreads.max()  # Of an embedding, the columns that vary most tell most.
    return Reduction(False, columns, 1 / spreads, mean[columns])


def _leading_axes(X: Rows, seed: int) -> np.ndarray:
    # dask-ml's decompositions take no sparse input, and the sample fits one task.
    from sklearn.utils.extmath import randomized_svd

    count = min(DIMENSIONS, X.shape[0])
    axes = randomized_svd(X, count, n_iter=_POWER_ITERATIONS, random_state=seed % 2**32)[2]
    return np.ascontiguousarray(axes.T)
