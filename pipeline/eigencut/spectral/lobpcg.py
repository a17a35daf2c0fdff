"""Preconditioned steps: LOBPCG (Knyazev, 2001), with a multigrid cycle as its preconditioner.

A step takes the lowest Ritz vectors in the span of the present ones X, the last step's directions
P, and the corrections W that a cycle makes of the residuals. P and W are small, so float32 is
enough for them even where X needs float64. Only W's inner products are summed over the rows: the
others follow from the step before.
"""

import numpy as np

from eigencut.blocked.layout import NodeArray
from eigencut.kernels import tall
from eigencut.spectral import thresholds
from eigencut.spectral.basis import Basis
from eigencut.spectral.state import Eigenproblem, State, goals


def row_bytes(width: int, active: int, dtype: np.dtype, narrow: np.dtype) -> float:
    """A step's peak memory for each node, with vectors of `dtype` and corrections of `narrow`."""
    cycle = (width + thresholds.CYCLE_BLOCKS * active) * narrow.itemsize
    # Or the new vectors and directions, or the vectors' product and the directions.
    update = width * (dtype.itemsize + narrow.itemsize)
    return width * dtype.itemsize + max(cycle, update)


def columns_in_memory(problem: Eigenproblem, width: int, dtype: np.dtype, narrow: np.dtype) -> int:
    """How many columns a step can correct at once, or 0 if there is no room for one."""
    counts = width, *range((width - 1) // thresholds.LANES * thresholds.LANES, 0, -thresholds.LANES)
    room = problem.row_bytes(dtype)
    return next((n for n in counts if row_bytes(width, n, dtype, narrow) <= room), 0)


def active_columns(distances: np.ndarray, width: int, most: int) -> np.ndarray:
    """The columns to work on: whole cache lines of those furthest from their aims.

    `distances` are those of the wanted columns, as multiples of their aims. The columns left out
    are locked. They stay in the basis, and cost no filter or cycle. Spare columns count as just
    unconverged, because they open the gap behind the wanted ones.
    """
    distances = np.concatenate([distances, np.full(width - len(distances), np.nextafter(1, 2))])
    count = -(-int(np.sum(distances > 1)) // thresholds.LANES) * thresholds.LANES
    return np.sort(np.argsort(-distances, kind="stable")[: min(count, most)])


def shift_for(problem: Eigenproblem, state: State, share: float) -> float:
    last = float(state.values[problem.wanted - 1])
    return max(share * last, thresholds.LEAST_SHIFT * problem.laplacian.ceiling)


def restart(
    problem: Eigenproblem,
    state: State,
    products: np.ndarray,
    residuals: np.ndarray,
    aims: np.ndarray,
    narrow: np.dtype,
) -> None:
    """Take a few steps, or fewer if the residuals reach their aims. `products` are from `check`."""
    most = max(columns_in_memory(problem, state.width, state.dtype, narrow), thresholds.LANES)
    iteration = _Iteration(problem, state, narrow, products, thresholds.AIM * aims, most)
    if state.values_settled and np.any(residuals[: len(aims)] > aims):
        iteration.polish(residuals)
        state.values_settled, state.polished = False, True
    else:
        _take_steps(iteration, state, residuals)
    # Ritz values are trustworthy after these steps, so a filter may rest on them.
    state.budget = max(state.budget, thresholds.MAX_DEGREE)
    state.iterations += 1


def _take_steps(iteration: "_Iteration", state: State, residuals: np.ndarray) -> None:
    wanted, is_slow = (
        len(iteration.aims),
        state.gain is not None and state.gain < thresholds.SLOW_GAIN,
    )
    history = [residuals[:wanted] / iteration.aims]
    active = active_columns(history[0], state.width, iteration.most)
    pending = np.flatnonzero(history[0] > 1)
    # With too little memory for all columns, a restart keeps to the ones that it began with.
    has_all = iteration.most >= state.width
    watched = np.arange(wanted) if has_all else active[active < wanted]
    for _ in range(thresholds.LONG_STEPS if is_slow else thresholds.STEPS):
        before, pending = state.values[:wanted], np.intersect1d(pending, active)
        iteration.step(active)
        history.append(distances := iteration.residual_norms()[:wanted] / iteration.aims)
        # After polishing, only small residuals end the steps, however settled the values are.
        if has_all and len(history) > 2 and not state.polished:
            fall = np.abs(before - state.values[:wanted]) * abs(state.values[wanted - 1])
            allowed = iteration.goals**2 * (1 if is_slow else thresholds.SETTLED)
            distances = np.minimum(distances, np.sqrt(fall / allowed))
        if np.all(distances[watched] <= 1):
            break
        if has_all:
            active = active_columns(distances, state.width, iteration.most)
    first, last = (history[step][watched].max(initial=0) for step in (1, -1))
    is_stagnant = last > max(first / thresholds.STAGNANT, 1)
    state.values_settled = bool(distances.max() <= 1 or is_stagnant)
    state.gain = _gain(np.array(history)[:, pending], state.gain)


def _gain(residuals: np.ndarray, earlier: float | None) -> float:
    """The logarithm of the convergence rate of the mean residual, given a row for each step.

    The first step may raise them all, by bringing in what the vectors lacked, and is then left out.
    """
    if not residuals.size or len(residuals) < 3:
        return thresholds.EXPECTED_GAIN if earlier is None else earlier
    usual = np.log(np.maximum(residuals, np.finfo(float).eps)).mean(axis=1)
    return float(max((usual[first] - usual[-1]) / (len(usual) - 1 - first) for first in (0, 1)))


class _Iteration:
    """The blocks of a restart. Each is freed as soon as it has been used."""

    def __init__(
        self,
        problem: Eigenproblem,
        state: State,
        narrow: np.dtype,
        products: np.ndarray,
        aims: np.ndarray,
        most: int,
    ) -> None:
        self.problem, self.state, self.narrow = problem, state, narrow
        self.aims, self.most, self.goals = aims, most, goals(problem, state, np.zeros(state.width))
        self.laplacian, self.layout = problem.laplacian, problem.layout
        self.mass, self.nulls = self.laplacian.mass, problem.nulls(state.dtype)
        self.P: list[NodeArray] = []  # one block or none, as is AX
        self.products = products  # of X, for `Basis.add`
        self.last: tuple[Basis, np.ndarray, np.ndarray] | None = None  # basis, C of X, C of P
        self._multiply()

    def _multiply(self) -> None:
        self.AX = [self.layout.keep(self.laplacian.apply(self.state.vectors, dtype=self.narrow))]
        self.state.products += 1

    def residual_norms(self) -> np.ndarray:
        self._multiply()
        arguments = self.state.vectors, self.AX[0], self.state.values, self.mass
        return np.sqrt(self.layout.total(tall.residual_squares, *arguments))

    def step(self, active: np.ndarray) -> None:
        state, layout = self.state, self.layout
        basis = Basis(self.laplacian, self.nulls, self._least_new())
        basis.add(state.vectors, self.products)
        if self.last:
            before, of_vectors, of_directions = self.last
            self.P = [layout.keep(layout.columns(self.P[0], active))]
            basis.add(self.P[0], before.products([of_vectors], of_directions[:, active]))
        self._add_corrections(basis, active)
        values, C = basis.ritz(state.width)
        held, old = len(self.nulls) + 1, self.laplacian.nulls.count + state.width
        self.P = [layout.keep(layout.combine(basis.blocks[held:], C[old:]))]
        basis.blocks.clear()
        X = layout.combine([state.vectors, *self.nulls], np.roll(C[:old], state.width, 0), *self.P)
        state.vectors, state.values = layout.keep(X), values[: state.width]
        self.products = basis.products([], C)
        self.last = basis, C, C * (np.arange(len(C)) >= old)[:, None]

    def polish(self, residuals: np.ndarray) -> None:
        """Subtract corrections as they are, for as long as that lowers the residuals.

        The eigenvalues are right long before the residuals are small. The errors that are left are
        rough: they hardly add to the energy, which is all that Ritz vectors minimise. Cycles
        remove them without the algebra on whole blocks, which is the larger part of a step.
        """
        state, layout, wanted = self.state, self.layout, len(self.aims)
        # The first time, LOBPCG steps can follow. Later they have stagnated, so polish for longer.
        is_last_resort = state.polished
        before, excess = np.inf, residuals[:wanted] / self.aims
        while excess.max() > 1 and (total := np.linalg.norm(excess[excess > 1])) < before:
            active = active_columns(excess, state.width, self.most)
            W, self.AX = self._corrections(active, thresholds.POLISH_SHIFT), []
            C = -thresholds.DAMPING * np.eye(state.width)[active]
            state.vectors = layout.keep(layout.combine([W], C, state.vectors))
            del W
            before = total * (thresholds.STALL_RATE if is_last_resort else thresholds.POLISH_RATE)
            residuals = self.residual_norms()
            excess = residuals[:wanted] / self.aims
        X, basis = state.vectors, self.problem.basis(state.dtype)
        basis.add(X, self.laplacian.gram([*self.nulls, X], [X, self.AX.pop()]))
        self.problem.take_ritz_vectors(state, basis, state.width)

    def _corrections(self, active: np.ndarray, share: float) -> NodeArray:
        state, layout = self.state, self.layout
        arguments = state.vectors, self.AX[0], state.values, self.mass, active
        R = layout.map(tall.residuals, *arguments, dtype=self.narrow, width=len(active))
        state.products += thresholds.SMOOTHING_DEGREE
        return layout.keep(self.problem.multigrid.cycle(R, shift_for(self.problem, state, share)))

    def _add_corrections(self, basis: Basis, active: np.ndarray) -> None:
        layout, X, W = self.layout, self.state.vectors, self._corrections(active, thresholds.SHIFT)
        self.state.products += 1
        AW = self.laplacian.apply(W)
        parts = layout.each(_products, self.nulls, X, *self.AX, self.P, W, AW, self.mass)
        self.AX = []
        basis.add(W, np.sum(parts, axis=0))

    def _least_new(self) -> float:
        """Directions are dropped only where rounding would spoil their Ritz values."""
        eps, last = np.finfo(self.narrow).eps, shift_for(self.problem, self.state, 1.0)
        # Across a negative edge the product adds large terms, and keeps fewer digits.
        lost = self.state.upper / last if self.laplacian.graph.signed else 0
        least = float(eps * max(lost, thresholds.CANCELLATION))
        return min(max(least, thresholds.LEAST_NEW_CORRECTION), thresholds.LEAST_NEW)


def _products(
    nulls: list[np.ndarray],
    X: np.ndarray,
    AX: np.ndarray,
    P: list[np.ndarray],
    W: np.ndarray,
    AW: np.ndarray,
    mass: np.ndarray,
) -> np.ndarray:
    """`[nulls X P W]' M [W AW]`. X'LW comes from AX, which has more correct digits than AW."""
    overlap, of_vectors = np.split(tall.gram([*nulls, X, *P, W, AX], [W], mass), [-X.shape[1]])
    of_nulls = np.zeros((sum(Z.shape[1] for Z in nulls), W.shape[1]))
    return np.hstack([overlap, np.vstack([of_nulls, of_vectors, tall.gram([*P, W], [AW], mass)])])
