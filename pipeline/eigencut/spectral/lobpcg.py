"""Preconditioned steps: LOBPCG (Knyazev, 2001), with a multigrid cycle as its preconditioner.

A step takes the lowest Ritz vectors in the span of the present ones X, the last step's directions
P, and the corrections W that a cycle makes of the residuals. P and W are small, so float32 is
enough for them even where X needs float64. Only W's inner products are summed over the rows: the
others follow from the step before.
"""

import dask.array as da
import numpy as np

from eigencut.kernels import tall
from eigencut.spectral import thresholds
from eigencut.spectral.basis import Basis
from eigencut.spectral.state import Eigenproblem, State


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


def active_columns(residuals: np.ndarray, aims: np.ndarray, most: int) -> np.ndarray:
    """The columns to work on: whole cache lines of those furthest from their aims.

    The rest are locked. They stay in the basis, and cost no filter or cycle. Spare columns count
    as just unconverged: they open the gap behind the wanted ones.
    """
    distance = np.full(len(residuals), np.nextafter(1, 2))
    distance[: len(aims)] = residuals[: len(aims)] / aims
    count = -(-int(np.sum(distance > 1)) // thresholds.LANES) * thresholds.LANES
    return np.sort(np.argsort(-distance, kind="stable")[: min(count, most)])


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
    active, history = active_columns(residuals, aims, most), [residuals[: len(aims)] / aims]
    pending = np.intersect1d(active, np.flatnonzero(history[0] > 1))
    search = _Search(problem, state, narrow, products)
    search.multiply()
    is_slow = state.gain is not None and state.gain < thresholds.SLOW_GAIN
    for _ in range(thresholds.LONG_STEPS if is_slow else thresholds.STEPS):
        search.step(active)
        search.multiply()
        residuals = search.residual_norms()
        history.append(residuals[: len(aims)] / aims)
        if history[-1].max() <= 1:
            break
        if most >= state.width:
            active = active_columns(residuals, aims, most)
    else:
        if history[-1].max() > history[1].max() / thresholds.SLUGGISH:
            search.settle(active, aims)
    state.gain = _gain(np.array(history)[:, pending], state.gain)
    # Ritz values are trustworthy after these steps, so a filter may rest on them.
    state.budget = max(state.budget, thresholds.MAX_DEGREE)
    state.iterations += 1


def _gain(residuals: np.ndarray, earlier: float | None) -> float:
    """The logarithm by which a step lowered the usual residual, given a row for each step.

    The first step may raise them all, by bringing in what the vectors lacked, and is then left out.
    """
    if not residuals.size or len(residuals) < 3:
        return thresholds.EXPECTED_GAIN if earlier is None else earlier
    usual = np.log(np.maximum(residuals, np.finfo(float).eps)).mean(axis=1)
    return float(max((usual[first] - usual[-1]) / (len(usual) - 1 - first) for first in (0, 1)))


class _Search:
    """The blocks of a restart. Each is let go as soon as it has served, for its memory."""

    def __init__(
        self, problem: Eigenproblem, state: State, narrow: np.dtype, products: np.ndarray
    ) -> None:
        self.problem, self.state, self.narrow = problem, state, narrow
        self.laplacian, self.layout = problem.laplacian, problem.layout
        self.mass, self.nulls = self.laplacian.blocked_mass, problem.nulls(state.dtype)
        self.AX: list[da.Array] = []  # one block or none, as is P
        self.P: list[da.Array] = []
        self.products = products  # of X, for `Basis.add`
        self.last: tuple[Basis, np.ndarray, np.ndarray] | None = None  # basis, C of X, C of P

    def multiply(self) -> None:
        self.AX = [self.layout.keep(self.laplacian.apply(self.state.vectors, dtype=self.narrow))]
        self.state.products += 1

    def residual_norms(self) -> np.ndarray:
        arguments = self.state.vectors, *self.AX, self.state.values, self.mass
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

    def settle(self, active: np.ndarray, aims: np.ndarray) -> None:
        """Subtract corrections as they are, for as long as that lowers the residuals.

        Ritz vectors minimise energy. Among nearly equal eigenvalues they buy a trace of it with
        rough errors, which weigh nothing in the energy and everything in the residual.
        """
        state, layout, before, self.P = self.state, self.layout, np.inf, []
        wanted, C = active[active < len(aims)], -thresholds.DAMPING * np.eye(state.width)[active]
        while True:
            worst = np.max(self.residual_norms()[wanted] / aims[wanted], initial=0)
            if not 1 < worst < thresholds.HEADWAY * before:
                break
            before, self.P, self.AX = worst, [self._corrections(active)], []
            state.vectors = layout.keep(layout.combine(self.P, C, state.vectors))
            self.P = []
            self.multiply()
        self.AX, basis = [], self.problem.basis(state.dtype)
        basis.extend(state.vectors)
        self.problem.take_ritz_vectors(state, basis, state.width)

    def _corrections(self, active: np.ndarray) -> da.Array:
        state, layout = self.state, self.layout
        arguments = state.vectors, *self.AX, state.values, self.mass, active
        R = layout.map(tall.residuals, *arguments, dtype=self.narrow, width=len(active))
        state.products += thresholds.SMOOTHING_DEGREE + 1
        shift = shift_for(self.problem, state, thresholds.SHIFT)
        return layout.keep(self.problem.multigrid.cycle(R, shift))

    def _add_corrections(self, basis: Basis, active: np.ndarray) -> None:
        layout, X, W = self.layout, self.state.vectors, self._corrections(active)
        AW = self.laplacian.apply(W)
        parts = layout.each(_products, self.nulls, X, *self.AX, self.P, W, AW, self.mass)
        self.AX = []
        basis.add(W, np.sum(parts, axis=0))

    def _least_new(self) -> float:
        """Directions are dropped only where rounding would spoil their Ritz values."""
        eps, last = np.finfo(self.narrow).eps, shift_for(self.problem, self.state, 1.0)
        return min(float(eps * max(self.state.upper / last, 1e4)), thresholds.LEAST_NEW)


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
