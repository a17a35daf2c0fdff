"""A rough inverse of L + shift M: one cycle of aggregation multigrid on the hierarchy.

A cycle sums its right side over the groups, solves for it on the next level, copies that solution
to the members, and smooths. It has no smoothing on the way down, which LOBPCG does not need
(Bouwmeester, Dougherty and Knyazev, 2015), and no inner products, so it is one lazy Dask graph.
Levels in several blocks take tasks for each operation. All those below them take one task.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np
from dask.delayed import Delayed

from eigencut.blocked.graph import Block
from eigencut.blocked.product import all_steps
from eigencut.blocked.transfer import RowSums, Transfer
from eigencut.coarsening.levels import Hierarchy
from eigencut.kernels.product import Step
from eigencut.spectral import thresholds
from eigencut.spectral.dense import scaled_laplacian
from eigencut.spectral.laplacian import Laplacian


@dataclass(frozen=True, eq=False)
class Multigrid:
    levels: tuple[Laplacian, ...]  # the problem itself, then its restrictions to coarser groups
    groups: tuple[np.ndarray, ...]  # for each node of a level, its node in the next
    nbytes: int  # that the coarse levels hold

    @classmethod
    def of(cls, laplacian: Laplacian, hierarchy: Hierarchy) -> "Multigrid":
        """The hierarchy's problem may have another mass, and a smaller diagonal."""
        levels = [laplacian]
        added = np.maximum(laplacian.diagonal - hierarchy.levels[0].diagonal, 0)
        for group, level in zip(hierarchy.groups, hierarchy.levels[1:], strict=True):
            added, mass = np.bincount(group, added), np.bincount(group, levels[-1].mass)
            nulls = levels[-1].nulls.merged(group, len(mass))
            levels.append(Laplacian(level.graph, level.diagonal + added, mass, nulls))
        return cls(tuple(levels), hierarchy.groups, hierarchy.nbytes)

    def below(self, depth: int) -> "Multigrid":
        return Multigrid(self.levels[depth:], self.groups[depth:], self.nbytes)

    def cycle(self, B: da.Array, shift: float) -> da.Array:
        """Roughly Y with (L + shift M) Y = B."""
        return self._solver(B, shift)

    @cached_property
    def cost(self) -> float:
        """Of one cycle, in the units of `product_cost`."""
        visits = np.cumprod([1, *(visit.times for visit in self._visits)])
        work = [product_cost(level) for level in self.levels]
        return float(visits @ work) * (thresholds.SMOOTHING_DEGREE + 2)

    @cached_property
    def _visits(self) -> tuple["_Visit", ...]:
        """How each level but the first is visited from the one above."""
        visits, reference, overdone = [], product_cost(self.levels[0]), 1.0
        for (fine, coarse), group in zip(pairwise(self.levels), self.groups, strict=True):
            whole = np.bincount(group, fine.diagonal)
            leaving = np.median(coarse.diagonal[whole > 0] / whole[whole > 0]) if whole.any() else 0
            factor = 1 + (thresholds.OVERCORRECTION - 1) * min(leaving / thresholds.TIGHT, 1)
            factor = min(factor, thresholds.MOST_OVERCORRECTION / overdone)
            twice = thresholds.REVISIT * product_cost(coarse) <= reference
            visits.append(_Visit(2 if twice and coarse is not self.levels[-1] else 1, factor))
            reference, overdone = (
                (product_cost(coarse), 1) if twice else (reference, overdone * factor)
            )
        return tuple(visits)

    @cached_property
    def _solver(self) -> Callable[[da.Array, float], da.Array]:
        spread = sum(level.layout.blocks > 1 for level in self.levels)
        bottom = self._in_one_task(spread) if spread < len(self.levels) else None
        if bottom and not spread:
            return bottom
        depths = range(min(spread + 1, len(self.levels)))
        levels = [_SpreadLevel(self.levels[d : d + 2], self.groups[d : d + 1]) for d in depths]
        return _Cycle(levels, self._visits, bottom)

    def _in_one_task(self, depth: int) -> "_InOneTask":
        held, layout = self.levels[depth:], self.levels[depth].layout
        blocks = [level.graph.blocks[0] for level in held]
        arrays = tuple((level.diagonal, level.mass) for level in held)
        arguments = blocks, arrays, self.groups[depth:], self._visits[depth:]
        return _InOneTask(held[0], *layout.runtime.persist(*layout.tasks(_held_cycle, *arguments)))


class _Visit(NamedTuple):
    times: int
    factor: float  # by which its correction is scaled


def product_cost(laplacian: Laplacian) -> float:
    return laplacian.graph.nnz + thresholds.ROW_COST * laplacian.graph.nodes


class _Level(Protocol):
    """Operations with L + shift M on NumPy or Dask arrays."""

    def smooth(self, Y: Any, B: Any, shift: float, steps: Sequence[Step]) -> Any:
        """Run steps with the diagonal as the mass, and B as their source. Y may be overwritten."""

    def residual(self, Y: Any, B: Any, shift: float) -> Any: ...

    def restrict(self, terms: list[Any]) -> Any: ...

    def prolong(self, terms: list[Any], factor: float) -> Any: ...


