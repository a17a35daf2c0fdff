"""The first Ritz vectors of a solve: from noise, from a coarse level, or from given vectors.

A guess can be orthogonal to a wanted eigenvector, and small residuals would never show it. So noise
is mixed into guesses, with every low eigenvector in about equal measure.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from math import ceil

import numpy as np

from eigencut import progress
from eigencut.blocked.block import Block
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.product import all_steps, recurrence
from eigencut.blocked.weighted import Nodes, WeightedGraph
from eigencut.coarsening.hierarchy import Hierarchy
from eigencut.kernels.product import Step
from eigencut.kernels.rows import absolute_degrees, entries_within
from eigencut.spectral import lanczos, restarts, thresholds
from eigencut.spectral.basis import Basis
from eigencut.spectral.condensed import condensed_start
from eigencut.spectral.lanczos import Filter, first_filter
from eigencut.spectral.laplacian import Laplacian, NullSpace, dense_eigenpairs, is_tiny
from eigencut.spectral.multigrid import Multigrid
from eigencut.spectral.spectrum import SolverSettings, block_width, wide_block_width
from eigencut.spectral.state import Eigenproblem, State

# Noise has vanished at this length. That is about the chance that it had less of an eigenvector.
_VANISHED = 1e-3
# It gets at most so many filters of this degree, which can resolve this relative gap.
_DEFLATIONS, _DEFLATED_DEGREE, _GAP = 8, 7, 0.1


def first_state(
    problem: Eigenproblem, given: NodeArray | None, clusters: NodeArray | None = None
) -> State:
    dtype, width = restarts.choose_precision(problem), block_width(problem.wanted)
    if problem.strict < problem.count and lanczos.blocks_in_memory(problem, width, dtype) < 1:
        raise problem.out_of_memory(f"The eigensolver was asked for {problem.count} vectors")
    probed = first_filter(problem.laplacian, width, dtype, problem.settings.seed)
    if (
        given is not None
        and lanczos.blocks_in_memory(problem, wide_block_width(problem.wanted), dtype) > 1
    ):
        given = problem.layout.side_by_side([given], dtype, given.shape[1])
    else:
        given = None
    if restarts.choose_start(problem, probed, dtype, given is not None) != "noise":
        state = condensed_start(problem, dtype, first_state)
        if state := state or _from_guesses(problem, dtype, given):
            return state
        progress.chose("start", "noise", "no coarse level gave guesses that could be checked")
    elif clusters is not None and (state := _from_clusters(problem, probed, dtype, clusters)):
        return state
    # Beside filtered noise, guesses could end a strict solve before it has seen what they lack.
    known = None if problem.wanted_strictly else given
    return lanczos.random_start(problem, probed, width, dtype, known)


def _from_clusters(
    problem: Eigenproblem, polynomial: Filter, dtype: np.dtype, clusters: NodeArray
) -> State | None:
    """From the indicators of earlier clusters, which are near the eigenvectors if a gap follows.

    They need a short filter only. None unless they are shown to lack no low eigenvector, such as
    that of a new group.
    """
    laplacian, layout, wanted = problem.laplacian, problem.layout, problem.wanted
    width, short = block_width(wanted), lanczos.first_degree(problem, polynomial, dtype) // 3 + 1
    if lanczos.blocks_in_memory(problem, width, dtype) < 2:
        return None
    # The null vector stands for the first cluster. Noise fills the spare columns.
    table = np.eye(problem.count + 1, wanted, -min(laplacian.nulls.count, 1), dtype)
    table[-1] = 0
    spare = laplacian.noise(width - wanted, dtype, problem.settings.seed + 1)
    X = layout.side_by_side([layout.look_up(table, clusters), spare], dtype, width)
    basis = problem.basis(dtype)
    try:
        basis.extend(laplacian.apply(X, polynomial.steps(short, polynomial.cutoff / 2)))
    except FloatingPointError:
        return None
    if basis.rank < wanted or (rest := _deflated_noise(problem, basis, polynomial)) is None:
        progress.chose("start", "noise", "no gap shows that the earlier clusters lack nothing")
        return None
    progress.chose("start", "earlier clusters", "they are near the eigenvectors")
    state = State(basis.extend(rest), np.empty(0), polynomial.upper, thresholds.FIRST_DEGREE)
    state.iterations, state.products = 1, short + 1
    problem.take_ritz_vectors(state, basis, width)
    return state


def _deflated_noise(problem: Eigenproblem, basis: Basis, polynomial: Filter) -> NodeArray | None:
    """What is left of one vector of noise, if filtering and deflating make it vanish.

    The filters shrink no eigenvector up to the last wanted Ritz value, and deflation removes only
    the wanted Ritz vectors. So an eigenvector that those lack would stay, at its first length. What
    is left is near the next eigenvector, and shows the gap.
    """
    laplacian, layout, dtype = problem.laplacian, problem.layout, basis.blocks[-1].dtype
    values, C = basis.ritz(problem.wanted)
    last, C = values[problem.wanted - 1], np.hstack([np.eye(len(C), laplacian.nulls.count), C])
    y = laplacian.noise(1, dtype, problem.settings.seed)
    for _ in range(_DEFLATIONS):
        if not (1 + _GAP) * last < polynomial.cutoff:
            return None
        y = layout.keep(laplacian.apply(y, polynomial.steps(_DEFLATED_DEGREE, last)))
        y = layout.keep(
            layout.combine(basis.blocks, -C @ C.T @ laplacian.gram(basis.blocks, [y]), y)
        )
        square, energy = laplacian.gram([y], [y, laplacian.apply(y)])[0]
        if square < _VANISHED**2:
            return y
        polynomial = Filter(min(energy / square, polynomial.cutoff), polynomial.upper)
    return None


def _from_guesses(problem: Eigenproblem, dtype: np.dtype, given: NodeArray | None) -> State | None:
    width = wide_block_width(problem.wanted)
    blocks, top = _coarse_vectors(problem, width, dtype)
    if not blocks:
        return None
    if given is not None:
        blocks.append(given)
        state = state_of(problem, blocks, width)
        if not problem.wanted_strictly:
            return state
        blocks, top = [state.vectors], float(state.values[-1])
        del state
    if problem.wanted_strictly:
        blocks = [with_noise(problem.laplacian, blocks.pop(), top, problem.settings.seed)]
    if blocks[0] is None:
        return None
    return replace(state_of(problem, blocks, width), is_guessed=bool(problem.wanted_strictly))


def _coarse_vectors(problem: Eigenproblem, width: int, dtype: np.dtype) -> tuple[list, float]:
    """Rough eigenvectors from a coarse level, if one is suitable, and their last value."""
    hierarchy, nulls = problem.multigrid.hierarchy, problem.laplacian.nulls
    sizes = np.array([level.rows for level in hierarchy.levels])
    is_coarse = sizes <= thresholds.COARSE_SHARE * sizes[0]
    # Where the blocks' levels end, one task goes on.
    is_coarse[-1] |= problem.multigrid.rest is not None
    depth = int(np.argmax(is_coarse))
    if not is_coarse.any() or sizes[depth] < thresholds.COARSE_NODES * width + nulls.count:
        return [], 0.0
    level, multigrid = hierarchy.levels[depth], problem.multigrid.below(depth)
    code = hierarchy.down_to(depth).restrict(nulls.code)
    task = nulls.count, problem.count, problem.settings, width, dtype
    if multigrid.rest is not None and depth == len(sizes) - 1:
        arguments = multigrid.rest, code, *task
        X, top = level.in_one_task(_solve_roughly, *arguments)
    else:
        X, top = _solve_roughly(level, multigrid, code, *task)
    return [interpolate(hierarchy, X, depth, top)], top


def _solve_roughly(
    level: WeightedGraph,
    multigrid: Multigrid,
    code: NodeArray,
    nulls: int,
    count: int,
    settings: SolverSettings,
    width: int,
    dtype: np.dtype,
) -> tuple[NodeArray, float]:
    laplacian, layout = Laplacian(level, NullSpace(code, nulls)), level.layout
    if is_tiny(laplacian, nulls + width, direct=True):
        values, Z, _ = dense_eigenpairs(laplacian, nulls + width)
        X = layout.columns(Z, np.arange(nulls, nulls + width))
        return layout.side_by_side([X], dtype, width), float(values[nulls + width - 1])
    rough = replace(settings, tol=thresholds.COARSE_TOLERANCE)
    problem = Eigenproblem(laplacian, count, count, rough, lambda: multigrid)
    with progress.muted():
        blocks, _ = _coarse_vectors(problem, width, dtype)
        if blocks:
            state, limit = state_of(problem, blocks, width), 1
        else:
            probed = first_filter(laplacian, width, dtype, settings.seed)
            state = lanczos.random_start(problem, probed, width, dtype, None)
            limit = thresholds.COARSE_RESTARTS
        problem.settings = replace(rough, max_iterations=limit, precision=dtype.name)
        restarts.iterate(problem, state)
    return state.vectors, float(state.values[-1])


def _cascade(ceiling: float, top: float) -> Iterator[tuple[Filter, int]]:
    """Filters with falling cutoffs, and their degrees. They keep the eigenvalues up to `top`.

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
    the Ritz vectors would drop it, and the low eigenvectors with it.
    """
    layout, width = laplacian.layout, thresholds.LANES
    filters = list(_cascade(laplacian.ceiling, top))
    if not filters or filters[-1][1] > thresholds.MAX_DEGREE:
        return None
    Y = laplacian.noise(width, X.dtype, seed)
    harmless = thresholds.NOISE_ENERGY * top / thresholds.ADMIXTURE**2
    # The first filter removes most of the noise and the last the hardest part, so both repeat.
    planned = [filters[0], *filters, *[filters[-1]] * thresholds.MORE_FILTERS]
    if laplacian.graph.halo.rows and laplacian.graph.resident:
        level, steps = laplacian.level, tuple(_steps(iter(planned[: -thresholds.MORE_FILTERS])))
        arguments = level.graph.blocks, level.nodes, Y, steps
        Y = layout.keep(layout.map(_smoothed_locally, *arguments, dtype=X.dtype, width=width))
    for each in planned:
        Y = layout.keep(laplacian.apply(Y, _steps(iter([each]))))
        # The noise is uniform, and has a variance of a third.
        if 3 * laplacian.gram([Y], [laplacian.apply(Y)]).diagonal().mean() <= harmless:
            weights = np.random.default_rng(seed).normal(size=(width, X.shape[1]))
            return layout.combine([Y], thresholds.ADMIXTURE * np.sqrt(3 / width) * weights, X)
    return None


def _smoothed_locally(
    block: Block, nodes: Nodes, Y: np.ndarray, steps: tuple[Step, ...]
) -> np.ndarray:
    """Filter as if the block were a graph of its own, which leaves only its border rough.

    Without the edges to other blocks a low eigenvector has less energy still, so it is kept.
    """
    W = block.matrix()
    inner = entries_within(W, 0, np.arange(block.columns) < block.rows)
    diagonal = np.maximum(nodes.diagonal - absolute_degrees(W), 0) + absolute_degrees(inner)
    return all_steps(Block.alone(inner), diagonal, nodes.mass, Y, None, steps, Y.dtype)
