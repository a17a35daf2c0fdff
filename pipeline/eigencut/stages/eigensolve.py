"""The relaxed problem, with checkpoints."""

import time
from dataclasses import dataclass, field

import numpy as np

from eigencut.config.types import unless_auto
from eigencut.job.job import CHECKPOINT, Job, Output
from eigencut.partition.cuts import Objective
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.spectral.schedule import State
from eigencut.spectral.spectrum import SolverSettings
from eigencut.store.cache import Cache


def eigensolve(job: Job, branch: str, key: str) -> Output:
    space = job.workspace
    if branch:
        # Only the eigenvalues of the plain solve are still wanted, and this one needs the room.
        job.outputs["eigensolve"].vectors = None
    added, count = job.regularization(branch), min(job.eigenvectors, len(space.order))
    degrees = space.degrees + added if added else space.degrees
    # Regularized degrees leave no null vector.
    nulls = NullSpace.of(space.components, 0 if added else count)
    mass = Objective(job.config.objective == "ncut").mass(degrees)
    laplacian = Laplacian(space.graph, degrees, mass, nulls)
    if job.cache:
        checkpoints = _Checkpoints(job, job.cache, key)
        resumed = checkpoints.latest()
        done = resumed.iterations if resumed else 0
        spectrum = lowest_eigenpairs(
            laplacian, count, solver_settings(job), resumed, checkpoints.offer
        )
    else:
        done, spectrum = 0, lowest_eigenpairs(laplacian, count, solver_settings(job))
    meta = {
        "values": spectrum.values.tolist(),
        "residuals": spectrum.residuals.tolist(),
        "rounding_error": spectrum.rounding_error,
        "regularization": added,
        "solver": {
            "method": spectrum.method,
            "precision": spectrum.vectors.dtype.name,
            "iterations": spectrum.iterations,
            "resumed_from": done,
            "products": spectrum.products,
            "history": spectrum.history,
        },
    }
    return Output(meta, vectors=space.graph.layout.keep(spectrum.vectors))


def solver_settings(job: Job) -> SolverSettings:
    solver = job.config.solver
    return SolverSettings(
        tol=unless_auto(solver.tol),
        precision=unless_auto(solver.precision),
        max_iterations=unless_auto(solver.max_iterations),
        seed=job.config.seed,
        memory=job.workspace.plan.vector_bytes,
        coarse_start=job.workspace.is_local,
    )


@dataclass
class _Checkpoints:
    job: Job
    cache: Cache
    key: str
    last: float = field(default_factory=time.monotonic)

    def latest(self) -> State | None:
        entry = self.cache.find(CHECKPOINT, self.key)
        if entry is None:
            return None
        vectors = self.job.workspace.vectors(Output({}, entry=entry))
        return State(**{**entry.meta, "vectors": vectors, "values": np.array(entry.meta["values"])})

    def offer(self, state: State) -> None:
        if time.monotonic() - self.last < self.job.config.solver.checkpoint_seconds:
            return
        space = self.job.workspace
        meta = {**vars(state), "values": state.values.tolist()}
        with self.cache.draft(CHECKPOINT, self.key) as draft:
            receipts = space.store_vectors(meta.pop("vectors"), draft)
            entry = draft.commit(meta, receipts)
        if space.runtime.remote:
            # Dask rebuilds a dead worker's blocks from their history. This cuts it short.
            state.vectors = space.vectors(Output({}, entry=entry))
        self.cache.discard(CHECKPOINT, self.key, keep=entry)
        self.last = time.monotonic()
