"""A Krylov basis that grows a block at a time, and the Laplacian projected on it."""

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.kernels import tall
from eigencut.spectral.laplacian import Laplacian
from eigencut.spectral.thresholds import LEAST_NEW


class Basis:
    """Holds tall blocks V on the workers, and small matrices on the driver.

    The blocks need only be well conditioned. `V @ self._whiten` is orthonormal, so the last digits
    of orthogonality cost no pass over the rows. A direction that is lost to rounding, or because
    the space is exhausted, is simply no column of `_whiten`.
    """

    def __init__(
        self, laplacian: Laplacian, nulls: list[NodeArray], least: float = LEAST_NEW
    ) -> None:
        self.laplacian, self._least = laplacian, least
        self.blocks = list(nulls)
        self._nulls = laplacian.nulls.count
        self._whiten = np.eye(self._nulls)
        self._overlap = np.eye(self._nulls)  # V'MV
        self._projected = np.zeros((self._nulls, self._nulls))  # V'LV

    @property
    def rank(self) -> int:
        return self._whiten.shape[1] - self._nulls

    def add(self, Q: NodeArray, products: np.ndarray) -> None:
        """Append a block, given `[V Q]' M [Q AQ]`."""
        width = Q.shape[1]
        overlap, projected = products[:, :width], products[:, width:]
        sizes, whiten = self._complement(overlap)
        sound = sizes > self._least
        old = np.vstack([self._whiten, np.zeros((width, self._whiten.shape[1]))])
        self._whiten = np.hstack([old, whiten[:, sound] / np.sqrt(sizes[sound])])
        self._overlap = _bordered(self._overlap, overlap)
        self._projected = _bordered(self._projected, projected)
        self.blocks.append(Q)

    def extend(self, F: NodeArray) -> NodeArray:
        """Append what is new in the span of F, and return it. It takes one product."""
        layout = self.laplacian.layout
        noise = 30 * np.finfo(F.dtype).eps
        # Cholesky QR by eigenvectors (Stathopoulos and Wu). A direction under the noise of the
        # Gram matrix is raised as far as that noise allows, and resolved by the next pass.
        for _ in range(3):
            F = layout.keep(F)
            sizes, whiten = self._complement(self.laplacian.gram([*self.blocks, F], [F]))
            floor = noise * max(sizes.max(), 1.0)
            F = layout.combine([*self.blocks, F], whiten / np.sqrt(np.maximum(sizes, floor)))
            if sizes.min() > floor:
                break
        Q = layout.keep(F)
        self.add(Q, self.laplacian.gram([*self.blocks, Q], [Q, self.laplacian.apply(Q)]))
        return Q

    def ritz(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        """All Ritz values outside the null space, and C with the lowest `width` vectors in V C."""
        whiten = self._whiten[:, self._nulls :]
        values, Y = np.linalg.eigh(whiten.T @ self._projected @ whiten)
        return values, whiten @ Y[:, :width]

    def products(self, earlier: list[np.ndarray], C: np.ndarray) -> np.ndarray:
        """What `add` needs to take V C, in a new basis that has the blocks V E for E in `earlier`.

        It takes no pass over the rows.
        """
        left = np.hstack([np.eye(len(C), self._nulls), *earlier, C]).T
        return np.hstack([left @ self._overlap @ C, left @ self._projected @ C])

    def _complement(self, overlap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From `[V F]' M F`: combinations of `[V F]` orthogonal to V and to one another.

        Returns their squared norms, for unit columns of F, and their coefficients.
        """
        if not np.isfinite(overlap).all():
            raise FloatingPointError("the filter overflowed")
        before = len(self._whiten)
        lengths = np.sqrt(np.maximum(np.diag(overlap[before:]), 0))
        unit = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        shared = self._whiten.T @ overlap[:before] * unit
        sizes, U = np.linalg.eigh(overlap[before:] * np.outer(unit, unit) - shared.T @ shared)
        return sizes, np.vstack([-self._whiten @ shared @ U, unit[:, None] * U])


def _bordered(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A symmetric matrix with more columns, and their mirror image as rows."""
    side, corner = columns[: len(matrix)], columns[len(matrix) :]
    return np.block([[matrix, side], [side.T, (corner + corner.T) / 2]])


def check(
    laplacian: Laplacian, nulls: list[NodeArray], X: NodeArray, values: np.ndarray, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """From a fresh product: the residual norms of X, and what `Basis.add` needs to take X.

    The product is summed in X's type, and then rounded to `dtype`.
    """
    parts = laplacian.layout.each(
        _check, nulls, X, laplacian.apply(X, dtype=dtype), values, laplacian.mass
    )
    squares, products = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    return np.sqrt(squares), products


def _check(
    nulls: list[np.ndarray], X: np.ndarray, AX: np.ndarray, values: np.ndarray, mass: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return tall.residual_squares(X, AX, values, mass), tall.gram([*nulls, X], [X, AX], mass)
