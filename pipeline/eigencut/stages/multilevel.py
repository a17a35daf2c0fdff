"""The stages of the multilevel method: the lowest cut, and parts of even weight."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from eigencut import progress
from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.stages.discretize import options_of
from eigencut.stages.instance import Instance, InstanceStage
from eigencut.stages.partition import Partition

if TYPE_CHECKING:
    from eigencut.blocked.weighted import Nodes
    from eigencut.methods.coarse_spectrum import CoarseSpectrum
    from eigencut.methods.multilevel import Rounding
    from eigencut.refinement.refinement import Refinement

# A mass must be above 0, so each node gets this share of the mean weight on top of its own.
_LEAST_MASS = 0.01


@dataclass(frozen=True, eq=False)
class Multilevel(InstanceStage[Partition]):
    k: int

    kind, record, version = "multilevel", Partition, 4

    def inputs(self) -> Any:
        settings = self.instance.settings
        how = settings.rounding.model_dump(), settings.refine.cycles, settings.seed
        return self.instance.content, self.k, how

    def compute(self, key: str) -> Partition:
        from eigencut.stages.finishing import cut_partition

        return cut_partition(self.instance, *self._cut(self.k))

    def _cut(self, k: int) -> tuple[Refinement, dict[str, float]]:
        """The partition, and the cut of each start."""
        from eigencut.methods.multilevel import Rounding, multilevel_cut
        from eigencut.refinement.refinement import Refinement
        from eigencut.stages.finishing import effort_for
        from eigencut.stages.separation import separate_clusters

        instance, level, settings = self.instance, self.instance.space.level, self.instance.settings
        how = Rounding(settings.rounding.method, options_of(settings.rounding))
        effort = effort_for(instance, cycles := unless_auto(settings.refine.cycles))
        if separate := separate_clusters(instance, k):
            state = Refinement.of(level, separate[1], k)
            if not state.violation(effort):
                return state, {separate[0]: state.value}
        if instance.problem.regularization:
            state, starts = self._regularized(k, how)
            state.run([], effort_for(instance, cycles, state.clusters))
            return state, starts
        state, trace = multilevel_cut(level, k, effort, how=how)
        sizes = " > ".join(f"{nodes:,}" for nodes in trace.level_nodes)
        progress.chose("levels", sizes, f"the last leaves room to shape {k:,} clusters")
        return state, trace.starts

    def _regularized(self, k: int, how: Rounding) -> tuple[Refinement, dict[str, float]]:
        """The best rounding of the regularized coarse eigenvectors, and the cuts of all."""
        from eigencut.methods.multilevel import rounded
        from eigencut.refinement.refinement import Refinement
        from eigencut.rounding.embedding import unit_rows

        spectrum, level = coarse_relaxation(self.instance, k), self.instance.space.level
        found = rounded(spectrum, unit_rows(spectrum.vectors), how, self.instance.settings.seed)
        states = {
            name: Refinement.of(level, level.layout.look_up(labels, spectrum.group), k)
            for name, labels in found.items()
        }
        ranked = sorted(states, key=lambda name: states[name].value)
        return states[ranked[0]], {name: states[name].value for name in ranked}


def coarse_relaxation(instance: Instance, count: int) -> CoarseSpectrum:
    from eigencut.methods.coarse_spectrum import coarse_spectrum

    space = instance.space
    level = space.relaxed(instance.problem) if instance.problem.regularization else space.level
    return coarse_spectrum(space.hierarchy(level), count, instance.settings.seed)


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
        from eigencut.methods.multilevel import multilevel_cut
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
