"""A rough inverse of L + shift M: one cycle of aggregation multigrid on the hierarchy.

A cycle sums its right side over the groups, solves for it on the next level, copies that solution
to the members, and smooths. It has no smoothing on the way down, which LOBPCG does not need
(Bouwmeester, Dougherty and Knyazev, 2015), and no inner products.

A block smooths its own rows while its halo stays as the coarser level gave it, as in a Schwarz
method. Halos are exchanged only on about every other level, and all between is one task. Another
task solves the coarsest of the blocks' levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from eigencut.blocked.arguments import Inline, PerBlock
from eigencut.blocked.block import Block
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.product import all_steps
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.coarsening.hierarchy import Hierarchy, build_hierarchy
from eigencut.kernels import tall
from eigencut.kernels.product import Step
from eigencut.kernels.rows import group_sums, offsets
from eigencut.spectral import thresholds
from eigencut.spectral.laplacian import scaled_laplacian


class _Visit(NamedTuple):
    times: int
    factor: float  # by which its correction is scaled


@dataclass(frozen=True, eq=False)
class Multigrid:
    hierarchy: Hierarchy
    seed: int = 0
    rest: Any = None  # lazy: the Multigrid of the coarsest level, if one task has to go on

    @classmethod
    def of(cls, hierarchy: Hierarchy, seed: int) -> "Multigrid":
        level = hierarchy.coarsest
        if level.layout.blocks == 1:
            return cls(hierarchy, seed)
        return cls(
            hierarchy, seed, level.layout.keep(level.layout.task(_alone, level.whole(), seed))
        )

    def below(self, depth: int) -> "Multigrid":
        return Multigrid(self.hierarchy.below(depth), self.seed, self.rest)

    def cycle(self, B: NodeArray, shift: float) -> NodeArray:
        """Roughly Y with (L + shift M) Y = B."""
        return self._array(self._solve(B, shift, 0, B)[0], 0, B)

    def _solve(self, B: Any, shift: float, depth: int, like: NodeArray) -> tuple[Any, Any]:
        """For each block, its rows of the solution on that level, and those of its halo."""
        level, own = self.hierarchy.levels[depth], self._levels.item(depth)
        layout = level.layout
        call = layout.task if layout.is_eager else Inline
        if depth == len(self._visits):
            if self.rest is None:
                return call(_BlockLevel.solve, own, B, shift), None
            sums = layout.whole(layout.tasks(np.asarray, B))
            whole = layout.task(_solve_alone, self.rest, sums, shift)
            return call(_BlockLevel.own_rows, own, whole), call(_BlockLevel.halo_rows, own, whole)
        coarse, (times, factor) = call(_BlockLevel.restrict, own, B), self._visits[depth]
        if times == 2:
            coarse = self._array(coarse, depth + 1, like)
        terms = [self._solve(coarse, shift, depth + 1, like)]
        if times == 2:
            coarse = call(
                _BlockLevel.residual, self._levels.item(depth + 1), *terms[0], coarse, shift
            )
            terms.append(self._solve(self._array(coarse, depth + 1, like), shift, depth + 1, like))
        rows, halos = map(list, zip(*terms, strict=True))
        ghosts = (
            call(_BlockLevel.prolong_halo, own, halos, factor) if level.graph.halo.rows else None
        )
        Y = call(_BlockLevel.prolong, own, rows, factor)
        del coarse, terms, rows
        first, *others = self._smoothing if level.graph.halo.rows else [_SMOOTHING]
        Y = call(_BlockLevel.smooth, own, Y, ghosts, B, shift, first, True)
        for steps in others:
            ghosts = level.graph.halo.received(Y := self._array(Y, depth, like))
            Y = call(_BlockLevel.smooth, own, Y, ghosts, B, shift, steps, False)
        # A residual needs the true halo, and so does the finest level, for the cycle to gain as
        # much as in one block.
        if depth == 1 or (depth and self._visits[depth - 1].times == 2):
            Y = self._array(Y, depth, like)
            ghosts = level.graph.halo.received(Y) if level.graph.halo.rows else None
        return Y, ghosts

    @property
    def _smoothing(self) -> list[tuple[Step, ...]]:
        """The steps between one exchange of halos and the next."""
        if self.hierarchy.levels[0].graph.halo.is_thin:
            return [_SMOOTHING]
        # Smoothing against stale ghost values would gain too little.
        return [(step,) for step in _SMOOTHING]

    def _array(self, rows: Any, depth: int, like: NodeArray) -> NodeArray:
        layout = self.hierarchy.levels[depth].layout
        return layout.map(np.asarray, rows, dtype=like.dtype, width=like.shape[1])

    @cached_property
    def cost(self) -> float:
        """Of one cycle, in the units of `product_cost`."""
        visits = np.cumprod([1, *(visit.times for visit in self._visits)])
        work = [product_cost(level) for level in self.hierarchy.levels]
        return float(visits @ work) * (thresholds.SMOOTHING_DEGREE + 2)

    @cached_property
    def _visits(self) -> tuple[_Visit, ...]:
        """How each level but the first is visited from the one above."""
        levels, groups = self.hierarchy.levels, list(self.hierarchy.groups)
        shares = levels[0].layout.each(_cut_shares, [level.diagonal for level in levels], groups)
        visits, reference, overcorrection = [], product_cost(levels[0]), 1.0
        for coarse, cut_share in zip(levels[1:], np.median(shares, axis=0), strict=True):
            factor = 1 + (thresholds.OVERCORRECTION - 1) * min(cut_share / thresholds.TIGHT, 1)
            factor = min(factor, thresholds.MOST_OVERCORRECTION / overcorrection)
            twice = thresholds.REVISIT * product_cost(coarse) <= reference
            visits.append(_Visit(2 if twice and coarse is not levels[-1] else 1, factor))
            reference, overcorrection = (
                (product_cost(coarse), 1) if twice else (reference, overcorrection * factor)
            )
        return tuple(visits)

    @cached_property
    def _levels(self) -> PerBlock:
        levels, groups = self.hierarchy.levels, [*self.hierarchy.groups, None]
        own = [[each.graph.blocks, each.nodes, g] for each, g in zip(levels, groups, strict=True)]
        return levels[0].layout.hold(_block_levels, own)


def product_cost(level: WeightedGraph) -> float:
    return level.graph.nnz + thresholds.ROW_COST * level.rows


def _alone(level: WeightedGraph, seed: int) -> Multigrid:
    return Multigrid(build_hierarchy(level, seed=seed), seed)


def _solve_alone(multigrid: Multigrid, B: np.ndarray, shift: float) -> np.ndarray:
    """Two cycles, as the blocks visit this level only once."""
    Y, first = multigrid.cycle(B, shift), multigrid._levels[0][0]
    return Y + multigrid.cycle(first.residual(Y, None, B, shift), shift)


def _cut_shares(diagonals: list[np.ndarray], groups: list[np.ndarray]) -> list[float]:
    """For each coarse level, the usual share of a group's weight that leaves it."""
    shares = []
    for (fine, coarse), group in zip(pairwise(diagonals), groups, strict=True):
        whole = group_sums(group, fine, len(coarse))
        shares.append(float(np.median(coarse[whole > 0] / whole[whole > 0])) if whole.any() else 0)
    return shares


