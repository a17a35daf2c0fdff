"""Parts of even weight with few edges between them, as when a mesh is split among machines."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.stages.instance import InstanceStage
from eigencut.stages.partition import Partition

if TYPE_CHECKING:
    from eigencut.blocked.weighted import Nodes

# A mass must be above 0, so each node gets this share of the mean weight on top of its own.
_LEAST_MASS = 0.01


@dataclass(frozen=True, eq=False)
class Balance(InstanceStage[Partition]):
    """Among parts of about equal weight, the ratio cut is in proportion to the weight of the cut
    edges. The normalized cut is not: it accepts many more to spare a part of few, heavy nodes.
    """

    lowest: Partition  # stands in if the constraints are not met again

    kind, record = "balance", Partition

    def inputs(self) -> Any:
        settings = self.instance.settings
        return self.lowest.content, settings.refine.cycles, settings.seed

    def compute(self, key: str) -> Partition:
        from eigencut.methods.multilevel.method import multilevel_cut
        from eigencut.refinement.refinement import Refinement
        from eigencut.stages.finishing import effort_for, partition_of, within_constraints

        instance, space, k = self.instance, self.instance.space, self.lowest.k
        level = space.level.with_nodes(_weights_as_mass, _LEAST_MASS * space.limits.unit)
        effort = effort_for(instance, unless_auto(instance.settings.refine.cycles))
        (labels,), state = (
            space.nodes.values(self.lowest, "labels"),
            multilevel_cut(level, k, effort)[0],
        )
        if instance.settings.method == "spectral":  # which spends its time on further cycles
            state.run([labels], effort)
        with suppress(InputError):
            labels = within_constraints(instance, state, is_cut=True).labels
        return partition_of(instance, Refinement.of(space.level, labels, k), "even weights", False)


def _weights_as_mass(nodes: Nodes, least: float) -> Nodes:
    return nodes._replace(mass=nodes.size + least)
