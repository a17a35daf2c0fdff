"""The relaxed problem: its solve with checkpoints, its coarse stand-in, and their gaps."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.coarsening.weak_ties import UNRESOLVED, Separation, separate
from eigencut.config.model import Settings
from eigencut.config.types import unless_auto
from eigencut.job.job import CHECKPOINT
from eigencut.job.memory import MemoryPlan
from eigencut.job.output import VECTORS, Output
from eigencut.methods.coarse_spectrum import CoarseSpectrum, coarse_spectrum
from eigencut.partition.labels import cluster_sums, mapped
from eigencut.refinement.settling import adopted
from eigencut.results.earlier import EarlierClusters
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.gaps import choose_k
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.spectral.spectrum import SolverSettings, lower_bound
from eigencut.spectral.state import State
from eigencut.spectral.thresholds import SLOW_SECONDS
from eigencut.stages.instance import Instance, InstanceStage
from eigencut.store.cache import Cache

_CHECKPOINT_VERSION = 2
# Eigenvalues of a coarse graph beyond `max_k`, against which the last gap is judged.
_FOLLOWING = 8
_SAMPLE_ROWS = 2000


@dataclass(kw_only=True, eq=False)
class Relaxation(Output):
    """The lowest eigenpairs. `values` and `residuals` may run on, roughly, past the vectors."""

    values: list[float]
    residuals: list[float]
    rounding_error: float
    regularization: float
    solver: dict[str, Any]  # as in the summary

    def lower_bound(self, k: int) -> float | None:
        """Of the plain cut, which regularized eigenvalues do not bound."""
        if self.regularization:
            return None
        return lower_bound(self.values, self.residuals, k, self.rounding_error)


@dataclass(frozen=True, eq=False)
class Eigensolve(InstanceStage[Relaxation]):
    earlier: EarlierClusters | None = None  # to start from

    kind, record, version = "eigensolve", Relaxation, 5

    def inputs(self) -> Any:
        instance, problem, solver = self.instance, self.instance.problem, self.settings.solver
        mass = problem.objective, problem.objective == "rcut" and instance.table.weights
        pencil = instance.kept_components, problem.eigenvectors, mass, problem.regularization
        accuracy = solver.tol, solver.precision, self.settings.seed
        # Whichever clusters it starts from, it ends within the tolerance.
        return instance.analysis.content, pencil, accuracy, *["warm"] * bool(self.earlier)

    def compute(self, key: str) -> Relaxation:
        instance, space, problem = self.instance, self.space, self.instance.problem
        level, count = space.relaxed(problem), min(problem.eigenvectors, space.level.rows)
        if found := by_weak_ties(instance, count):
            return _unresolved(level, found.labels, count)
        # Regularized degrees leave no null vector.
        nulls = NullSpace.of(space.layout, space.components, 0 if problem.regularization else count)
        monitor = _Monitor(instance, key)
        resumed = monitor.latest()
        done = resumed.iterations if resumed else 0
        spectrum = lowest_eigenpairs(
            Laplacian(level, nulls),
            count,
            solver_settings(instance.settings, space.plan, space.hierarchy_bytes),
            resumed,
            monitor,
            clusters=self._clusters(count),
            hierarchy=lambda: space.hierarchy(level),
        )
        return Relaxation(
            values=spectrum.values.tolist(),
            residuals=spectrum.residuals.tolist(),
            rounding_error=spectrum.rounding_error,
            regularization=problem.regularization,
            solver={
                "method": spectrum.method,
                "precision": spectrum.vectors.dtype.name,
                "iterations": spectrum.iterations,
                "resumed_from": done,
                "products": spectrum.products,
                "history": spectrum.history,
            },
            per_node={VECTORS: space.layout.keep(spectrum.vectors)},
        )

    def _clusters(self, count: int) -> NodeArray | None:
        if not self.earlier:
            return None
        codes, places = self.instance.codes(self.earlier), np.arange(self.earlier.present)
        labels = mapped(self.space.layout, codes, np.where(places < count, places, -1))
        return adopted(self.space.level, labels, count)


def by_weak_ties(instance: Instance, k: int) -> Separation | None:
    """K clusters whose ties are so weak that their eigenvalues are 0 within rounding error."""
    source, space = instance.graph.source, instance.space
    if not source.weighted or source.signed or instance.problem.regularization:
        return None
    return None if len(space.components.sizes) >= k else separate(space.level, k)


def _unresolved(level: WeightedGraph, labels: NodeArray, count: int) -> Relaxation:
    """The indicators of such clusters serve as the eigenvectors."""
    progress.chose("step", "none", "all wanted eigenvalues lie below rounding error")
    heights = cluster_sums(level.layout, labels, count, level.mass) ** -0.5
    error = 2 * UNRESOLVED * level.statistics.quotient
    counts = dict.fromkeys(("iterations", "resumed_from", "products"), 0)
    return Relaxation(
        values=[0.0] * count,
        residuals=[error] * count,
        rounding_error=error,
        regularization=0.0,
        solver={"method": "components", "precision": "float64", **counts, "history": []},
        per_node={VECTORS: level.layout.look_up(np.diag(heights), labels)},
    )


def solver_settings(settings: Settings, plan: MemoryPlan, levels_held: int = 0) -> SolverSettings:
    solver = settings.solver
    return SolverSettings(
        tol=unless_auto(solver.tol),
        precision=unless_auto(solver.precision),
        max_iterations=unless_auto(solver.max_iterations),
        seed=settings.seed,
        memory=plan.vector_bytes,
        levels_held=levels_held,
        memory_remedy=plan.remedy,
    )


class _Monitor:
    """Is called after each restart. It writes checkpoints, and advises if the solve is slow."""

    def __init__(self, instance: Instance, key: str) -> None:
        self.nodes, self.cache, self.key = instance.space.nodes, instance.job.cache, key
        self.seconds, self.last = instance.settings.solver.checkpoint_seconds, time.monotonic()
        self.advise_at = self.last + SLOW_SECONDS

    def __call__(self, state: State) -> None:
        if self.cache and time.monotonic() - self.last >= self.seconds:
            self._write(self.cache, state)
        if time.monotonic() > self.advise_at:
            self.advise_at = np.inf
            progress.notice(
                "This solve is slow. If you can do without the lower bound, method: multilevel "
                "(--method multilevel) is much quicker on most graphs."
            )

    def latest(self) -> State | None:
        entry = self.cache.find(CHECKPOINT, self.key) if self.cache else None
        # A checkpoint of another solver's state only saves time, so it is passed over.
        if entry is None or entry.meta.get("version") != _CHECKPOINT_VERSION:
            return None
        vectors = self.nodes.vectors(Output(entry=entry))
        # This run may have more memory than the one that had to stay in float32.
        saved = entry.meta["state"] | {"float32_only": False}
        saved.pop("confined", None)  # That field's name until 1.2.
        return State(**{**saved, "vectors": vectors, "values": np.array(saved["values"])})

    def _write(self, cache: Cache, state: State) -> None:
        nodes, meta = self.nodes, {**vars(state), "values": state.values.tolist()}
        with cache.transaction(CHECKPOINT, self.key) as transaction:
            manifests = nodes.store({VECTORS: meta.pop("vectors")}, transaction)
            entry = transaction.commit({"version": _CHECKPOINT_VERSION, "state": meta}, manifests)
        if nodes.layout.runtime.remote:
            # Dask rebuilds a dead worker's blocks from their history. This cuts it short.
            state.vectors = nodes.vectors(Output(entry=entry))
        cache.discard(CHECKPOINT, self.key, keep=entry)
        self.last = time.monotonic()


def coarse_relaxation(instance: Instance, count: int) -> CoarseSpectrum:
    space = instance.space
    level = space.relaxed(instance.problem) if instance.problem.regularization else space.level
    return coarse_spectrum(space.hierarchy(level), count, instance.settings.seed)


@dataclass(kw_only=True, eq=False)
class Gaps(Output):
    """What the spectrum says of the number of clusters."""

    candidates: list[list[float]]  # every K that is allowed, with the gap behind it; the best first
    clear: bool  # whether the first is
    clusters_found: bool


@dataclass(frozen=True, eq=False)
class FindGaps(InstanceStage[Gaps]):
    solved: Relaxation | None  # without one, those of a coarse graph

    kind, record = "gaps", Gaps

    def inputs(self) -> Any:
        return self.solved and self.solved.content, self.instance.content, self.settings.seed

    def compute(self, key: str) -> Gaps:
        level, (least, most) = self.space.relaxed(self.instance.problem), self.space.k_range
        values, sums, rows, weights = self._of_solve(self.solved) if self.solved else self._coarse()
        total = level.statistics.mass
        share = np.cumsum(sums**2 / total) if level.graph.signed else None
        # The upper half of a spectrum says nothing about clusters.
        most = min(most, max(level.rows // 2, least))
        largest = _usual_cluster_share(rows, weights, total)
        choice = choose_k(values, share, least, most, len(values) == level.rows, largest)
        candidates = [[k, gap] for k, gap in choice.candidates]
        return Gaps(candidates=candidates, clear=choice.clear, clusters_found=choice.clusters_found)

    def _of_solve(self, solved: Relaxation) -> tuple[np.ndarray, ...]:
        """The values, the vectors' inner products with a constant, and some weighted rows."""
        level, Z = self.space.relaxed(self.instance.problem), self.subgraph.vectors(solved)
        random = np.random.default_rng(0)
        chosen = np.sort(random.choice(level.rows, min(level.rows, _SAMPLE_ROWS), False))
        sums = level.layout.total(_inner_with_constant, level.mass, Z)
        return np.array(solved.values), sums, level.layout.rows_at(Z, chosen), np.ones(len(chosen))

    def _coarse(self) -> tuple[np.ndarray, ...]:
        spectrum = coarse_relaxation(self.instance, self.instance.problem.max_k + 1 + _FOLLOWING)
        return spectrum.values, spectrum.mass @ spectrum.vectors, spectrum.vectors, spectrum.mass


def _inner_with_constant(mass: np.ndarray, Z: np.ndarray) -> np.ndarray:
    return np.einsum("i,ij->j", mass, Z)


def _usual_cluster_share(rows: np.ndarray, weights: np.ndarray, total: float) -> np.ndarray:
    """For the first 1, 2, ... vectors: the share of the mass in the cluster of a typical node.

    If they are indicators, a row's squared length is the inverse of its cluster's mass.
    """
    lengths = np.cumsum(rows.astype(np.float64) ** 2, axis=1)
    typical = np.quantile(lengths, 0.5, axis=0, weights=weights, method="inverted_cdf")
    return 1 / np.maximum(typical * total, 1)
