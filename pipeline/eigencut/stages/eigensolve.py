"""The relaxed problem, with checkpoints."""

import time
from dataclasses import dataclass, field

import numpy as np

from eigencut import progress
from eigencut.config.model import Solver
from eigencut.config.types import unless_auto
from eigencut.job.problem import Problem
from eigencut.job.records import CHECKPOINT, Output, Relaxation
from eigencut.job.workspace import Workspace
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.spectral.spectrum import SolverSettings
from eigencut.spectral.state import State
from eigencut.spectral.thresholds import SLOW_SECONDS
from eigencut.store.cache import Cache

_CHECKPOINT_VERSION = 2


def eigensolve(
    space: Workspace,
    problem: Problem,
    settings: SolverSettings,
    checkpoints: "Checkpoints | None",
) -> Relaxation:
    count = min(problem.eigenvectors, len(space.order))
    # Regularized degrees leave no null vector.
    nulls = NullSpace.of(space.components, 0 if problem.regularization else count)
    diagonal, mass = problem.diagonal(space.degrees), problem.mass(space.degrees)
    laplacian = Laplacian(space.graph, diagonal, mass, nulls)
    resumed = checkpoints.latest() if checkpoints else None
    done = resumed.iterations if resumed else 0
    spectrum = lowest_eigenpairs(
        laplacian, count, settings, resumed, _Watch(checkpoints), hierarchy=lambda: space.hierarchy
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
        vectors=space.graph.layout.keep(spectrum.vectors),
    )


def solver_settings(space: Workspace, solver: Solver, seed: int) -> SolverSettings:
    return SolverSettings(
        tol=unless_auto(solver.tol),
        precision=unless_auto(solver.precision),
        max_iterations=unless_auto(solver.max_iterations),
        seed=seed,
        memory=space.plan.vector_bytes,
        levels_held=space.hierarchy.nbytes if space.has_hierarchy else 0,
        memory_remedy=space.plan.remedy,
    )


@dataclass
class _Watch:
    """What happens after each restart: a checkpoint if one is due, and advice if it is slow."""

    checkpoints: "Checkpoints | None"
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
    space: Workspace
    cache: Cache
    key: str  # of the solve
    seconds: float  # between two of them, at least
    last: float = field(default_factory=time.monotonic)

    def latest(self) -> State | None:
        entry = self.cache.find(CHECKPOINT, self.key)
        # A checkpoint of another solver's state only saves time, so it is passed over.
        if entry is None or entry.meta.get("version") != _CHECKPOINT_VERSION:
            return None
        vectors = self.space.vectors(Output(entry=entry))
        # This run may have more memory than the one that was confined to float32.
        saved = entry.meta["state"] | {"confined": False}
        return State(**{**saved, "vectors": vectors, "values": np.array(saved["values"])})

    def offer(self, state: State) -> None:
        if time.monotonic() - self.last < self.seconds:
            return
        space = self.space
        meta = {**vars(state), "values": state.values.tolist()}
        with self.cache.draft(CHECKPOINT, self.key) as draft:
            receipts = space.store_vectors(meta.pop("vectors"), draft)
            entry = draft.commit({"version": _CHECKPOINT_VERSION, "state": meta}, receipts)
        if space.runtime.remote:
            # Dask rebuilds a dead worker's blocks from their history. This cuts it short.
            state.vectors = space.vectors(Output(entry=entry))
        self.cache.discard(CHECKPOINT, self.key, keep=entry)
        self.last = time.monotonic()
