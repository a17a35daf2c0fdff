"""The first Ritz vectors of a solve: from noise, from a coarse level, or from given vectors."""

from dataclasses import replace

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.spectral import choices, guesses, lanczos, restarts, thresholds
from eigencut.spectral.dense import dense_eigenpairs, is_tiny
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.spectral.multigrid import Multigrid
from eigencut.spectral.probe import first_filter
from eigencut.spectral.spectrum import SolverSettings, block_width, wide_block_width
from eigencut.spectral.state import Eigenproblem, State


def first_state(problem: Eigenproblem, given: NodeArray | None) -> State:
    dtype, width = choices.choose_precision(problem), block_width(problem.wanted)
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
    if choices.choose_start(problem, probed, dtype, given is not None) != "noise":
        from eigencut.spectral.condensed import condensed_start  # It needs SciPy.

        state = condensed_start(problem, dtype, first_state)
        if state := state or _from_guesses(problem, dtype, given):
            return state
        progress.chose("start", "noise", "no coarse level gave guesses that could be checked")
    # Beside filtered noise, guesses could end a strict solve before it has seen what they lack.
    known = None if problem.wanted_strictly else given
    return lanczos.random_start(problem, probed, width, dtype, known)


def _from_guesses(problem: Eigenproblem, dtype: np.dtype, given: NodeArray | None) -> State | None:
    width = wide_block_width(problem.wanted)
    blocks, top = _coarse_vectors(problem, width, dtype)
    if not blocks:
        return None
    if given is not None:
        blocks.append(given)
        state = guesses.state_of(problem, blocks, width)
        if not problem.wanted_strictly:
            return state
        blocks, top = [state.vectors], float(state.values[-1])
        del state
    if problem.wanted_strictly:
        blocks = [guesses.with_noise(problem.laplacian, blocks.pop(), top, problem.settings.seed)]
    return None if blocks[0] is None else guesses.state_of(problem, blocks, width)


def _coarse_vectors(problem: Eigenproblem, width: int, dtype: np.dtype) -> tuple[list, float]:
    """A block of rough eigenvectors from a coarse level, if one is fit, and their last value."""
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
        arguments = multigrid.rest, level.layout.whole(code), *task
        X, top = level.in_one_task(_solve_roughly, *arguments)
    else:
        X, top = _solve_roughly(level, multigrid, code, *task)
    return [guesses.interpolate(hierarchy, X, depth, top)], top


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
    with progress.listening(progress.Listener()), progress.collecting():
        blocks, _ = _coarse_vectors(problem, width, dtype)
        if blocks:
            state, limit = guesses.state_of(problem, blocks, width), 1
        else:
            probed = first_filter(laplacian, width, dtype, settings.seed)
            state = lanczos.random_start(problem, probed, width, dtype, None)
            limit = thresholds.COARSE_RESTARTS
        problem.settings = replace(rough, max_iterations=limit, precision=dtype.name)
        restarts.iterate(problem, state)
    return state.vectors, float(state.values[-1])
