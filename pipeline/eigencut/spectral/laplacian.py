"""The eigenproblem L z = lambda M z behind all four objectives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import dask.array as da
import numpy as np

from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import Layout
from eigencut.blocked.product import Product
from eigencut.kernels import tall
from eigencut.kernels.product import Step
from eigencut.spectral.components import Components


@dataclass(frozen=True, eq=False)
class NullSpace:
    """Null vectors with disjoint supports: node i has `sign[i]` in vector `group[i]`, if any."""

    group: np.ndarray  # -1 for none
    sign: np.ndarray
    count: int

    @classmethod
    def of(cls, components: Components, most: int) -> "NullSpace":
        """One vector for each balanced component, the largest first. Unsigned ones all are."""
        chosen = np.flatnonzero(components.balanced)[:most]
        number = np.full(len(components.sizes), -1, np.int32)
        number[chosen] = np.arange(len(chosen))
        return cls(number[components.label], components.side, len(chosen))

    def merged(self, group: np.ndarray, count: int) -> "NullSpace":
        """The same vectors on `count` groups of nodes, on each of which they are constant."""
        member = np.empty(count, np.int32)
        member[group] = np.arange(len(group), dtype=np.int32)
        return NullSpace(self.group[member], self.sign[member], self.count)


@dataclass(frozen=True, eq=False)
class Laplacian:
    """A = M^-1 L, with L = diag(diagonal) - W and M = diag(mass). It is applied, never formed.

    A is symmetric in the inner product x'My and has the eigenvalues of M^-1/2 L M^-1/2. Working
    with A leaves the weights unscaled, so that weights of 1 need no storage, and its eigenvectors
    are already the relaxed solution Z.
    """

    graph: BlockedGraph
    diagonal: np.ndarray
    mass: np.ndarray
    nulls: NullSpace

    @property
    def layout(self) -> Layout:
        return self.graph.layout

    @cached_property
    def product(self) -> Product:
        return Product(self.graph)

    @cached_property
    def blocked_mass(self) -> da.Array:
        return self.layout.keep(self.layout.spread(self.mass))

    @cached_property
    def blocked_diagonal(self) -> da.Array:
        return self.layout.keep(self.layout.spread(self.diagonal))

    @cached_property
    def ceiling(self) -> float:
        """No eigenvalue is larger, as no row's absolute weights sum to more than its diagonal."""
        return float(2 * np.max(self.diagonal / self.mass))

    def apply(
        self, X: da.Array, steps: Sequence[Step] = (Step(),), dtype: np.dtype | None = None
    ) -> da.Array:
        """A @ X, or the polynomial in A that `steps` builds, times X."""
        diagonal, mass = self.blocked_diagonal, self.blocked_mass
        return self.product.recurrence(diagonal, mass, X, steps, dtype=dtype)

    def gram(self, left: list[da.Array], right: list[da.Array]) -> np.ndarray:
        return self.layout.gram(left, right, self.blocked_mass)

    def noise(self, width: int, dtype: np.dtype, seed: int) -> da.Array:
        arguments = self.layout.starts, self.blocked_mass, width, dtype, seed
        return self.layout.map(tall.noise, *arguments, dtype=dtype, width=width)

    def null_vectors(self, dtype: np.dtype) -> list[da.Array]:
        """The orthonormal null vectors as one block, or no block if there are none."""
        group, count = self.nulls.group, self.nulls.count
        if not count:
            return []
        volumes = np.bincount(group + 1, self.mass, count + 1)[1:]
        arguments = *map(self.layout.split, (group, self.nulls.sign)), volumes**-0.5, dtype
        return [self.layout.keep(self.layout.map(_nulls, *arguments, dtype=dtype, width=count))]


def _nulls(group: np.ndarray, sign: np.ndarray, height: np.ndarray, dtype: np.dtype) -> np.ndarray:
    rows = np.vstack([np.diag(height), np.zeros(len(height))]).astype(dtype)
    return rows.take(group, axis=0) * sign[:, None]
