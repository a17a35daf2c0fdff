"""Starting from guesses, without overlooking an eigenvector that they lack.

Guesses come from a coarse level or from an earlier solve. Either can be orthogonal to a wanted
eigenvector, and small residuals would never show it. So noise is mixed into them that holds
every low eigenvector in about equal measure.
"""

from collections.abc import Iterator
from itertools import islice
from math import ceil

import numpy as np

from eigencut.blocked.block import Block
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.product import all_steps, recurrence
from eigencut.blocked.weighted import Nodes
from eigencut.coarsening.hierarchy import Hierarchy
from eigencut.kernels.product import Step
from eigencut.kernels.rows import absolute_degrees, entries_within
from eigencut.spectral import thresholds
from eigencut.spectral.chebyshev import Filter
from eigencut.spectral.laplacian import Laplacian
from eigencut.spectral.state import Eigenproblem, State


def _cascade(ceiling: float, top: float) -> Iterator[tuple[Filter, int]]:
    """Filters with falling cutoffs, and their degrees. They spare the eigenvalues up to `top`.

    They smooth a vector sooner than one long filter would, as most of it lies high up.
    """
    cutoff, lowest = ceiling, thresholds.CASCADE_MARGIN * max(top, thresholds.LEAST_SHIFT * ceiling)
    while lowest < ceiling / 2:
        cutoff = max(cutoff / thresholds.CASCADE_RATIO, lowest)
        polynomial = Filter(cutoff, ceiling)
        yield polynomial, ceil(thresholds.CASCADE_DAMPING / polynomial.rate(0))
        if cutoff == lowest:
            return


def _steps(filters: Iterator[tuple[Filter, int]]) -> list[Step]:
    return [step for polynomial, degree in filters for step in polynomial.steps(degree, 0.0)]


def interpolate(hierarchy: Hierarchy, X: NodeArray, depth: int, top: float) -> NodeArray:
    """Copy vectors from a level to the finest, and smooth out the steps between groups.

    `top` is the largest of their eigenvalues.
    """
    for index in reversed(range(depth)):
        level, X = hierarchy.levels[index], hierarchy.project(X, index)
        filters = islice(
            _cascade(2 * level.statistics.quotient, top), thresholds.INTERPOLATION_FILTERS
        )
        if steps := _steps(filters):
            X = level.layout.keep(
                recurrence(level.graph, level.diagonal, level.mass, X, steps, frozen=True)
            )
    return X


def state_of(problem: Eigenproblem, guesses: list[NodeArray], width: int) -> State:
    """The Ritz vectors of the guesses. The list is emptied, which frees their memory."""
    basis = problem.basis(guesses[0].dtype)
    while guesses:
        basis.extend(guesses.pop())
    state = State(basis.blocks[-1], np.empty(0), problem.laplacian.ceiling, thresholds.MAX_DEGREE)
    problem.take_ritz_vectors(state, basis, width)
    return state


def with_noise(laplacian: Laplacian, X: NodeArray, top: float, seed: int) -> NodeArray | None:
    """Guesses of about unit length, with `ADMIXTURE` of each eigenvector up to `top` added.

    None if the noise cannot be made smooth enough at a fair cost. Rough noise would not do, as
    the Ritz vectors would shed it, and the low eigenvectors with it.
    """
    layout, width = laplacian.layout, thresholds.LANES
    filters = list(_cascade(laplacian.ceiling, top))
    if not filters or filters[-1][1] > thresholds.MAX_DEGREE:
        return None
    Y = laplacian.noise(width, X.dtype, seed)
    harmless = thresholds.NOISE_ENERGY * top / thresholds.ADMIXTURE**2
    # The first filter faces the bulk of the noise, and the last one its most stubborn part.
    planned = [filters[0], *filters, *[filters[-1]] * thresholds.MORE_FILTERS]
    if laplacian.graph.halo.rows and laplacian.graph.resident:
        level, steps = laplacian.level, tuple(_steps(iter(planned[: -thresholds.MORE_FILTERS])))
        arguments = level.graph.blocks, level.nodes, Y, steps
        Y = layout.keep(layout.map(_smoothed_apart, *arguments, dtype=X.dtype, width=width))
    for each in planned:
        Y = layout.keep(laplacian.apply(Y, _steps(iter([each]))))
        # The noise is uniform, and has a variance of a third.
        if 3 * laplacian.gram([Y], [laplacian.apply(Y)]).diagonal().mean() <= harmless:
            weights = np.random.default_rng(seed).normal(size=(width, X.shape[1]))
            return layout.combine([Y], thresholds.ADMIXTURE * np.sqrt(3 / width) * weights, X)
    return None


def _smoothed_apart(
    block: Block, nodes: Nodes, Y: np.ndarray, steps: tuple[Step, ...]
) -> np.ndarray:
    """Filter as if the block were a graph of its own, which leaves only its border rough.

    Without the edges to other blocks a low eigenvector has less energy still, so it is spared.
    """
    W = block.matrix()
    inner = entries_within(W, 0, np.arange(block.columns) < block.rows)
    diagonal = np.maximum(nodes.diagonal - absolute_degrees(W), 0) + absolute_degrees(inner)
    return all_steps(Block.alone(inner), diagonal, nodes.mass, Y, None, steps, Y.dtype)
