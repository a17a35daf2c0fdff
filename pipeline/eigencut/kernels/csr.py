"""The sparse layouts that the kernels read."""

from typing import NamedTuple

import numpy as np


class Csr(NamedTuple):
    """Consecutive rows of a symmetric weight matrix with a zero diagonal.

    `indptr` is int64 and starts at 0, `indices` is int32, and `weights` is float64. An empty
    `weights` means that every weight is 1, which spares two thirds of the memory.
    """

    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray

    @property
    def rows(self) -> int:
        return len(self.indptr) - 1

    @property
    def nnz(self) -> int:
        return len(self.indices)

    @property
    def nbytes(self) -> int:
        return self.indptr.nbytes + self.indices.nbytes + self.weights.nbytes

    def between(self, start: int, stop: int) -> "Csr":
        """Rows `start` to `stop`, sharing this matrix's entries."""
        if (start, stop) == (0, self.rows):
            return self
        first, last = self.indptr[start], self.indptr[stop]
        indptr = self.indptr[start : stop + 1] - first
        return Csr(indptr, self.indices[first:last], self.weights[first:last])


class LocalGraph(NamedTuple):
    """A graph that one task holds: the arrays of a `Csr`, and then those of its `Nodes`.

    A cut needs the diagonal and the mass, and modularity the two volumes. The others may be empty.
    """

    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray
    diagonal: np.ndarray
    mass: np.ndarray
    size: np.ndarray
    fixed: np.ndarray
    positive: np.ndarray = np.empty(0)
    negative: np.ndarray = np.empty(0)

    @property
    def W(self) -> Csr:  # noqa: N802
        return Csr(self.indptr, self.indices, self.weights)


def unit_weights() -> np.ndarray:
    return np.empty(0, np.float64)
