"""Two ways to communities, for graphs on which the lowest cut only snips off dangling groups."""

from dataclasses import replace

import dask.array as da
import numpy as np

from eigencut.communities.directions import by_direction, vectors_for
from eigencut.communities.mean_field import mean_field
from eigencut.communities.merging import merged_communities
from eigencut.communities.settling import settled
from eigencut.job.problem import Problem
from eigencut.job.records import Partition, Relaxation
from eigencut.job.workspace import Workspace
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.spectral.spectrum import SolverSettings
from eigencut.stages.partitions import limits_of, partition_of, start_at, within_limits


def merge(space: Workspace, problem: Problem, k: int, seed: int) -> Partition:
    labels = merged_communities(space.graph, space.degrees, k, seed, space.plan.vector_bytes / 2)
    return settled_partition(space, problem, labels, "merging")


def communities(
    space: Workspace, problem: Problem, solved: Relaxation, k: int, settings: SolverSettings
) -> Partition:
    count = min(vectors_for(k), space.graph.nodes)
    nulls = NullSpace.of(space.components, count)
    laplacian = Laplacian(space.graph, space.degrees, space.degrees, nulls)
    Z = space.vectors(solved)
    labels = _directions(laplacian, Z, np.array(solved.values), count, k, settings, space)
    labels = mean_field(laplacian, labels, k, Z.dtype)
    return settled_partition(space, problem, labels, "directions")


def _directions(
    laplacian: Laplacian,
    Z: da.Array,
    values: np.ndarray,
    count: int,
    k: int,
    settings: SolverSettings,
    space: Workspace,
) -> np.ndarray:
    """Labels from `count` loose eigenvectors, of which Z has the first."""
    if Z.shape[1] < count:
        loose = replace(settings, tol=None, max_iterations=None)
        spectrum = lowest_eigenpairs(
            laplacian, count, loose, strict=0, start=Z, hierarchy=lambda: space.hierarchy
        )
        Z, values = spectrum.vectors, spectrum.values
    random = np.random.default_rng(settings.seed)
    return by_direction(laplacian.layout, Z, values[:count], k, random)


def settled_partition(
    space: Workspace, problem: Problem, labels: np.ndarray, name: str
) -> Partition:
    """The labels within the size limits, and where a run that starts from them would leave them."""
    labels, limits = within_limits(space, problem, labels), limits_of(space, problem)
    labels = settled(space.graph, space.degrees, problem.normalized, labels, limits)
    return partition_of(space, start_at(space, problem, labels), name)
