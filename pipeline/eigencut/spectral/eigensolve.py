"""The lowest eigenpairs of a Laplacian, by the method that its size and spectrum call for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph, paying_tasks
from eigencut.coarsening.hierarchy import Hierarchy
from eigencut.spectral import restarts, thresholds
from eigencut.spectral.laplacian import Laplacian, NullSpace, dense_eigenpairs, is_tiny
from eigencut.spectral.multigrid import Multigrid
from eigencut.spectral.spectrum import SolverSettings, Spectrum, block_width
from eigencut.spectral.start import first_state
from eigencut.spectral.state import FLOAT64, Eigenproblem, State, rounding_error


def lowest_eigenpairs(
    laplacian: Laplacian,
    count: int,
    settings: SolverSettings,
    resume: State | None = None,
    on_restart: Callable[[State], None] | None = None,
    *,
    strict: int | None = None,
    start: NodeArray | None = None,
    clusters: NodeArray | None = None,
    hierarchy: Callable[[], Hierarchy] | None = None,
) -> Spectrum:
    """Solve L z = lambda M z for the `count` lowest pairs.

    Parameters
    ----------
    laplacian : Laplacian
        Of N nodes. Its null vectors are the first pairs, and are not solved for.
    count : int
        At most N.
    settings : SolverSettings
    resume : State, optional
        A state that `on_restart` received in an earlier call with the same arguments.
    on_restart : callable, optional
        Receives the state after each restart, and may store it.
    strict : int, optional
        Only so many of the pairs must meet the tolerance. The others are loose.
    start : (N, any) NodeArray, optional
        Guesses in the Laplacian's layout. They need not be orthonormal, or complete.
    clusters : (N,) NodeArray, optional
        Labels below `count`, or -1, from an earlier graph. They may save time.
    hierarchy : callable, optional
        Returns the hierarchy of the Laplacian's level. It is called only if the solve has a use for
        one.

    Returns
    -------
    Spectrum
        `vectors` is (N, count), with Z'MZ = I. `values` and `residuals` have `count` entries or
        more.

    Raises
    ------
    ConvergenceError
        If the residuals stop falling, or the restarts run out.
    ResourceError
        If the loose vectors, or the float64 that the goal takes, do not fit `settings.memory`.

    Notes
    -----
    With r = ||M^-1 L z - lambda z|| in the norm of M, and `last` the highest strict eigenvalue, the
    solve stops once every strict pair has r <= tol * last. Without a `tol`, it stops at
    r^2 <= accuracy * last * gap, where the gap is that behind the strict pairs and the accuracy
    depends on the graph's size. Loose pairs need r <= 0.05 times the highest eigenvalue.

    References
    ----------
    Gallier, Spectral Theory of Unsigned and Signed Graphs: "K-Way Clustering Using Normalized
    Cuts" and "K-Way Clustering of Signed Graphs", for the relaxed problems.
    Zhou and Saad, 2007, for the filters, and Knyazev, 2001, for the preconditioned steps.
    """
    if count <= laplacian.nulls.count:
        zeros = np.zeros(count)
        return Spectrum(laplacian.null_vectors(FLOAT64)[0], zeros, zeros, 0.0, "components")
    if is_tiny(laplacian, count, settings.direct):
        values, Z, residuals = dense_eigenpairs(laplacian, count)
        error = rounding_error(FLOAT64, laplacian.ceiling)
        return Spectrum(Z, values, residuals, error, "dense")
    level, cost = laplacian.level, block_width(count) / thresholds.UNIT_COST_COLUMNS
    # A short solve on one worker would spend most of its time on messages to the scheduler.
    is_short = paying_tasks(level.entries, cost) <= 1
    if level.is_on_one_worker and is_short and resume is None and start is None:
        nulls = laplacian.nulls.code, laplacian.nulls.count
        Z, rest = level.in_one_task(_solve_whole, *nulls, count, settings, strict)
        return replace(rest, vectors=Z)
    if start is not None:
        settings = replace(settings, memory=settings.memory - start.nbytes)
    strict = count if strict is None else min(strict, count)
    multigrid = (lambda: Multigrid.of(hierarchy(), settings.seed)) if hierarchy else None
    problem = Eigenproblem(laplacian, count, strict, settings, multigrid)
    layout = laplacian.layout
    holders = min(layout.blocks, layout.runtime.processes)
    with layout.runtime.reusing_buffers(thresholds.REUSED * settings.memory / holders):
        state = resume or first_state(problem, start, clusters)
        residuals, converged = restarts.iterate(problem, state, on_restart)
    if not converged:
        raise restarts.not_converged(problem, state)
    return restarts.spectrum_of(problem, state, residuals)


def _solve_whole(
    level: WeightedGraph,
    code: np.ndarray,
    nulls: int,
    count: int,
    settings: SolverSettings,
    strict: int | None,
) -> tuple[np.ndarray, Spectrum]:
    laplacian = Laplacian(level, NullSpace(code, nulls))
    found = lowest_eigenpairs(laplacian, count, settings, strict=strict)
    return found.vectors, replace(found, vectors=None)