class _BlockLevel:
    """Operations with L + shift M on one block. `ghosts` has the rows of the halo."""

    def __init__(self, block: Block, nodes: Nodes, group: np.ndarray | None) -> None:
        self.block, self.diagonal, self.mass = block, nodes.diagonal, nodes.mass
        if group is not None:
            self._group, self._each = group[: block.rows], np.arange(block.rows + 1)
            self._starts = offsets(np.bincount(self._group))
            self._members = np.argsort(self._group, kind="stable").astype(np.int32)
            self._halo_group = group[block.rows :] - (len(self._starts) - 1)

    def restrict(self, B: np.ndarray) -> np.ndarray:
        return tall.sum_rows(self._starts, self._members, [B], 1.0)

    def prolong(self, terms: list[np.ndarray], factor: float) -> np.ndarray:
        """From solutions on the next level, which add up."""
        return tall.sum_rows(self._each, self._group, terms, factor)

    def prolong_halo(self, terms: list[np.ndarray], factor: float) -> np.ndarray:
        return tall.take(np.sum(terms, axis=0) * float(factor), self._halo_group)

    def own_rows(self, whole: np.ndarray) -> np.ndarray:
        return np.array(whole[self.block.start :][: self.block.rows])

    def halo_rows(self, whole: np.ndarray) -> np.ndarray:
        return whole[self.block.halo]

    def solve(self, B: np.ndarray, shift: float) -> np.ndarray:
        """On the last level of a block that has no halo."""
        if self.block.rows <= thresholds.DENSE_NODES:
            values, Z = self._eigenpairs
            weights = 1 / (np.maximum(values, 0) + shift)
            return (Z @ (weights[:, None] * (Z.T @ B))).astype(B.dtype)
        first, *others = _jacobi_steps(thresholds.STALLED_DEGREE, thresholds.STALLED_FROM)
        steps = [Step(0.0, delta=first.delta), *others]
        return self.smooth(np.zeros_like(B), None, B, shift, steps, True)

    @cached_property
    def _eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        values, Y = np.linalg.eigh(scaled_laplacian(self.block.matrix(), self.diagonal, self.mass))
        return values, Y / np.sqrt(self.mass)[:, None]

    def smooth(
        self,
        Y: np.ndarray,
        ghosts: Any,
        B: np.ndarray,
        shift: float,
        steps: Sequence[Step],
        overwrite: bool,
    ) -> np.ndarray:
        """Run steps with the diagonal as the mass, and B as their source."""
        diagonal = self.diagonal + shift * self.mass
        return all_steps(self.block, diagonal, diagonal, Y, ghosts, steps, B.dtype, B, overwrite)

    def residual(self, Y: np.ndarray, ghosts: Any, B: np.ndarray, shift: float) -> np.ndarray:
        diagonal, steps = self.diagonal + shift * self.mass, (Step(-1.0, gamma=1.0),)
        return all_steps(self.block, diagonal, np.ones(len(Y)), Y, ghosts, steps, B.dtype, B)


def _block_levels(levels: list[list[Any]]) -> list[_BlockLevel]:
    return [_BlockLevel(*level) for level in levels]


def _jacobi_steps(degree: int, lowest: float) -> list[Step]:
    """y += D^-1 (b - L y) / root, for the Chebyshev roots of the interval from `lowest` to 2."""
    roots = lowest + (2 - lowest) * np.cos(np.pi * (np.arange(degree) + 0.5) / (2 * degree)) ** 2
    return [Step(-1 / root, 1.0, delta=1 / root) for root in roots.tolist()]


_SMOOTHING = tuple(_jacobi_steps(thresholds.SMOOTHING_DEGREE, thresholds.SMOOTHING_FROM))
