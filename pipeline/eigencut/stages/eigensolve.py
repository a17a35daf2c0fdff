"""The relaxed problem, with checkpoints."""

import time
from dataclasses import dataclass, field

import numpy as np

from eigencut.config.model import Solver
from eigencut.config.types import unless_auto
from eigencut.job.problem import Problem
from eigencut.job.records import CHECKPOINT, Output, Relaxation
from eigencut.job.workspace import Workspace
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.spectral.schedule import State
from eigencut.spectral.spectrum import SolverSettings
from eigencut.store.cache import Cache


def eigensolve(
    space: Workspace, problem: Problem, settings: SolverSettings, checkpoints: "Checkpoints | None"
) -> Relaxation:
    count = min(problem.eigenvectors, len(space.order))
    # Regularized degrees leave no null vector.
    nulls = NullSpace.of(space.components, 0 if problem.regularization else count)
    diagonal, mass = problem.diagonal(space.degrees), problem.mass(space.degrees)
    laplacian = Laplacian(space.graph, diagonal, mass, nulls)
    resumed = checkpoints.latest() if checkpoints else None
    done = resumed.iterations if resumed else 0
    offer = checkpoints.offer if checkpoints else None
    spectrum = lowest_eigenpairs(laplacian, count, settings, resumed, offer)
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
        coarse_start=space.is_local,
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
        if entry is None:
            return None
        vectors = self.space.vectors(Output(entry=entry))
        return State(**{**entry.meta, "vectors": vectors, "values": np.array(entry.meta["values"])})

    def offer(self, state: State) -> None:
        if time.monotonic() - self.last < self.seconds:
            return
        space = self.space
        meta = {**vars(state), "values": state.values.tolist()}
        with self.cache.draft(CHECKPOINT, self.key) as draft:
            receipts = space.store_vectors(meta.pop("vectors"), draft)
            entry = draft.commit(meta, receipts)
        if space.runtime.remote:
            # Dask rebuilds a dead worker's blocks from their history. This cuts it short.
            state.vectors = space.vectors(Output(entry=entry))
        self.cache.discard(CHECKPOINT, self.key, keep=entry)
        self.last = time.monotonic()
