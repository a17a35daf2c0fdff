"""Thick-restart block Lanczos with a Chebyshev filter as its operator.

Each restart keeps the best Ritz vectors X, builds the block Krylov space of X, p(A) X, p(A)^2 X,
... with full reorthogonalisation, and takes Ritz vectors of A itself from it. The block is wider
than the number of wanted vectors, so repeated eigenvalues come with their multiplicity.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import log

import dask.array as da
import numpy as np

from eigencut import progress
from eigencut.errors import ConvergenceError
from eigencut.spectral import inverse, preconditioner, schedule
from eigencut.spectral.basis import Basis, check
from eigencut.spectral.laplacian import Laplacian
from eigencut.spectral.probe import first_filter
from eigencut.spectral.schedule import Cycle, State
from eigencut.spectral.spectrum import LANES, SolverSettings, Spectrum, wide_block_width

MAX_ITERATIONS = 200
# Blocks alive beside the Lanczos steps: the Ritz vectors, and a second term of the recurrence.
SPARE_BLOCKS = 2
_MAX_BASIS = 4096  # columns: the driver diagonalises a matrix of this order
_MAX_REACH = 32_000  # products in one restart


@dataclass
class Lanczos:
    """Finds the `count` lowest eigenpairs, of which the Laplacian's null vectors are the first."""

    laplacian: Laplacian
    count: int
    settings: SolverSettings
    accuracy: float

    def __post_init__(self) -> None:
        self.layout = self.laplacian.layout
        self.wanted = self.count - self.laplacian.nulls.count
        self._nulls: dict[np.dtype, list[da.Array]] = {}

    def random_start(self, width: int, dtype: np.dtype) -> State:
        polynomial = first_filter(self.laplacian, width, dtype, self.settings.seed)
        # A low eigenvector starts at 1 / sqrt(N) of a column. It may outgrow the rest by all but
        # the last two digits of the type.
        growth = log(self.layout.rows) / 2 - log(100 * np.finfo(dtype).eps)
        degree = int(np.clip(growth / polynomial.rate(0), 1, 16))
        X = self.laplacian.noise(width, dtype, self.settings.seed)
        state = State(X, np.empty(0), polynomial.upper, reach=3 * max(degree, 8))
        self._restart(state, None, Cycle(polynomial, degree, 1, polynomial.cutoff / 2), width)
        return state

    def start_from(self, X: da.Array) -> State:
        """Start from smooth guesses, followed by `schedule.SCOUTS` columns of smoothed noise."""
        state = State(X, np.empty(0), self.laplacian.ceiling, reach=1000)
        state.scouting, state.owed = True, log(200)
        basis = Basis(self.laplacian, self._null_block(X.dtype))
        basis.extend(X)
        self._take_ritz_vectors(state, basis, X.shape[1])
        return state

    def solve(
        self, state: State, on_restart: Callable[[State], None] | None = None
    ) -> tuple[Spectrum, bool]:
        """Restart until the residuals meet the target. Also returns whether they did."""
        limit = self.settings.max_iterations or MAX_ITERATIONS
        while True:
            nulls = self._null_block(state.vectors.dtype)
            residuals, products = check(self.laplacian, nulls, state.vectors, state.values)
            state.products += 1
            worst, target = float(residuals[: self.wanted].max()), self._target(state, residuals)
            state.history.append({"products": state.products, "residual": worst, "target": target})
            _report(state.history)
            converged = worst <= target and not schedule.is_scouting(state, residuals, self.wanted)
            if converged or state.iterations >= limit or _is_hopeless(state):
                return self._spectrum(state, residuals), converged
            if self._needs_float64(state, worst, target):
                self._move_to_float64(state)
                continue
            self._advance(state, residuals, products)
            if on_restart:
                on_restart(state)

    def _advance(self, state: State, residuals: np.ndarray, products: np.ndarray) -> None:
        width, dtype = len(state.values), state.vectors.dtype
        # The target rises once the last vectors settle and prove the gap, so aim at that one.
        goal = max(self._target(state, 0 * residuals), schedule.noise_floor(dtype, state.upper))
        shrink = max(residuals[: self.wanted].max() / goal, 10 if state.scouting else 2)
        depth, has_nulls = self._depth(width, dtype), self.laplacian.nulls.count > 0
        cycle = schedule.next_cycle(state, residuals, self.wanted, shrink, has_nulls, depth)
        owed = 0.0
        if self._inverse_pays(state, cycle):
            self._invert(state)
        elif self._preconditioning_pays(state):
            self._precondition(state, self._target(state, residuals))
        else:
            if cycle.products >= state.reach:
                state.reach = min(3 * state.reach, _MAX_REACH)
            owed = max(state.owed - cycle.products * cycle.filter.rate(cycle.unit), 0.0)
            self._restart(state, products, cycle, self._next_width(state, cycle, shrink))
        state.scouting, state.owed = state.owed > 0, owed

    def _preconditioning_pays(self, state: State) -> bool:
        room = self.depth_in_memory(len(state.values), np.dtype(np.float64))
        if state.scouting or self.settings.precision == "float32" or room < preconditioner.BLOCKS:
            return False
        if state.normalized_gap is None:
            if not preconditioner.may_pay(self.laplacian, state, self.wanted):
                return False
            state.normalized_gap = self._normalized_gap(state)
        return preconditioner.pays(state, self.wanted)

    def _normalized_gap(self, state: State) -> float:
        """A little under the lowest eigenvalue of D^-1 L that is not 0, or 0 if it is not found."""
        scaled, nulls = self.laplacian.with_mass(self.laplacian.diagonal), self.laplacian.nulls
        rough = replace(self.settings, tol=0.1, max_iterations=20, memory=self.settings.memory / 2)
        solver = Lanczos(scaled, nulls.count + 1, rough, self.accuracy)
        with progress.listening(progress.Listener()):
            spectrum, converged = solver.solve(solver.random_start(LANES, np.dtype(np.float64)))
        state.products += spectrum.products
        return float((spectrum.values - spectrum.residuals)[nulls.count]) if converged else 0.0

    def _precondition(self, state: State, goal: float) -> None:
        self._move_to_float64(state)
        nulls = self._null_block(state.vectors.dtype)
        preconditioner.restart(self.laplacian, nulls, state, self.wanted, goal)

    def _inverse_pays(self, state: State, cycle: Cycle) -> bool:
        if not self.settings.direct or self.settings.precision == "float32":
            return False
        # Each round of inverse iteration shrinks the error by the ratio of these two.
        if state.values[self.wanted - 1] > 0.8 * state.values[-1]:
            return False
        cost = inverse.cost_in_products(self.laplacian, len(state.values), self.settings.memory)
        spent = state.products + cycle.products
        return cost < spent or (cost < np.inf and _stalled(state, 4))

    def _invert(self, state: State) -> None:
        self._move_to_float64(state)
        X = state.vectors
        nulls = self._null_block(X.dtype)
        basis = Basis(self.laplacian, nulls)
        basis.extend(inverse.inverse_filter(self.laplacian, nulls, X))
        state.iterations += 1
        self._take_ritz_vectors(state, basis, X.shape[1])

    def _move_to_float64(self, state: State) -> None:
        if (X := state.vectors).dtype != np.float64:
            state.vectors = self.layout.keep(self.layout.side_by_side([X], np.float64, X.shape[1]))

    def _restart(self, state: State, products: np.ndarray | None, cycle: Cycle, width: int) -> None:
        """Run a cycle. With `products` from `check`, the vectors stay in the basis."""
        block = state.vectors
        basis = Basis(self.laplacian, self._null_block(block.dtype))
        if products is not None:
            basis.add(block, products)
        if width > block.shape[1]:
            fresh = self._noise(state, width - block.shape[1])
            block = self.layout.side_by_side([block, fresh], block.dtype, width)
        steps = cycle.filter.steps(cycle.degree, cycle.unit)
        for _ in range(cycle.depth):
            rank = basis.rank
            state.products += cycle.degree + 1
            try:
                block = basis.extend(self.laplacian.apply(block, steps))
            except FloatingPointError:
                state.upper = self.laplacian.ceiling
                break
            if basis.rank == rank:
                break
        del block
        state.iterations += 1
        self._take_ritz_vectors(state, basis, width)

    def _take_ritz_vectors(self, state: State, basis: Basis, width: int) -> None:
        if basis.rank < width:
            basis.extend(self._noise(state, width))
        values, X = basis.ritz(width)
        state.vectors, state.values = self.layout.keep(X), values[:width]
        if values[-1] > state.upper:
            state.upper = self.laplacian.ceiling

    def _target(self, state: State, residuals: np.ndarray) -> float:
        last = float(state.values[self.wanted - 1])
        floor = schedule.noise_floor(np.dtype(np.float64), state.upper)
        if self.settings.tol is not None:
            return max(self.settings.tol * last, floor)
        if self.settings.precision == "float32" or self.accuracy >= schedule.ROUGH:
            # Staying in float32 is worth a residual of up to a hundredth of the eigenvalue.
            easy = 4 * schedule.noise_floor(np.dtype(np.float32), state.upper)
            floor = max(min(easy, last / 100), floor)
        target = schedule.automatic_target(state.values, residuals, self.wanted, self.accuracy)
        return max(target, floor)

    def _needs_float64(self, state: State, worst: float, target: float) -> bool:
        if self.settings.precision or state.vectors.dtype != np.float32:
            return False
        floor = schedule.noise_floor(state.vectors.dtype, state.upper)
        stuck = (target < floor and worst < 8 * floor) or _stalled(state, 3)
        return stuck and self.depth_in_memory(len(state.values), np.dtype(np.float64)) > 0

    def _next_width(self, state: State, cycle: Cycle, shrink: float) -> int:
        """More columns move the cutoff up. That pays when the gap behind the block is small."""
        width = len(state.values)
        wide = wide_block_width(self.wanted)
        slow = log(shrink) > 40 * cycle.filter.rate(cycle.unit)
        fits = self.depth_in_memory(wide, np.dtype(np.float64)) > 0
        return wide if slow and fits and width < wide < self.layout.rows // 3 else width

    def depth_in_memory(self, width: int, dtype: np.dtype) -> float:
        columns = self.settings.memory / (self.layout.rows * dtype.itemsize)
        return np.floor((columns - self.laplacian.nulls.count) / width) - SPARE_BLOCKS

    def _depth(self, width: int, dtype: np.dtype) -> int:
        return int(max(min(self.depth_in_memory(width, dtype), _MAX_BASIS // width), 1))

    def _noise(self, state: State, width: int) -> da.Array:
        seed = self.settings.seed + state.products + 1
        return self.laplacian.noise(width, state.vectors.dtype, seed)

    def _null_block(self, dtype: np.dtype) -> list[da.Array]:
        if dtype not in self._nulls:
            self._nulls = {dtype: self.laplacian.null_vectors(dtype)}
        return self._nulls[dtype]

    def _spectrum(self, state: State, residuals: np.ndarray) -> Spectrum:
        X, zeros = state.vectors, np.zeros(self.laplacian.nulls.count)
        return Spectrum(
            self.layout.side_by_side([*self._null_block(X.dtype), X], X.dtype, self.count),
            np.concatenate([zeros, np.maximum(state.values, 0)]),
            np.concatenate([zeros, residuals]),
            schedule.noise_floor(X.dtype, state.upper) / 4,
            "lanczos",
            state.iterations,
            state.products,
            state.history,
        )


def _stalled(state: State, restarts: int) -> bool:
    """Whether the last few restarts all failed to cut the best residual before them by a fifth."""
    residuals = [entry["residual"] for entry in state.history]
    return len(residuals) > restarts and min(residuals[-restarts:]) > 0.8 * min(
        residuals[:-restarts]
    )


def _is_hopeless(state: State) -> bool:
    return _stalled(state, 6 if state.reach == _MAX_REACH else 12)


def _report(history: list[dict[str, float]]) -> None:
    first, now = history[0]["residual"], history[-1]
    left = log(max(now["residual"] / now["target"], 1))
    whole = log(max(first / now["target"], 2))
    progress.advance(1 - left / whole, f"residual {now['residual']:.1e}, goal {now['target']:.1e}")


def not_converged(spectrum: Spectrum, settings: SolverSettings) -> ConvergenceError:
    last = spectrum.history[-1]
    if spectrum.iterations >= (settings.max_iterations or MAX_ITERATIONS):
        remedy = "Raise solver.max_iterations"
    elif spectrum.vectors.dtype == np.float32:
        remedy = "Set solver.precision to float64, with the compute.memory_limit that this takes"
    else:
        remedy = "It has stopped improving. Narrow the range of the weights, set regularize"
    return ConvergenceError(
        f"The eigensolver did not converge: after {spectrum.iterations} restarts and "
        f"{spectrum.products} products the largest residual is {last['residual']:.2e}, against a "
        f"goal of {last['target']:.2e}. {remedy}, or accept less accuracy with a larger solver.tol."
    )
