"""The eigenproblem L z = lambda M z behind all four objectives, and its dense solve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.blocked.product import recurrence
from eigencut.blocked.weighted import WeightedGraph
from eigencut.kernels import tall
from eigencut.kernels.csr import Csr
from eigencut.kernels.product import Step
from eigencut.partition.components import Components
from eigencut.spectral.spectrum import block_width
from eigencut.spectral.thresholds import DENSE_NODES

# Eigenvalues given past the last vector, which show the gap behind it.
_MORE_VALUES = 8


@dataclass(frozen=True, eq=False)
class NullSpace:
    """Null vectors with disjoint supports, on which their entries have one absolute value."""

    code: NodeArray  # the node's vector, counted from 1, with the sign of its entry; 0 for none
    count: int

    @classmethod
    def of(cls, layout: Layout, components: Components, most: int) -> "NullSpace":
        """One vector for each balanced component, the largest first. Unsigned ones all are."""
        chosen = np.flatnonzero(components.balanced)[:most]
        number = np.zeros(chosen.max(initial=-1) + 2, np.int32)
        number[chosen] = np.arange(1, len(chosen) + 1)
        code = layout.map(_codes, number, components.label, components.side, dtype=np.int32)
        return cls(layout.keep(code), len(chosen))


def _codes(number: np.ndarray, component: np.ndarray, side: np.ndarray) -> np.ndarray:
    return number.take(component, mode="clip") * side


@dataclass(frozen=True, eq=False)
class Laplacian:
    """A = M^-1 L, with L = diag(diagonal) - W and M = diag(mass). It is applied, never formed.

    A is symmetric in the inner product x'My and has the eigenvalues of M^-1/2 L M^-1/2. Working
    with A leaves the weights unscaled, so that weights of 1 need no storage, and its eigenvectors
    are already the relaxed solution Z.
    """

    level: WeightedGraph
    nulls: NullSpace

    @property
    def graph(self) -> BlockedGraph:
        return self.level.graph

    @property
    def layout(self) -> Layout:
        return self.level.layout

    @property
    def mass(self) -> PerBlock:
        return self.level.mass

    @property
    def ceiling(self) -> float:
        """No eigenvalue is larger, as no row's absolute weights sum to more than its diagonal."""
        return 2 * self.level.statistics.quotient

    def has_diagonal_within(self, factor: float) -> bool:
        figures = self.level.statistics
        return 1 / factor < figures.least_diagonal <= figures.most_diagonal < factor

    def apply(
        self,
        X: NodeArray,
        steps: Sequence[Step] = (Step(),),
        dtype: np.dtype | None = None,
        quantized: bool = False,
    ) -> NodeArray:
        """A @ X, or the polynomial in A that `steps` builds, times X. See `recurrence`."""
        terms = self.level.diagonal, self.mass, X, steps, dtype
        return recurrence(self.graph, *terms, quantized=quantized)

    def gram(self, left: list[NodeArray], right: list[NodeArray]) -> np.ndarray:
        return self.layout.gram(left, right, self.mass)

    def noise(self, width: int, dtype: np.dtype, seed: int) -> NodeArray:
        arguments = self.layout.starts, self.mass, width, dtype, seed
        return self.layout.map(tall.noise, *arguments, dtype=dtype, width=width)

    def null_vectors(self, dtype: np.dtype) -> list[NodeArray]:
        """The orthonormal null vectors as one block, or no block if there are none."""
        if not (count := self.nulls.count):
            return []
        arguments = self.nulls.code, self._heights, dtype
        return [self.layout.keep(self.layout.map(_nulls, *arguments, dtype=dtype, width=count))]

    @cached_property
    def _heights(self) -> np.ndarray:
        return self.layout.total(_volumes, self.nulls.code, self.mass, self.nulls.count) ** -0.5


def _volumes(code: np.ndarray, mass: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(np.abs(code), mass, count + 1)[1:]


def _nulls(code: np.ndarray, heights: np.ndarray, dtype: np.dtype) -> np.ndarray:
    out, rows = np.zeros((len(code), len(heights)), dtype), np.flatnonzero(code)
    columns = np.abs(code[rows]) - 1
    out[rows, columns] = heights[columns] * np.sign(code[rows])
    return out


def is_tiny(laplacian: Laplacian, count: int, direct: bool) -> bool:
    """Whether a dense solve is as quick, or two blocks would exhaust the space."""
    exhausted = 2 * block_width(count - laplacian.nulls.count) + laplacian.nulls.count
    return laplacian.graph.nodes <= max(DENSE_NODES if direct else 0, exhausted)


def scaled_laplacian(W: Csr, diagonal: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """M^-1/2 L M^-1/2."""
    L, root = np.diag(diagonal), np.sqrt(mass)[:, None]
    rows = np.repeat(np.arange(W.rows), np.diff(W.indptr))
    L[rows, W.indices] = -W.weights if W.weights.size else -1.0
    return L / root / root.T


def dense_eigenpairs(laplacian: Laplacian, count: int) -> tuple[np.ndarray, NodeArray, np.ndarray]:
    """The lowest eigenvalues, the first `count` vectors, and the residual norms."""
    nulls = laplacian.null_vectors(np.dtype(np.float64))
    Z, (values, residuals) = laplacian.level.in_one_task(_solve, count, *nulls)
    return values, Z, residuals


def _solve(
    level: WeightedGraph, count: int, nulls: np.ndarray | None = None
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    local = level.local()
    S, root = scaled_laplacian(local.W, local.diagonal, local.mass), np.sqrt(local.mass)[:, None]
    known = np.empty((len(S), 0)) if nulls is None else nulls * root
    # Lifting the known null vectors above the spectrum keeps them out of the answer.
    values, Y = np.linalg.eigh(S + 3 * S.diagonal().max() * known @ known.T)
    shown = min(count + _MORE_VALUES, len(S))
    values = np.concatenate([np.zeros(known.shape[1]), np.maximum(values, 0)])[:shown]
    Y = np.hstack([known, Y])[:, :shown]
    residuals = np.linalg.norm(S @ Y - Y * values, axis=0)
    return np.ascontiguousarray(Y[:, :count] / root), (values, residuals)
