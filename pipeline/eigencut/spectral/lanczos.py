"""Thick-restart block Lanczos with a Chebyshev filter as its operator.

Each restart keeps the best Ritz vectors X, builds the block Krylov space of X, p(A) X, p(A)^2 X,
... with full reorthogonalisation, and takes Ritz vectors of A itself from it. The block is wider
than the number of wanted vectors, so repeated eigenvalues come with their multiplicity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, log
from typing import Any

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.kernels.product import Step
from eigencut.spectral import thresholds
from eigencut.spectral.basis import Basis
from eigencut.spectral.laplacian import Laplacian
from eigencut.spectral.state import FLOAT32, Eigenproblem, State, is_rough


@dataclass(frozen=True)
class Filter:
    """Chebyshev polynomials on the interval from `cutoff` to `upper`."""

    cutoff: float
    upper: float

    def rate(self, value: float) -> float:
        """Each degree multiplies an eigenvector of this value by about exp(rate)."""
        return float(np.arccosh(max(self._position(value), 1.0)))

    def steps(self, degree: int, unit: float) -> list[Step]:
        """The recurrence, scaled to be 1 at `unit` so that no term overflows (Zhou and Saad)."""
        centre, radius = (self.upper + self.cutoff) / 2, (self.upper - self.cutoff) / 2
        position = max(self._position(unit), 1.0)
        ratio = 1 / position  # of one polynomial's value at `unit` to the next one's
        steps = [Step(-ratio / radius, ratio * centre / radius)]
        for _ in range(degree - 1):
            before, ratio = ratio, 1 / (2 * position - ratio)
            steps.append(Step(-2 * ratio / radius, 2 * ratio * centre / radius, -before * ratio))
        return steps

    def _position(self, value: float) -> float:
        return 1 + 2 * (self.cutoff - value) / (self.upper - self.cutoff)


@dataclass(frozen=True)
class Plan:
    """One restart: `depth` Lanczos steps with a filter of the given degree as the operator."""

    filter: Filter
    degree: int
    depth: int
    unit: float  # the eigenvalue that the filter leaves unscaled
    quantized: bool = False  # whether its products may send ghost values with fewer digits

    @property
    def products(self) -> int:
        return self.degree * self.depth


def blocks_in_memory(problem: Eigenproblem, width: int, dtype: np.dtype) -> float:
    """How many Lanczos steps a restart has room for."""
    return np.floor(problem.row_bytes(dtype) / (width * dtype.itemsize)) - thresholds.SPARE_BLOCKS


def first_degree(problem: Eigenproblem, polynomial: Filter, dtype: np.dtype) -> int:
    """Of the filter that turns noise into low eigenvectors."""
    # A low eigenvector starts at 1 / sqrt(N) of a column. It may outgrow the rest by all but
    # the last two digits of the type.
    growth = log(problem.layout.rows) / 2 - log(100 * np.finfo(dtype).eps)
    return int(np.clip(growth / polynomial.rate(0), 1, thresholds.FIRST_DEGREE))


def random_start(
    problem: Eigenproblem, polynomial: Filter, width: int, dtype: np.dtype, known: NodeArray | None
) -> State:
    """Ritz vectors of filtered noise, and of the `known` vectors if there are any."""
    degree = first_degree(problem, polynomial, dtype)
    X = problem.laplacian.noise(width, dtype, problem.settings.seed)
    budget = thresholds.BUDGET_GROWTH * max(degree, thresholds.FIRST_DEGREE // 2)
    state, basis = State(X, np.empty(0), polynomial.upper, budget), problem.basis(dtype)
    if known is not None:
        basis.extend(known)
    # Without locality, messages take longer than products. Their errors only add to the noise.
    is_short = dtype == FLOAT32 and is_rough(problem) and not problem.laplacian.graph.halo.is_thin
    plan = Plan(polynomial, degree, 1, polynomial.cutoff / 2, is_short)
    _grow(problem, state, basis, X, plan, width)
    return state


def plan_restart(
    problem: Eigenproblem, state: State, residuals: np.ndarray, aims: np.ndarray
) -> Plan:
    """The filter, and the products with it, that should bring the residuals down to their aims."""
    values = np.maximum(state.values[: problem.wanted], 0.0)
    shrink = residuals[: problem.wanted] / aims
    # The filter serves the highest vector that has not converged, and the lower ones gain faster.
    shrink[-1 if shrink.max() <= 1 else shrink.argmax()] = max(shrink.max(), 2)
    pending = np.flatnonzero(shrink > 1)
    last = float(values[-1 if problem.strict == problem.count else pending[-1]])
    polynomial = _next_filter(state, last, float(residuals[-1]))
    needed = max(np.arccosh(1.3 * shrink[j]) / polynomial.rate(values[j]) for j in pending)
    products, rate = min(ceil(needed), state.budget), polynomial.rate(last)
    # Eigenvectors below the wanted ones grow faster, and must not dominate them between two
    # orthogonalisations. Neither can one filter gain more digits than the type has.
    lowest = 0.0 if problem.laplacian.nulls.count else max(values[0] - 2 * residuals[0], 0.0)
    digits, lead = -log(np.finfo(state.dtype).eps), max(polynomial.rate(lowest) - rate, 1e-9)
    degree = int(np.clip(min(0.9 * digits / lead, 0.7 * digits / rate), 1, thresholds.MAX_DEGREE))
    room = blocks_in_memory(problem, state.width, state.dtype)
    usual = max(thresholds.USUAL_DEPTH, ceil(products / thresholds.MAX_DEGREE))
    depth = max(
        int(min(ceil(products / degree), usual, room, thresholds.MAX_BASIS // state.width)), 1
    )
    return Plan(polynomial, min(degree, ceil(products / depth)), depth, last)


def _next_filter(state: State, last: float, residual: float) -> Filter:
    """Damp all that lies above the block, whose last Ritz vector has the given residual."""
    cutoff, upper = float(state.values[-1]), max(state.upper, 1.1 * state.values[-1])
    if residual > upper / 10 and 1.3 * residual < 0.7 * (cutoff - last):
        # A vector that is still noise has its Ritz value amid the unwanted spectrum, and its
        # residual tells how wide that is.
        cutoff -= 1.3 * residual
    # If the block ends inside a cluster of equal eigenvalues, its last Ritz value leaves no gap.
    # The cutoff is then the nearest that the budget's products can tell from `last`.
    resolvable = (upper - last) * (1.25 / state.budget) ** 2
    return Filter(max(cutoff, last + resolvable), upper)


def restart(
    problem: Eigenproblem,
    state: State,
    products: np.ndarray,
    plan: Plan,
    active: np.ndarray,
    width: int,
) -> None:
    """Filter the `active` columns, and noise if the block is to grow to `width`.

    All of the state's vectors stay in the basis. `products` are theirs, from `check`.
    """
    if plan.products >= state.budget:
        state.budget = min(thresholds.BUDGET_GROWTH * state.budget, thresholds.MAX_BUDGET)
    basis, layout = problem.basis(state.dtype), problem.layout
    basis.add(state.vectors, products)
    if width > state.width:
        fresh = problem.noise(state, width - state.width)
        block = layout.side_by_side([state.vectors, fresh], state.dtype, width)
    elif len(active) <= thresholds.LOCKING * width:
        block = layout.columns(state.vectors, active)
    else:
        block = state.vectors
    _grow(problem, state, basis, block, plan, width)


def _grow(
    problem: Eigenproblem, state: State, basis: Basis, block: NodeArray, plan: Plan, width: int
) -> None:
    steps = plan.filter.steps(plan.degree, plan.unit)
    for _ in range(plan.depth):
        rank = basis.rank
        state.products += plan.degree + 1
        try:
            block = basis.extend(problem.laplacian.apply(block, steps, quantized=plan.quantized))
        except FloatingPointError:
            state.upper = problem.laplacian.ceiling
            break
        if basis.rank == rank:
            break
    state.iterations += 1
    problem.take_ritz_vectors(state, basis, width)


def first_filter(laplacian: Laplacian, width: int, dtype: np.dtype, seed: int) -> Filter:
    """A filter over all but roughly the lowest `width` eigenvalues.

    A few Lanczos steps with one vector estimate its ends. The solver notices if the upper one
    was too low.
    """
    for diagonal, beside in _tridiagonal(laplacian, dtype, seed):
        values, S = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[:-1], -1))
        slack = beside[-1] * abs(S[-1, -1])
        if (
            len(values) >= thresholds.PROBE_STEPS // 2
            and slack < thresholds.PROBE_SLACK * values[-1]
        ):
            break
    upper = min(1.01 * values[-1] + slack, laplacian.ceiling)
    # Gauss quadrature: the squared first entries are the shares of the spectrum near each value.
    below = np.cumsum(S[0] ** 2) * laplacian.graph.nodes
    place = int(np.searchsorted(below, thresholds.FIRST_PASS * (width + laplacian.nulls.count)))
    cutoff = values[min(place, len(values) - 1)]
    return Filter(float(np.clip(cutoff, 1e-3 * upper, 0.9 * upper)), float(upper))


def _tridiagonal(
    laplacian: Laplacian, dtype: np.dtype, seed: int
) -> Iterator[tuple[list[float], list[float]]]:
    """The diagonal and the entries beside it, after each step."""
    layout, mass = laplacian.layout, laplacian.mass
    shape: dict[str, Any] = {"dtype": dtype, "width": 1}
    y = previous = layout.keep(laplacian.noise(1, dtype, seed))
    diagonal, beside = [], [0.0]
    length = float(layout.total(_inner, y, y, mass)) ** 0.5
    for _ in range(thresholds.PROBE_STEPS):
        q = layout.map(np.divide, y, length, **shape)
        q, y = layout.persist(
            q, layout.map(_less, laplacian.apply(q), beside[-1], previous, **shape)
        )
        diagonal.append(float(layout.total(_inner, y, q, mass)))
        y, previous = layout.keep(layout.map(_less, y, diagonal[-1], q, **shape)), q
        beside.append(length := float(layout.total(_inner, y, y, mass)) ** 0.5)
        yield diagonal, beside[1:]
        if beside[-1] < 1e-4 * max(diagonal):
            return


def _inner(x: np.ndarray, y: np.ndarray, mass: np.ndarray) -> float:
    return float(x[:, 0] @ (mass.astype(y.dtype) * y[:, 0]))


def _less(y: np.ndarray, factor: float, x: np.ndarray) -> np.ndarray:
    return y - factor * x