@dataclass(frozen=True)
class _Cycle:
    levels: Sequence[_Level]
    visits: Sequence[_Visit]
    bottom: Callable[[Any, float], Any] | None  # solves the last level, if smoothing must not

    def __call__(self, B: Any, shift: float, depth: int = 0) -> Any:
        level = self.levels[depth]
        if depth == len(self.levels) - 1:
            return self.bottom(B, shift) if self.bottom else _smooth_alone(level, B, shift)
        coarse = level.restrict([B])
        terms = [self(coarse, shift, depth + 1)]
        if self.visits[depth].times == 2:
            coarse = self.levels[depth + 1].residual(terms[0], coarse, shift)
            terms.append(self(coarse, shift, depth + 1))
        Y = level.prolong(terms, self.visits[depth].factor)
        del coarse, terms
        steps = _jacobi_steps(thresholds.SMOOTHING_DEGREE, thresholds.SMOOTHING_FROM)
        return level.smooth(Y, B, shift, steps)


def _jacobi_steps(degree: int, lowest: float) -> list[Step]:
    """y += D^-1 (b - L y) / root, for the Chebyshev roots of the interval from `lowest` to 2."""
    roots = lowest + (2 - lowest) * np.cos(np.pi * (np.arange(degree) + 0.5) / (2 * degree)) ** 2
    return [Step(-1 / root, 1.0, delta=1 / root) for root in roots.tolist()]


def _smooth_alone(level: _Level, B: Any, shift: float) -> Any:
    first, *others = _jacobi_steps(thresholds.STALLED_DEGREE, thresholds.STALLED_FROM)
    from_zero = Step(0.0, delta=first.delta)
    return level.smooth(level.residual(B, B, shift), B, shift, [from_zero, *others])


_RESIDUAL = (Step(-1.0, gamma=1.0),)


class _SpreadLevel:
    """`levels` are this one and the next, if there is a next."""

    def __init__(self, levels: Sequence[Laplacian], groups: Sequence[np.ndarray]) -> None:
        self.laplacian, self._levels, self._groups = levels[0], levels, groups

    def smooth(self, Y: da.Array, B: da.Array, shift: float, steps: Sequence[Step]) -> da.Array:
        diagonal = self._diagonal(shift)
        return self.laplacian.product.recurrence(diagonal, diagonal, Y, steps, B)

    def residual(self, Y: da.Array, B: da.Array, shift: float) -> da.Array:
        laplacian = self.laplacian
        ones = laplacian.layout.map(np.ones_like, laplacian.blocked_mass, dtype=np.float64)
        return laplacian.product.recurrence(self._diagonal(shift), ones, Y, _RESIDUAL, B)

    def restrict(self, terms: list[da.Array]) -> da.Array:
        return self._transfers[0](terms)

    def prolong(self, terms: list[da.Array], factor: float) -> da.Array:
        return self._transfers[1](terms, factor)

    @cached_property
    def _transfers(self) -> tuple[Transfer, Transfer]:
        (group,), (fine, coarse) = self._groups, (level.layout for level in self._levels)
        down = Transfer(RowSums.to_groups(group), fine, coarse)
        return down, Transfer(RowSums.to_members(group), coarse, fine)

    def _diagonal(self, shift: float) -> da.Array:
        arguments = self.laplacian.blocked_diagonal, self.laplacian.blocked_mass, shift
        return self.laplacian.layout.map(_shifted, *arguments, dtype=np.float64)


def _shifted(diagonal: np.ndarray, mass: np.ndarray, shift: float) -> np.ndarray:
    return diagonal + shift * mass


class _HeldLevel:
    def __init__(
        self, block: Block, diagonal: np.ndarray, mass: np.ndarray, group: np.ndarray | None
    ) -> None:
        self.block, self.diagonal, self.mass = block, diagonal, mass
        if group is not None:
            self.restrict, self.prolong = RowSums.to_groups(group), RowSums.to_members(group)

    def smooth(self, Y: np.ndarray, B: np.ndarray, shift: float, steps: Sequence[Step]) -> Any:
        diagonal = _shifted(self.diagonal, self.mass, shift)
        return all_steps(self.block, diagonal, diagonal, Y, steps, B, B.dtype, overwrite=True)

    def residual(self, Y: np.ndarray, B: np.ndarray, shift: float) -> np.ndarray:
        diagonal = _shifted(self.diagonal, self.mass, shift)
        return all_steps(self.block, diagonal, np.ones(len(Y)), Y, _RESIDUAL, B, B.dtype)


class _DenseInverse:
    def __init__(self, level: _HeldLevel) -> None:
        self.values, Y = np.linalg.eigh(scaled_laplacian([level.block], level.diagonal, level.mass))
        self.Z = Y / np.sqrt(level.mass)[:, None]

    def __call__(self, B: np.ndarray, shift: float) -> np.ndarray:
        weights = 1 / (np.maximum(self.values, 0) + shift)
        return (self.Z @ (weights[:, None] * (self.Z.T @ B))).astype(B.dtype)


def _held_cycle(
    blocks: list[Block],
    arrays: Sequence[tuple[np.ndarray, np.ndarray]],
    groups: Sequence[np.ndarray],
    visits: Sequence[_Visit],
) -> _Cycle:
    levels: list[Any] = [
        _HeldLevel(block, diagonal, mass, group)
        for block, (diagonal, mass), group in zip(blocks, arrays, [*groups, None], strict=True)
    ]
    small = blocks[-1].rows <= thresholds.DENSE_NODES
    return _Cycle(levels, visits, _DenseInverse(levels[-1]) if small else None)


@dataclass(frozen=True)
class _InOneTask:
    laplacian: Laplacian
    cycle: Delayed

    def __call__(self, B: da.Array, shift: float) -> da.Array:
        arguments = _Cycle.__call__, self.cycle, B, shift
        return self.laplacian.layout.map(*arguments, dtype=B.dtype, width=B.shape[1])
