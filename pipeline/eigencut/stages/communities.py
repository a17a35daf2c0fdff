"""Communities by modularity alone, with no eigenvectors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigencut.stages.instance import InstanceStage
from eigencut.stages.partition import Partition


@dataclass(frozen=True, eq=False)
class Communities(InstanceStage[Partition]):
    k: int | None  # None: as many as there are, within the range that the problem allows

    kind, record, version = "merge", Partition, 4

    def inputs(self) -> Any:
        return (
            self.instance.content,
            self.k,
            self.instance.settings.seed,
            bool(self.instance.table.fixed),
        )

    def compute(self, key: str) -> Partition:
        from eigencut.methods.communities.method import Goal, find_communities, with_volumes
        from eigencut.refinement.refinement import Refinement
        from eigencut.stages.finishing import partition_of

        instance, space = self.instance, self.instance.space
        how = instance.problem.resolution, instance.settings.seed, space.limits
        level, goal = with_volumes(space.level), Goal(self.k, *how, space.plan.vector_bytes / 2)
        labels, found = find_communities(level, goal)
        if (k := int(np.clip(found, *space.k_range))) != found:
            labels = find_communities(level, replace(goal, k=k))[0]
        # As many as there are, they are settled already: no move raises their modularity.
        state, settle = Refinement.of(space.level, labels, k), bool(self.k) or k != found
        return partition_of(instance, state, "merging", settle, natural_k=None if self.k else found)
