"""Lowering the cut of the best rounding."""

from dataclasses import dataclass, replace
from typing import Any

from eigencut.config.types import unless_auto
from eigencut.stages.discretize import Candidates
from eigencut.stages.instance import InstanceStage
from eigencut.stages.partition import Partition


@dataclass(frozen=True, eq=False)
class Refine(InstanceStage[Partition]):
    rounded: Candidates
    bound: float  # no partition has a lower cut, so one that meets it is left as it is

    kind, record, version = "refine", Partition, 4

    def inputs(self) -> Any:
        return self.rounded.content, self.instance.settings.refine.cycles, self.instance.content

    def compute(self, key: str) -> Partition:
        from eigencut.methods.multilevel.starts import refine_with_starts
        from eigencut.partition.cuts import Clusters
        from eigencut.refinement.refinement import Refinement
        from eigencut.stages.finishing import cut_partition, effort_for

        instance, space, rounded = self.instance, self.instance.space, self.rounded
        best, *others = space.nodes.values(rounded, *rounded.ranked)
        state = Refinement(space.level, best, Clusters.from_lists(rounded.clusters))
        effort = effort_for(instance, unless_auto(instance.settings.refine.cycles), state.clusters)
        effort = replace(effort, floor=self.bound * (1 + 1e-9))
        refine_with_starts(state, others, effort, lambda: space.hierarchy(space.level))
        starts = {name: rounded.candidates[name] for name in rounded.ranked}
        return cut_partition(instance, state, starts)
