"""The solver's loop: measure the residuals, stop or choose a step, and restart."""

from collections.abc import Callable
from math import log

import numpy as np

from eigencut import progress
from eigencut.errors import ConvergenceError
from eigencut.spectral import accuracy, choices, lanczos, lobpcg, thresholds
from eigencut.spectral.basis import check
from eigencut.spectral.spectrum import Spectrum
from eigencut.spectral.state import FLOAT32, Eigenproblem, State


def iterate(
    problem: Eigenproblem, state: State, on_restart: Callable[[State], None] | None = None
) -> tuple[np.ndarray, bool]:
    """Restart until the residuals meet their goals. Returns them, and whether they did."""
    limit = problem.settings.max_iterations or thresholds.MAX_ITERATIONS
    while True:
        narrow = choices.correction_type(problem, state, state.dtype)
        nulls = problem.nulls(state.dtype)
        residuals, products = check(problem.laplacian, nulls, state.vectors, state.values, narrow)
        state.products += 1
        converged = _record(state, residuals, accuracy.goals(problem, state, residuals))
        converged = converged and _is_orthonormal(products, state.width)
        if converged or state.iterations >= limit or _is_hopeless(state):
            return residuals, converged
        state.residual_gap = 0.0
        if (dtype := choices.choose_later_precision(problem, state)) != state.dtype:
            layout = problem.layout
            state.vectors = layout.keep(layout.side_by_side([state.vectors], dtype, state.width))
            if choices.correction_type(problem, state, dtype) != narrow:
                continue
        _restart(problem, state, residuals, products, narrow)
        if on_restart:
            on_restart(state)


def _restart(
    problem: Eigenproblem,
    state: State,
    residuals: np.ndarray,
    products: np.ndarray,
    narrow: np.dtype,
) -> None:
    aims = accuracy.aims(problem, state)
    plan = lanczos.plan_restart(problem, state, residuals, aims)
    distances = residuals[: len(aims)] / aims
    width = choices.choose_width(problem, state, choices.is_slow(plan, float(distances.max())))
    # New columns are noise, which a filter smooths for less than cycles would.
    if width == state.width and choices.choose_step(problem, state) == choices.LOBPCG:
        lobpcg.restart(problem, state, products, residuals, aims, narrow)
    else:
        active = lobpcg.active_columns(distances, state.width, state.width)
        lanczos.restart(problem, state, products, plan, active, width)


def _record(state: State, residuals: np.ndarray, goals: np.ndarray) -> bool:
    """Note and report the residual that is furthest from its goal. True if it meets it."""
    column = int(np.argmax(residuals[: len(goals)] / goals))
    worst, goal = float(residuals[column]), float(goals[column])
    state.history.append({"products": state.products, "residual": worst, "target": goal})
    # Residuals that are far below their goals no longer count as they fall.
    counted = np.maximum(residuals[: len(goals)], goals)
    state.usual_residuals.append(float(np.exp(np.log(counted).mean())))
    left, whole = log(max(worst / goal, 1)), log(max(state.history[0]["residual"] / goal, 2))
    progress.advance(1 - left / whole, f"residual {worst:.1e}, goal {goal:.1e}")
    return worst <= goal


def _is_hopeless(state: State) -> bool:
    """Patience is halved once the restarts are nearly all as long as they can be."""
    half = thresholds.PATIENCE // 2
    spent = state.products - state.history[-half - 1 :][0]["products"]
    longest = spent > (half - 2) * thresholds.MAX_BUDGET
    return state.has_stalled(half if longest else thresholds.PATIENCE)


def _is_orthonormal(products: np.ndarray, width: int) -> bool:
    """From `check`'s products. A vector that was found twice has small residuals too."""
    identity = np.eye(len(products), width, width - len(products))
    return bool(np.abs(products[:, :width] - identity).max() < thresholds.SKEW)


def spectrum_of(problem: Eigenproblem, state: State, residuals: np.ndarray) -> Spectrum:
    blocks, zeros = (
        [*problem.nulls(state.dtype), state.vectors],
        np.zeros(problem.count - problem.wanted),
    )
    return Spectrum(
        problem.layout.side_by_side(blocks, state.dtype, problem.count),
        np.concatenate([zeros, np.maximum(state.values, 0)]),
        np.concatenate([zeros, residuals]),
        accuracy.rounding_error(state.dtype, state.upper),
        choices.LANCZOS if state.gain is None else choices.LOBPCG,
        state.iterations,
        state.products,
        state.history,
    )


def not_converged(problem: Eigenproblem, state: State) -> ConvergenceError:
    last = state.history[-1]
    if state.iterations >= (problem.settings.max_iterations or thresholds.MAX_ITERATIONS):
        remedy = "Raise solver.max_iterations"
    elif state.dtype == FLOAT32:
        remedy = "Set solver.precision to float64, with the compute.memory_limit that this takes"
    else:
        remedy = "It has stopped improving. Narrow the range of the weights, set regularize"
    return ConvergenceError(
        f"The eigensolver did not converge: after {state.iterations} restarts and "
        f"{state.products} products the largest residual is {last['residual']:.2e}, against a "
        f"goal of {last['target']:.2e}. {remedy}, or accept less accuracy with a larger "
        "solver.tol. To cluster without this solve, set method: multilevel."
    )
