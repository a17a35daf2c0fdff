"""The relaxed problem, with checkpoints."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut import progress
from eigencut.config.model import Settings
from eigencut.config.types import unless_auto
from eigencut.job.output import VECTORS, Output
from eigencut.job.stage import CHECKPOINT
from eigencut.results.earlier import EarlierClusters
from eigencut.spectral.spectrum import SolverSettings, lower_bound
from eigencut.spectral.thresholds import SLOW_SECONDS
from eigencut.stages.instance import InstanceStage
from eigencut.store.cache import Cache

if TYPE_CHECKING:
    from eigencut.blocked.layout import NodeArray
    from eigencut.job.memory import MemoryPlan
    from eigencut.job.subgraph import Subgraph
    from eigencut.spectral.state import State

_CHECKPOINT_VERSION = 2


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
        analysis, problem, settings = (
            self.instance.analysis,
            self.instance.problem,
            self.instance.settings,
        )
        mass = problem.objective, problem.objective == "rcut" and self.instance.table.weights
        pencil = self.instance.kept_components, problem.eigenvectors, mass, problem.regularization
        return (
            analysis.content,
            pencil,
            (settings.solver.tol, settings.solver.precision, settings.seed),
            # Whichever clusters it starts from, it ends within the tolerance.
            *["warm"] * bool(self.earlier),
        )

    def compute(self, key: str) -> Relaxation:
        from eigencut.spectral.eigensolve import lowest_eigenpairs
        from eigencut.spectral.laplacian import Laplacian, NullSpace
        from eigencut.stages.separation import unresolved_vectors

        instance, space, problem = self.instance, self.instance.space, self.instance.problem
        if unresolved := unresolved_vectors(instance):
            return _unresolved(*unresolved)
        level, count = space.relaxed(problem), min(problem.eigenvectors, space.level.rows)
        # Regularized degrees leave no null vector.
        nulls = NullSpace.of(space.layout, space.components, 0 if problem.regularization else count)
        cache, seconds = instance.job.cache, instance.settings.solver.checkpoint_seconds
        checkpoints = Checkpoints(space.nodes, cache, key, seconds) if cache else None
        resumed = checkpoints.latest() if checkpoints else None
        done = resumed.iterations if resumed else 0
        spectrum = lowest_eigenpairs(
            Laplacian(level, nulls),
            count,
            solver_settings(instance.settings, space.plan, space.hierarchy_bytes),
            resumed,
            _Watch(checkpoints),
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
        from eigencut.partition.labels import mapped
        from eigencut.refinement.settling import adopted

        if not self.earlier:
            return None
        space, places = self.instance.space, np.arange(self.earlier.present)
        (codes,) = space.nodes.values(Output(columns={"codes": self.earlier.codes}), "codes")
        labels = mapped(space.layout, codes, np.where(places < count, places, -1))
        return adopted(space.level, labels, count)


def _unresolved(Z: Any, error: float) -> Relaxation:
    counts = dict.fromkeys(("iterations", "resumed_from", "products"), 0)
    return Relaxation(
        values=[0.0] * Z.shape[1],
        residuals=[error] * Z.shape[1],
        rounding_error=error,
        regularization=0.0,
        solver={"method": "components", "precision": "float64", **counts, "history": []},
        per_node={VECTORS: Z},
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


@dataclass
class _Watch:
    """What happens after each restart: a checkpoint if one is due, and advice if it is slow."""

    checkpoints: Checkpoints | None
    advise_at: float = field(default_factory=lambda: time.monotonic() + SLOW_SECONDS)

    def __call__(self, state: State) -> None:
        if self.checkpoints:
            self.checkpoints.offer(state)
        if time.monotonic() > self.advise_at:
            self.advise_at = np.inf
            progress.notice(
                "This solve is slow. If you can do without the lower bound, method: multilevel "
                "(--method multilevel) is much quicker on most graphs."
            )


@dataclass
class Checkpoints:
    nodes: Subgraph
    cache: Cache
    key: str  # of the solve
    seconds: float  # between two of them, at least
    last: float = field(default_factory=time.monotonic)

    def latest(self) -> State | None:
        from eigencut.spectral.state import State

        entry = self.cache.find(CHECKPOINT, self.key)
        # A checkpoint of another solver's state only saves time, so it is passed over.
        if entry is None or entry.meta.get("version") != _CHECKPOINT_VERSION:
            return None
        vectors = self.nodes.vectors(Output(entry=entry))
        # This run may have more memory than the one that had to stay in float32.
        saved = entry.meta["state"] | {"float32_only": False}
        saved.pop("confined", None)  # That field's name until 1.2.
        return State(**{**saved, "vectors": vectors, "values": np.array(saved["values"])})

    def offer(self, state: State) -> None:
        if time.monotonic() - self.last < self.seconds:
            return
        nodes = self.nodes
        meta = {**vars(state), "values": state.values.tolist()}
        with self.cache.transaction(CHECKPOINT, self.key) as transaction:
            manifests = nodes.store({VECTORS: meta.pop("vectors")}, transaction)
            entry = transaction.commit({"version": _CHECKPOINT_VERSION, "state": meta}, manifests)
        if nodes.layout.runtime.remote:
            # Dask rebuilds a dead worker's blocks from their history. This cuts it short.
            state.vectors = nodes.vectors(Output(entry=entry))
        self.cache.discard(CHECKPOINT, self.key, keep=entry)
        self.last = time.monotonic()
