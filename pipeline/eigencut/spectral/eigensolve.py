"""The lowest eigenpairs of a Laplacian, by the method that its size and shape call for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import task
from eigencut.kernels.csr import Csr
from eigencut.spectral import coarse, schedule
from eigencut.spectral.lanczos import Lanczos, not_converged
from eigencut.spectral.laplacian import Laplacian
from eigencut.spectral.schedule import State
from eigencut.spectral.spectrum import SolverSettings, Spectrum, block_width, wide_block_width

_DENSE_LIMIT = 400  # nodes
_COARSE_ACCURACY = 1e-2


def lowest_eigenpairs(
    laplacian: Laplacian,
    count: int,
    settings: SolverSettings,
    resume: State | None = None,
    on_restart: Callable[[State], None] | None = None,
) -> Spectrum:
    """Solve L z = lambda M z for the `count` lowest pairs, or raise `ConvergenceError`."""
    wanted = count - laplacian.nulls.count
    if wanted <= 0:
        zeros = np.zeros(count)
        (vectors,) = laplacian.null_vectors(np.dtype(np.float64))
        return Spectrum(vectors, zeros, zeros, 0.0, "components")
    if _is_tiny(laplacian, block_width(wanted), settings):
        return _dense(laplacian, count)
    solver = Lanczos(laplacian, count, settings, schedule.accuracy_for(laplacian.graph.nnz))
    spectrum, converged = solver.solve(resume or _start(solver), on_restart)
    if not converged:
        raise not_converged(spectrum, settings)
    return spectrum


def _is_tiny(laplacian: Laplacian, width: int, settings: SolverSettings) -> bool:
    """Whether a dense solve is as quick, or two blocks would exhaust the space."""
    dense_limit = _DENSE_LIMIT if settings.direct else 0
    return laplacian.graph.nodes <= max(dense_limit, 2 * width + laplacian.nulls.count)


def _start(solver: Lanczos) -> State:
    dtype = _first_dtype(solver)
    wide = wide_block_width(solver.wanted)
    if solver.settings.coarse_start and solver.depth_in_memory(wide, dtype) > 0:
        with progress.listening(progress.Listener()):
            state = _coarse_start(solver, wide, dtype)
        if state is not None:
            return state
    return solver.random_start(block_width(solver.wanted), dtype)


def _first_dtype(solver: Lanczos) -> np.dtype:
    if solver.settings.precision:
        return np.dtype(solver.settings.precision)
    diagonal = solver.laplacian.diagonal
    in_range = diagonal.min() > 1e-9 and diagonal.max() < 1e9
    return np.dtype(np.float32 if in_range and solver.accuracy > 1e-7 else np.float64)


def _coarse_start(solver: Lanczos, width: int, dtype: np.dtype) -> State | None:
    fine, settings = solver.laplacian, solver.settings
    if fine.graph.nodes < 100 * width:
        return None
    laplacian, groups = coarse.coarsen(fine, settings.seed)
    if not 4 * (width + solver.count) < laplacian.graph.nodes < fine.graph.nodes / 2:
        return None
    rough = replace(settings, tol=None, max_iterations=8, direct=False)
    inner = Lanczos(laplacian, solver.count, rough, _COARSE_ACCURACY)
    state = _coarse_start(inner, width, dtype) or inner.random_start(width, dtype)
    inner.solve(state)
    X = laplacian.layout.side_by_side([state.vectors], dtype, width - schedule.SCOUTS)
    top = max(float(state.values[-1]), 1e-12 * fine.ceiling)
    return solver.start_from(coarse.prolong(fine, X, groups, top, settings.seed))


def _dense(laplacian: Laplacian, count: int) -> Spectrum:
    layout = laplacian.layout
    nulls = [layout.fetch(block) for block in laplacian.null_vectors(np.dtype(np.float64))]
    arguments = laplacian.graph.whole(), laplacian.diagonal, laplacian.mass, count
    ((values, Z, residuals),) = layout.runtime.compute(task(_solve_dense, *arguments, *nulls))
    error = schedule.noise_floor(Z.dtype, laplacian.ceiling) / 4
    return Spectrum(layout.spread(Z), values, residuals, error, "dense")


def _solve_dense(
    W: Csr, diagonal: np.ndarray, mass: np.ndarray, count: int, nulls: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    root = np.sqrt(mass)[:, None]
    L = np.diag(diagonal)
    L[np.repeat(np.arange(W.rows), np.diff(W.indptr)), W.indices] = (
        -W.weights if W.weights.size else -1.0
    )
    S = L / root / root.T
    known = np.empty((W.rows, 0)) if nulls is None else nulls * root
    # Lifting the known null vectors above the spectrum keeps them out of the answer.
    values, Y = np.linalg.eigh(S + 3 * S.diagonal().max() * known @ known.T)
    shown = min(count + 8, W.rows)
    values = np.concatenate([np.zeros(known.shape[1]), np.maximum(values, 0)])[:shown]
    Y = np.hstack([known, Y])[:, :shown]
    return values, Y[:, :count] / root, np.linalg.norm(S @ Y - Y * values, axis=0)
