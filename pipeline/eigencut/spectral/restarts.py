"""The solver's loop: measure the residuals, then stop or choose a step and restart.

Each automatic choice is made by one function, which reports it.
"""

from collections.abc import Callable
from math import log

import numpy as np

from eigencut import progress
from eigencut.errors import ConvergenceError
from eigencut.spectral import lanczos, lobpcg, thresholds
from eigencut.spectral.basis import check
from eigencut.spectral.lanczos import Filter
from eigencut.spectral.multigrid import product_cost
from eigencut.spectral.spectrum import Spectrum, wide_block_width
from eigencut.spectral.state import (
    FLOAT32,
    FLOAT64,
    Eigenproblem,
    State,
    accuracy_for,
    aims,
    goals,
    noise_floor,
    rounding_error,
)

LANCZOS, LOBPCG = "lanczos", "lobpcg"


def iterate(
    problem: Eigenproblem, state: State, on_restart: Callable[[State], None] | None = None
) -> tuple[np.ndarray, bool]:
    """Restart until the residuals meet their goals. Returns them, and whether they did."""
    limit = problem.settings.max_iterations or thresholds.MAX_ITERATIONS
    while True:
        narrow = correction_type(problem, state, state.dtype)
        nulls = problem.nulls(state.dtype)
        residuals, products = check(problem.laplacian, nulls, state.vectors, state.values, narrow)
        state.products += 1
        converged = _record(state, residuals, goals(problem, state, residuals))
        converged = converged and _is_orthonormal(products, state.width)
        if converged or state.iterations >= limit or _has_stagnated(state):
            return residuals, converged
        state.residual_gap = 0.0
        if (dtype := choose_later_precision(problem, state)) != state.dtype:
            layout = problem.layout
            state.vectors = layout.keep(layout.side_by_side([state.vectors], dtype, state.width))
            if correction_type(problem, state, dtype) != narrow:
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
    targets = aims(problem, state)
    plan = lanczos.plan_restart(problem, state, residuals, targets)
    distances = residuals[: len(targets)] / targets
    width = choose_width(problem, state, is_slow(plan, float(distances.max())))
    # New columns are noise, which a filter smooths for less than cycles would.
    if width == state.width and choose_step(problem, state) == LOBPCG:
        lobpcg.restart(problem, state, products, residuals, targets, narrow)
    else:
        active = lobpcg.active_columns(distances, state.width, state.width)
        lanczos.restart(problem, state, products, plan, active, width)


def _record(state: State, residuals: np.ndarray, goals: np.ndarray) -> bool:
    """Record and report the residual that is furthest from its goal. True if it meets it."""
    column = int(np.argmax(residuals[: len(goals)] / goals))
    worst, goal = float(residuals[column]), float(goals[column])
    state.history.append({"products": state.products, "residual": worst, "target": goal})
    # Residuals that are far below their goals no longer count as they fall.
    counted = np.maximum(residuals[: len(goals)], goals)
    state.usual_residuals.append(float(np.exp(np.log(counted).mean())))
    left, whole = log(max(worst / goal, 1)), log(max(state.history[0]["residual"] / goal, 2))
    progress.advance(1 - left / whole, f"residual {worst:.1e}, goal {goal:.1e}")
    return worst <= goal


def _has_stagnated(state: State) -> bool:
    """Half as many restarts count as stagnation if nearly all had the greatest length."""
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
        rounding_error(state.dtype, state.upper),
        LANCZOS if state.gain is None else LOBPCG,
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


def choose_precision(problem: Eigenproblem) -> np.dtype:
    """The type to start in."""
    if problem.settings.precision:
        return np.dtype(problem.settings.precision)

    if accuracy_for(problem) <= thresholds.FLOAT32_ACCURACY:
        dtype, reason = FLOAT64, "on a small graph, every digit is cheap"
    elif not problem.laplacian.has_diagonal_within(thresholds.FLOAT32_RANGE):
        dtype, reason = FLOAT64, "the degrees are beyond float32's range"
    else:
        dtype, reason = FLOAT32, "it halves the time and memory, and float64 can follow later"
    progress.chose("precision", dtype.name, reason)
    return dtype


def choose_later_precision(problem: Eigenproblem, state: State) -> np.dtype:
    """Float64 once float32 is near its noise, if the goal lies below that."""
    if problem.settings.precision or state.dtype == FLOAT64:
        return state.dtype
    now, floor = state.history[-1], noise_floor(FLOAT32, state.upper)
    has_stalled = state.has_stalled(thresholds.PATIENCE_FLOAT32)
    is_near = state.values_settled or now["residual"] < thresholds.NEAR_FLOOR * floor
    if now["target"] < floor and is_near:
        reason = "the goal is below float32's rounding errors"
    elif has_stalled:
        reason = "float32 stopped converging"
    else:
        return FLOAT32
    narrow = correction_type(problem, state, FLOAT64)
    room_to_filter = lanczos.blocks_in_memory(problem, state.width, FLOAT64) > 0
    if not room_to_filter and not lobpcg.columns_in_memory(problem, state.width, FLOAT64, narrow):
        _stay_in_float32(problem, state, has_stalled)
        return FLOAT32
    progress.chose("precision", "float64", reason)
    return FLOAT64


