"""The first Ritz vectors of a solve: from noise, from a coarse level, or from given vectors."""

from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np

from eigencut import progress
from eigencut.spectral import choices, guesses, lanczos, restarts, thresholds
from eigencut.spectral.dense import dense_eigenpairs, is_tiny
from eigencut.spectral.probe import first_filter
from eigencut.spectral.spectrum import block_width, wide_block_width
from eigencut.spectral.state import Eigenproblem, State


def first_state(problem: Eigenproblem, given: da.Array | None) -> State:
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
        if state := _from_guesses(problem, dtype, given):
            return state
        progress.chose("start", "noise", "no coarse level gave guesses that could be checked")
    # Beside filtered noise, guesses could end a strict solve before it has seen what they lack.
    known = None if problem.wanted_strictly else given
    return lanczos.random_start(problem, probed, width, dtype, known)


def _from_guesses(problem: Eigenproblem, dtype: np.dtype, given: da.Array | None) -> State | None:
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
    multigrid, nulls = problem.multigrid, problem.laplacian.nulls.count
    sizes = np.array([level.graph.nodes for level in multigrid.levels])
    depth = int(np.argmax(sizes <= thresholds.COARSE_SHARE * sizes[0]))
    if depth == 0 or sizes[depth] < thresholds.COARSE_NODES * width + nulls:
        return [], 0.0
    level, count = multigrid.levels[depth], nulls + width
    if is_tiny(level, count, direct=True):
        values, Z, _ = dense_eigenpairs(level, count)
        X, top = level.layout.spread(Z[:, nulls:].astype(dtype)), float(values[count - 1])
    else:
        rough = replace(problem.settings, tol=thresholds.COARSE_TOLERANCE)
        coarse = replace(problem, laplacian=level, strict=problem.count, settings=rough)
        coarse.build_multigrid = partial(multigrid.below, depth)
        with progress.listening(progress.Listener()), progress.collecting():
            state = _solve_roughly(coarse, width, dtype)
        X, top = state.vectors, float(state.values[-1])
    X = guesses.interpolate(multigrid, X, depth, top)
    return [X if X.dtype == dtype else problem.layout.side_by_side([X], dtype, width)], top


def _solve_roughly(problem: Eigenproblem, width: int, dtype: np.dtype) -> State:
    blocks, _ = _coarse_vectors(problem, width, dtype)
    if blocks:
        state, limit = guesses.state_of(problem, blocks, width), 1
    else:
        probed = first_filter(problem.laplacian, width, dtype, problem.settings.seed)
        state = lanczos.random_start(problem, probed, width, dtype, None)
        limit = thresholds.COARSE_RESTARTS
    problem.settings = replace(problem.settings, max_iterations=limit, precision=dtype.name)
    restarts.iterate(problem, state)
    return state
