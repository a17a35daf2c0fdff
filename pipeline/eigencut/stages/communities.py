"""Communities: by modularity alone, from eigenvectors, and in a random graph for comparison."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.errors import ConvergenceError, ResourceError
from eigencut.job.output import Output
from eigencut.methods.communities.directions import (
    by_direction,
    bytes_for,
    mean_field,
    vectors_for,
)
from eigencut.methods.communities.method import find_communities, with_volumes
from eigencut.refinement.refinement import Refinement
from eigencut.spectral.eigensolve import lowest_eigenpairs
from eigencut.spectral.laplacian import Laplacian, NullSpace
from eigencut.stages.eigensolve import Relaxation, solver_settings
from eigencut.stages.finishing import partition_of
from eigencut.stages.instance import InstanceStage, Partition

_LIBRARY_BYTES = 100 * 10**6  # what loading scikit-learn for k-means takes


@dataclass(frozen=True, eq=False)
class Communities(InstanceStage[Partition]):
    k: int | None  # None: as many as there are, within the range that the problem allows

    kind, record, version = "merge", Partition, 6

    def inputs(self) -> Any:
        return self.instance.content, self.k, self.settings.seed, bool(self.instance.table.fixed)

    def compute(self, key: str) -> Partition:
        instance, space = self.instance, self.space
        level, goal = with_volumes(space.level), instance.goal(self.k)
        labels, found = find_communities(level, goal, space.nodes.groups)
        if (k := int(np.clip(found, *space.k_range))) != found:
            labels = find_communities(level, replace(goal, k=k), space.nodes.groups)[0]
        # Without a forced K, no single move raises modularity, so there is nothing to settle.
        state, settle = Refinement.of(space.level, labels, k), bool(self.k) or k != found
        return partition_of(instance, state, "merging", settle, natural_k=None if self.k else found)


@dataclass(frozen=True, eq=False)
class Directions(InstanceStage[Partition]):
    solved: Relaxation
    k: int

    kind, record, version = "communities", Partition, 2

    def inputs(self) -> Any:
        return self.solved.content, self.k, self.instance.content

    def compute(self, key: str) -> Partition:
        space, k = self.space, self.k
        level, count = space.relaxed(self.instance.problem), min(vectors_for(k), space.level.rows)
        laplacian = Laplacian(level, NullSpace.of(space.layout, space.components, count))
        random = np.random.default_rng(self.settings.seed)
        labels = by_direction(space.layout, *self._more_vectors(laplacian, count), k, random)
        Z = space.nodes.vectors(self.solved)
        held = Z.nbytes + _LIBRARY_BYTES + space.hierarchy_bytes
        if held + bytes_for(level.rows, k, Z.dtype) <= space.plan.vector_bytes:
            labels = mean_field(laplacian, labels, k, Z.dtype)
        else:
            progress.warn(
                "The last steps towards communities were left out for lack of memory, which "
                f"misplaces a few nodes. {space.plan.remedy}"
            )
        state = Refinement.of(space.level, labels, k)
        return partition_of(self.instance, state, "directions", settle=True)

    def _more_vectors(self, laplacian: Laplacian, count: int) -> tuple[NodeArray, np.ndarray]:
        """`count` loose eigenvectors, of which the solve has the first, and their values."""
        space, values = self.space, np.array(self.solved.values)
        if (Z := space.nodes.vectors(self.solved)).shape[1] >= count:
            return Z, values[:count]
        settings = solver_settings(self.settings, space.plan, space.hierarchy_bytes)
        try:
            spectrum = lowest_eigenpairs(
                laplacian,
                count,
                replace(settings, tol=None, max_iterations=None),
                strict=0,
                start=Z,
                hierarchy=lambda: space.hierarchy(laplacian.level),
            )
        except (ResourceError, ConvergenceError) as error:
            progress.warn(
                f"Communities were sought in only {Z.shape[1]} eigenvectors, and may be poorer for "
                f"it. More could not be had: {error}"
            )
            return Z, values[: Z.shape[1]]
        return space.layout.keep(spectrum.vectors), spectrum.values[:count]


@dataclass(kw_only=True, eq=False)
class Baseline(Output):
    modularity: float  # of a random graph's clusters
    quality: float  # the same at the problem's resolution


@dataclass(frozen=True, eq=False)
class Chance(InstanceStage[Baseline]):
    k: int | None

    kind, record = "chance", Baseline

    def inputs(self) -> Any:
        return self.instance.content, self.k, self.settings.seed

    def compute(self, key: str) -> Baseline:
        from eigencut.methods.communities.chance import chance_modularity

        goal = replace(self.instance.goal(self.k), memory=np.inf)
        modularity, quality = chance_modularity(self.space.level, goal)
        return Baseline(modularity=modularity, quality=quality)
