"""Two ways to communities, for graphs on which the lowest cut only snips off dangling groups."""

from dataclasses import replace

import numpy as np

from eigencut import progress
from eigencut.errors import ConvergenceError, ResourceError
from eigencut.job.problem import Problem
from eigencut.job.records import Partition, Relaxation
from eigencut.job.workspace import Workspace
from eigencut.methods.communities.directions import by_direction, vectors_for
from eigencut.methods.communities.mean_field import bytes_for, mean_field
from eigencut.methods.communities.merging import merged_communities
from eigencut.methods.communities.settling import settled
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.spectral.spectrum import SolverSettings
from eigencut.stages.partitions import limits_of, partition_of, start_at, within_limits

_LIBRARY_BYTES = 100 * 10**6  # what loading scikit-learn for k-means takes


def merge(space: Workspace, problem: Problem, k: int, seed: int) -> Partition:
    labels = merged_communities(space.graph, space.degrees, k, seed, space.plan.vector_bytes / 2)
    return settled_partition(space, problem, labels, "merging")


def communities(
    space: Workspace, problem: Problem, solved: Relaxation, k: int, settings: SolverSettings
) -> Partition:
    count = min(vectors_for(k), space.graph.nodes)
    nulls = NullSpace.of(space.components, count)
    laplacian = Laplacian(space.graph, space.degrees, space.degrees, nulls)
    labels = _directions(space, laplacian, solved, count, k, settings)
    Z = space.vectors(solved)
    held = Z.nbytes + _LIBRARY_BYTES + (space.hierarchy.nbytes if space.has_hierarchy else 0)
    if held + bytes_for(len(labels), k, Z.dtype) <= space.plan.vector_bytes:
        labels = mean_field(laplacian, labels, k, Z.dtype)
    else:
        progress.warn(
            "The last steps towards communities were left out for lack of memory, which misplaces "
            f"a few nodes. {space.plan.remedy}"
        )
    return settled_partition(space, problem, labels, "directions")


def _directions(
    space: Workspace,
    laplacian: Laplacian,
    solved: Relaxation,
    count: int,
    k: int,
    settings: SolverSettings,
) -> np.ndarray:
    """Labels from `count` loose eigenvectors, of which `solved` has the first."""
    Z, values = space.vectors(solved), np.array(solved.values)
    if Z.shape[1] < count:
        loose = replace(settings, tol=None, max_iterations=None)
        try:
            spectrum = lowest_eigenpairs(
                laplacian, count, loose, strict=0, start=Z, hierarchy=lambda: space.hierarchy
            )
            Z, values = spectrum.vectors, spectrum.values
        except (ResourceError, ConvergenceError) as error:
            count = Z.shape[1]
            progress.warn(
                f"Communities were sought in only {count} eigenvectors, and may be poorer for it. "
                f"More could not be had: {error}"
            )
    random = np.random.default_rng(settings.seed)
    return by_direction(laplacian.layout, Z, values[:count], k, random)


def settled_partition(
    space: Workspace, problem: Problem, labels: np.ndarray, name: str
) -> Partition:
    """The labels within the size limits, and where a run that starts from them would leave them."""
    labels, limits = within_limits(space, problem, labels), limits_of(space, problem)
    labels = settled(space.graph, space.degrees, problem.normalized, labels, limits)
    return partition_of(space, start_at(space, problem, labels), name)
