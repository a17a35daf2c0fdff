"""The solver's automatic choices. Each is made by one function, which reports it."""

from math import log

import numpy as np

from eigencut import progress
from eigencut.spectral import lanczos, lobpcg, thresholds
from eigencut.spectral.accuracy import accuracy_for, goals, noise_floor
from eigencut.spectral.chebyshev import Filter
from eigencut.spectral.multigrid import product_cost
from eigencut.spectral.spectrum import wide_block_width
from eigencut.spectral.state import FLOAT32, FLOAT64, Eigenproblem, State

LANCZOS, LOBPCG = "lanczos", "lobpcg"


def choose_precision(problem: Eigenproblem) -> np.dtype:
    """The type to start in."""
    if problem.settings.precision:
        return np.dtype(problem.settings.precision)

    if accuracy_for(problem) <= thresholds.FLOAT32_ACCURACY:
        dtype, reason = FLOAT64, "on a small graph, every digit is cheap"
    elif not problem.laplacian.has_diagonal_within(thresholds.FLOAT32_RANGE):
        dtype, reason = FLOAT64, "the degrees are beyond float32's range"
    else:
        dtype, reason = FLOAT32, "it halves the time and memory, and can give way later"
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
        reason = "float32 stopped making headway"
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
    reachable = thresholds.CONFINED_FLOORS * noise_floor(FLOAT32, state.upper)
    last = state.values[max(problem.wanted_strictly, 1) - 1]
    if has_stalled and state.confined:
        raise problem.out_of_memory("The eigensolver needs float64 to reach its goal")
    if problem.settings.tol is None and reachable < thresholds.CONFINED_SHARE * last:
        state.confined = True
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
        step, reason = LANCZOS, "multigrid steps stopped making headway"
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