def _stay_in_float32(problem: Eigenproblem, state: State, has_stalled: bool) -> None:
    """Without room for float64, lower an automatic goal to what float32 can reach, or give up."""
    reachable = thresholds.FLOAT32_ONLY_FLOORS * noise_floor(FLOAT32, state.upper)
    last = state.values[max(problem.wanted_strictly, 1) - 1]
    if has_stalled and state.float32_only:
        raise problem.out_of_memory("The eigensolver needs float64 to reach its goal")
    if problem.settings.tol is None and reachable < thresholds.FLOAT32_ONLY_SHARE * last:
        state.float32_only = True
        progress.warn(
            "The eigensolver had too little memory for float64, so its residuals are larger and "
            f"the lower bound is a little looser than usual. {problem.settings.memory_remedy}"
        )
    elif has_stalled or state.history[-1]["target"] < reachable / thresholds.NEAR_FLOOR:
        raise problem.out_of_memory("The eigensolver needs float64 to reach its goal")


def correction_type(problem: Eigenproblem, state: State, dtype: np.dtype) -> np.dtype:
    """The type for residuals and corrections, beside vectors of `dtype`."""
    last = float(state.values[problem.wanted - 1])
    goal = goals(problem, state, np.zeros(state.width)).min()
    suffices = (
        problem.settings.precision is None
        and last > thresholds.CORRECTION_MARGIN * noise_floor(FLOAT32, state.upper)
        and goal > thresholds.CORRECTION_GOAL * last
        and problem.laplacian.has_diagonal_within(thresholds.FLOAT32_RANGE)
    )
    return FLOAT32 if suffices else dtype


def choose_start(problem: Eigenproblem, probed: Filter, dtype: np.dtype, given: bool) -> str:
    """From "noise", the "given" vectors, or the eigenvectors of a "coarse" level."""
    width = wide_block_width(problem.wanted)
    least_nodes = thresholds.COARSE_NODES * (width + problem.count) / thresholds.COARSE_SHARE
    if problem.settings.step == LANCZOS or problem.layout.rows < least_nodes:
        start, reason = "noise", "the graph is small for so many vectors"
    elif probed.cutoff > thresholds.SMOOTH * probed.upper:
        start, reason = "noise", "few eigenvalues are small, so a short filter finds their vectors"
    elif lanczos.blocks_in_memory(problem, width, dtype) < 1:
        start, reason = "noise", "a wide block would not fit in memory"
        problem.warn_of_memory("start from a coarse level")
    else:
        start = "given" if given else "coarse"
        reason = "many eigenvalues are small, and noise would take long to become smooth"
    progress.chose("start", start, reason)
    return start


def choose_step(problem: Eigenproblem, state: State) -> str:
    """The step that lowers residuals the most for its cost.

    A filter's rate follows from the Ritz values. LOBPCG's is the one that it last achieved.
    """
    if problem.settings.step:
        return problem.settings.step
    last = max(float(state.values[problem.wanted - 1]), 0.0)
    narrow = correction_type(problem, state, state.dtype)
    if last > thresholds.TINY * state.upper:
        step, reason = LANCZOS, "the eigenvalues are large enough for filters of low degree"
    elif state.gain is not None and state.has_stalled(thresholds.PATIENCE_LOBPCG):
        step, reason = LANCZOS, "multigrid steps stopped converging"
    elif _filter_rate(problem, state, last) > _lobpcg_rate(problem, state, narrow):
        step, reason = LANCZOS, "a filter gains more for its cost than multigrid cycles"
    elif not lobpcg.columns_in_memory(problem, state.width, state.dtype, narrow):
        step, reason = LANCZOS, "multigrid steps would not fit in memory"
        problem.warn_of_memory("take multigrid steps")
    else:
        step, reason = LOBPCG, "the eigenvalues are tiny, and filters would need a high degree"
        if lobpcg.columns_in_memory(problem, state.width, state.dtype, narrow) < state.width:
            problem.warn_of_memory("improve all vectors at once")
    progress.chose("step", step, reason)
    return step


def _filter_rate(problem: Eigenproblem, state: State, last: float) -> float:
    cutoff = max(float(state.values[-1]), (1 + thresholds.LEAST_GAP) * last)
    rate = Filter(min(cutoff, state.upper / 2), state.upper).rate(last)
    return rate / (product_cost(problem.laplacian.level) * state.dtype.itemsize)


def _lobpcg_rate(problem: Eigenproblem, state: State, narrow: np.dtype) -> float:
    product = product_cost(problem.laplacian.level)
    measured = state.gain is not None
    cycle = problem.multigrid.cost if measured else thresholds.USUAL_CYCLE * product
    algebra = thresholds.DENSE_PASSES * thresholds.DENSE_COST * problem.layout.rows * state.width
    gain = thresholds.EXPECTED_GAIN if state.gain is None else state.gain
    return gain / ((cycle + 2 * product + algebra) * narrow.itemsize)


def choose_width(problem: Eigenproblem, state: State, slow: bool) -> int:
    """More columns open a wider gap behind the wanted ones. That pays if the solve is slow."""
    wide = wide_block_width(problem.wanted)
    if not slow or not state.width < wide < problem.layout.rows // 3:
        return state.width
    # The old block and the new one exist side by side, and float64 may yet be needed.
    room = lanczos.blocks_in_memory(problem, wide, state.dtype) - 1
    if min(room, lanczos.blocks_in_memory(problem, wide, FLOAT64)) < 1:
        problem.warn_of_memory("widen its block")
        return state.width
    progress.chose("width", wide, "the gap behind a narrower block was small")
    return wide


def is_slow(plan: lanczos.Plan, shrink: float) -> bool:
    return log(max(shrink, 2)) > thresholds.SLOW_FILTER * plan.filter.rate(plan.unit)
