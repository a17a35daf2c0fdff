"""Starting from the eigenvectors of a condensed graph, which are nearly the graph's own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.coarsening.condensation import Condensation, condensed
from eigencut.kernels import tall
from eigencut.kernels.threads import in_parallel, spans
from eigencut.spectral import lanczos, lobpcg, restarts, thresholds
from eigencut.spectral.basis import check
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.spectral.spectrum import wide_block_width
from eigencut.spectral.state import (
    FLOAT32,
    FLOAT64,
    Eigenproblem,
    State,
    accuracy_for,
    goals,
    is_rough,
    noise_floor,
)


def condensed_start(
    problem: Eigenproblem, dtype: np.dtype, first_state: Callable[[Eigenproblem, None], State]
) -> State | None:
    """None unless most nodes can be eliminated, and no wanted eigenvector can lie among those."""
    if not (found := _condensation(problem)):
        return None
    small = _problem_on(found, problem)
    with progress.muted():
        solved = first_state(small, None)
        has_converged = restarts.iterate(small, solved)[1]
    # By Sylvester's law of inertia, the two graphs then have as many eigenvalues this low.
    is_complete = solved.values[problem.wanted - 1] <= thresholds.CONDENSED_MARGIN * found.lowest
    if not (has_converged and is_complete):
        return None
    progress.chose("start", "condensed", f"{found.level.rows:,} nodes keep the low eigenvalues")
    ceiling = problem.laplacian.ceiling
    state = State(solved.vectors, solved.values, ceiling, thresholds.MAX_DEGREE, solved.gain)
    state.products = solved.products
    state.vectors = _corrected(found, small, solved, dtype := _precision(problem, state, dtype))
    del solved
    narrow, basis = restarts.correction_type(problem, state, dtype), problem.basis(dtype)
    products = check(problem.laplacian, basis.blocks, state.vectors, state.values, narrow)[1]
    basis.add(state.vectors, products)
    problem.take_ritz_vectors(state, basis, state.width)
    del basis
    state.values_settled, state.iterations = True, 1
    if not is_rough(problem):
        state.residual_gap = _residual_gap(found, small, problem, state)
    return state


def _condensation(problem: Eigenproblem) -> Condensation | None:
    level, width = problem.laplacian.level, wide_block_width(problem.wanted)
    graph, per_vector = level.graph, level.rows / (width + problem.laplacian.nulls.count)
    is_sparse = graph.nnz <= thresholds.SPARSE * level.rows and graph.resident and not graph.signed
    if not (is_sparse and problem.wanted_strictly and per_vector >= thresholds.CONDENSED_NODES):
        return None
    is_coarse = accuracy_for(problem) > thresholds.FLOAT32_ACCURACY
    if not (is_coarse and problem.laplacian.has_diagonal_within(thresholds.FLOAT32_RANGE)):
        return None  # Right sides are float32.
    found = condensed(level, thresholds.CONDENSED_QUOTIENT * level.statistics.quotient / per_vector)
    return found if found.level.rows <= thresholds.CONDENSED_SHARE * level.rows else None


def _problem_on(found: Condensation, problem: Eigenproblem) -> Eigenproblem:
    nulls = problem.laplacian.nulls
    code = found.level.layout.take(nulls.code, found.kept)
    tol = thresholds.LOOSE if is_rough(problem) else thresholds.CONDENSED_TOLERANCE
    settings = replace(problem.settings, tol=tol)
    laplacian = Laplacian(found.level, NullSpace(code, nulls.count))
    return Eigenproblem(laplacian, problem.count, problem.strict, settings)


def _precision(problem: Eigenproblem, state: State, dtype: np.dtype) -> np.dtype:
    """Float64 from the start, if the goal will call for it and there is room."""
    goal = goals(problem, state, np.zeros(state.width)).min()
    is_fine = goal < noise_floor(FLOAT32, problem.laplacian.ceiling)
    has_room = lanczos.blocks_in_memory(problem, state.width, FLOAT64) >= 1
    return FLOAT64 if is_fine and has_room and not problem.settings.precision else dtype


def _corrected(
    found: Condensation, small: Eigenproblem, solved: State, dtype: np.dtype
) -> NodeArray:
    """A step of inverse iteration on the whole graph, to correct for the lumped mass.

    The eliminated nodes are solved for exactly, and the kept ones by a few cycles.
    """
    layout, shift = small.layout, lobpcg.shift_for(small, solved, thresholds.POLISH_SHIFT)
    Z = layout.keep(layout.side_by_side([solved.vectors], dtype, solved.width))
    B = found.right_side(Z, solved.values)
    own, mass = layout.take(B, found.kept), small.laplacian.mass
    for _ in range(thresholds.CONDENSED_CYCLES):
        AZ = small.laplacian.apply(Z, dtype=FLOAT32)
        R = layout.keep(layout.map(_defect, own, AZ, mass, dtype=FLOAT32, width=solved.width))
        Y = small.multigrid.cycle(R, shift)
        Z = layout.keep(layout.combine([Y], thresholds.DAMPING * np.eye(solved.width), Z))
    return found.fine.layout.keep(found.extended(Z, B, dtype))


def _residual_gap(
    found: Condensation, small: Eigenproblem, problem: Eigenproblem, state: State
) -> float:
    """The gap by which the largest squared residual must be divided to give the largest error.

    A Ritz value errs by about r'(L - value M)^-1 r. The elimination splits that into a sum over the
    eliminated nodes, and the same form on the rest. A cycle inverts L + shift M there, so its
    figure is raised by the most that the two can differ beyond the block's eigenvalues.
    """
    X, wanted = state.vectors, problem.wanted_strictly
    squares, of_eliminated, B = found.residuals(
        X, problem.laplacian.apply(X, dtype=FLOAT32), state.values
    )
    shift, last = lobpcg.shift_for(small, state, thresholds.SHIFT), state.values[wanted - 1]
    of_kept = np.abs(small.layout.total(_column_products, B, small.multigrid.cycle(B, shift)))
    behind = max(state.values[-1], (1 + thresholds.TIE) * last)
    errors = of_eliminated + of_kept * (behind + shift) / (behind - last)
    return float(squares[:wanted].max() / worst) if (worst := errors[:wanted].max()) > 0 else 0.0


def _column_products(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", A, B, dtype=np.float64)


def _defect(B: np.ndarray, AZ: np.ndarray, mass: np.ndarray) -> np.ndarray:
    out = tall.rows_like(B, len(B))

    def work(rows: slice) -> None:
        np.subtract(B[rows], AZ[rows] * mass[rows, None].astype(np.float32), out=out[rows])

    in_parallel(work, spans(len(B), tall.RUN))
    return out
