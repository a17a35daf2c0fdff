"""Clusters that hold their fixed nodes, and follow them."""

from dataclasses import dataclass, replace
from typing import Any

from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.stages.instance import InstanceStage
from eigencut.stages.partition import Partition


@dataclass(frozen=True, eq=False)
class Guide(InstanceStage[Partition]):
    unguided: Partition
    is_cut: bool  # whether that was chosen for its cut

    kind, record, version = "guide", Partition, 3

    def inputs(self) -> Any:
        settings = self.instance.settings
        how = self.is_cut, settings.asks_for_a_cut, settings.refine.cycles, settings.seed
        return self.unguided.content, self.instance.table.fixed, how

    def compute(self, key: str) -> Partition:
        from eigencut.methods.guided import guided
        from eigencut.refinement.refinement import Refinement
        from eigencut.stages.finishing import Fixed, effort_for, partition_of

        instance, space, settings = self.instance, self.instance.space, self.instance.settings
        fixed, k = Fixed(instance), max(self.unguided.k, len(instance.table.numbers))
        (unguided,) = space.nodes.values(self.unguided, "labels")
        labels, has_spread = guided(
            space.level, fixed.known, unguided, k, settings.seed, space.plan.vector_bytes
        )
        state = Refinement.of(fixed.level, labels, k)
        if not state.clusters.size.all():
            raise _too_few_free(instance.table.numbers, k)
        # Lowering the cut would undo what the known labels teach, so it is done only on request.
        is_asked = settings.asks_for_a_cut or space.limits.binding
        if not (self.is_cut and (is_asked or not has_spread)):
            return partition_of(instance, state, "fixed nodes", False, fixed)
        effort = effort_for(instance, unless_auto(settings.refine.cycles), state.clusters)
        start = {"fixed nodes": state.value}
        state.run([], replace(effort, limits=fixed.limits(effort.limits, k)))
        return partition_of(
            instance, state, start, False, fixed, regularization=self.unguided.regularization
        )


def _too_few_free(numbers: list[int], k: int) -> InputError:
    return InputError(
        f"The fixed nodes name {len(numbers):,} clusters, and too few nodes are free to fill all "
        f"{k:,}. Free some, or lower k."
    )
