"""The stopping rule: how small each residual must be."""

import numpy as np

from eigencut.spectral import thresholds
from eigencut.spectral.state import FLOAT32, FLOAT64, Eigenproblem, State


def accuracy_for(problem: Eigenproblem) -> float:
    """The relative error in the eigenvalues to aim at by default."""
    entries = problem.laplacian.graph.nnz
    finer = (error for most, error in thresholds.ACCURACY_BY_ENTRIES if entries < most)
    return next(finer, thresholds.ROUGH) if problem.wanted_strictly else thresholds.ROUGH


def noise_floor(dtype: np.dtype, upper: float) -> float:
    """Residual norms below this are lost in the rounding of a product."""
    errors = thresholds.NOISE_FLOAT32 if dtype == FLOAT32 else thresholds.NOISE_FLOAT64
    return float(np.finfo(dtype).eps) * upper * errors


def rounding_error(dtype: np.dtype, upper: float) -> float:
    """The most that rounding can move a Ritz value."""
    return max(float(np.finfo(dtype).eps) * upper, noise_floor(dtype, upper) / 4)


def goals(problem: Eigenproblem, state: State, residuals: np.ndarray) -> np.ndarray:
    """For each wanted column, the residual norm at which it has converged."""
    loose = thresholds.LOOSE * state.values[problem.wanted - 1]
    result = np.full(problem.wanted, max(loose, noise_floor(FLOAT64, state.upper)))
    if problem.wanted_strictly:
        result[: problem.wanted_strictly] = _strict_goal(problem, state, residuals)
    return result


def aims(problem: Eigenproblem, state: State) -> np.ndarray:
    """The goals that a restart works towards, in the state's type.

    Goals rise once the last vectors settle and prove the gap, so these are the risen ones.
    """
    settled = goals(problem, state, np.zeros(state.width))
    return np.maximum(settled, noise_floor(state.dtype, state.upper))


def _strict_goal(problem: Eigenproblem, state: State, residuals: np.ndarray) -> float:
    wanted, settings, accuracy = problem.wanted_strictly, problem.settings, accuracy_for(problem)
    last, floor = max(float(state.values[wanted - 1]), 0.0), noise_floor(FLOAT64, state.upper)
    if last <= (negligible := thresholds.NEGLIGIBLE * float(np.finfo(float).eps) * state.upper):
        # Eigenvalues lie between 0 and the Ritz values, so these are right whatever the residuals.
        return float(np.sqrt(negligible * state.upper))
    if settings.tol is not None:
        return max(settings.tol * last, floor)
    if settings.precision == "float32" or accuracy >= thresholds.ROUGH:
        easy = thresholds.NEAR_FLOOR * noise_floor(FLOAT32, state.upper)
        floor = max(min(easy, last * thresholds.FLOAT32_ALLOWANCE), floor)
    if state.confined and state.dtype == FLOAT32:
        floor = thresholds.CONFINED_FLOORS * noise_floor(FLOAT32, state.upper)
    # A Ritz value errs by about residual^2 / gap, and by no more than the residual.
    gap = np.clip(np.max((state.values - residuals)[wanted:]) - last, thresholds.TIE * last, last)
    rough = min(np.sqrt(accuracy * last * state.residual_gap), thresholds.ROUGH_RESIDUAL * last)
    return max(float(np.sqrt(accuracy * last * gap)), float(rough), accuracy * last, floor)
