"""The stages that seek a low cut: from eigenvectors, by the multilevel method, or in balance."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import Nodes
from eigencut.config.model import Settings
from eigencut.config.types import unless_auto
from eigencut.errors import InputError
from eigencut.job.output import Output
from eigencut.methods.multilevel import Rounding, multilevel_cut, refine_with_starts, rounded
from eigencut.partition.cuts import Clusters, measure
from eigencut.partition.labels import cluster_sums
from eigencut.refinement.refinement import Refinement
from eigencut.rounding.candidates import candidates, group_components
from eigencut.rounding.embedding import Embedding, unit_rows
from eigencut.rounding.yu_shi import Options
from eigencut.stages.eigensolve import Relaxation, by_weak_ties, coarse_relaxation
from eigencut.stages.finishing import effort_for, partition_of, within_constraints
from eigencut.stages.instance import Instance, InstanceStage, Partition

# A mass must be above 0, so each node gets this share of the mean weight on top of its own.
_LEAST_MASS = 0.01
# A node with under this share of the mean degree is too light to affect eigenvectors or gains.
_FAINT = 1e-6


@dataclass(kw_only=True, eq=False)
class Candidates(Output):
    """Partitions to refine. Each has the name of the rounding that made it."""

    ranked: list[str]  # by rising cut
    candidates: dict[str, float]  # the cut of each
    clusters: dict[str, list[float]]  # of the first


@dataclass(frozen=True, eq=False)
class Discretize(InstanceStage[Candidates]):
    solved: Relaxation
    k: int

    kind, record, version = "discretize", Candidates, 4

    def inputs(self) -> Any:
        rounding = self.settings.rounding.model_dump()
        return self.solved.content, self.k, rounding, self.instance.table.weights

    def compute(self, key: str) -> Candidates:
        level, k = self.space.level, self.k
        separate = _separate_clusters(self.instance, k)
        found = dict([separate]) if separate else self._rounded(k)
        clusters = {name: measure(level, labels, k) for name, labels in found.items()}
        ranked = sorted(clusters, key=lambda name: clusters[name].value)
        return Candidates(
            ranked=ranked,
            candidates={name: clusters[name].value for name in ranked},
            clusters=clusters[ranked[0]].as_lists(),
            per_node=found,
        )

    def _rounded(self, k: int) -> dict[str, NodeArray]:
        space, problem, how = self.space, self.instance.problem, _rounding(self.settings)
        Z = space.nodes.vectors(self.solved, k)
        if problem.regularization:
            # A row's length now tells its degree, and only its direction its cluster (Qin and
            # Rohe, 2013).
            Z = space.layout.map(unit_rows, Z, dtype=Z.dtype, width=k)
        embedding, mass = Embedding.of(space.layout, Z), space.relaxed(problem).mass
        return candidates(embedding, mass, how.method, how.options, self.settings.seed)


@dataclass(frozen=True, eq=False)
class Refine(InstanceStage[Partition]):
    rounded: Candidates
    bound: float  # no partition has a lower cut, so one that meets it is left as it is

    kind, record, version = "refine", Partition, 5

    def inputs(self) -> Any:
        return self.rounded.content, self.settings.refine.cycles, self.instance.content

    def compute(self, key: str) -> Partition:
        instance, space, rounded = self.instance, self.space, self.rounded
        best, *others = space.nodes.values(rounded, *rounded.ranked)
        state = Refinement(space.level, best, Clusters.from_lists(rounded.clusters))
        effort = effort_for(instance, unless_auto(instance.settings.refine.cycles), state.clusters)
        effort = replace(effort, floor=self.bound * (1 + 1e-9))
        refine_with_starts(state, others, effort, lambda: space.hierarchy(space.level))
        starts = {name: rounded.candidates[name] for name in rounded.ranked}
        return _cut_partition(instance, state, starts)


@dataclass(frozen=True, eq=False)
class Multilevel(InstanceStage[Partition]):
    k: int

    kind, record, version = "multilevel", Partition, 4

    def inputs(self) -> Any:
        settings = self.settings
        how = settings.rounding.model_dump(), settings.refine.cycles, settings.seed
        return self.instance.content, self.k, how

    def compute(self, key: str) -> Partition:
        return _cut_partition(self.instance, *self._cut(self.k))

    def _cut(self, k: int) -> tuple[Refinement, dict[str, float]]:
        """The partition, and the cut of each start."""
        instance, level, settings = self.instance, self.space.level, self.settings
        how = _rounding(settings)
        effort = effort_for(instance, cycles := unless_auto(settings.refine.cycles))
        if separate := _separate_clusters(instance, k):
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
        spectrum, level = coarse_relaxation(self.instance, k), self.space.level
        found = rounded(spectrum, unit_rows(spectrum.vectors), how, self.settings.seed)
        states = {
            name: Refinement.of(level, level.layout.look_up(labels, spectrum.group), k)
            for name, labels in found.items()
        }
        ranked = sorted(states, key=lambda name: states[name].value)
        return states[ranked[0]], {name: states[name].value for name in ranked}


@dataclass(frozen=True, eq=False)
class Balance(InstanceStage[Partition]):
    """Among parts of about equal weight, the ratio cut is in proportion to the weight of the cut
    edges. The normalized cut is not: it accepts many more to spare a part of few, heavy nodes.
    """

    lowest: Partition  # stands in if the constraints are not met again

    kind, record = "balance", Partition

    def inputs(self) -> Any:
        return self.lowest.content, self.settings.refine.cycles, self.settings.seed

    def compute(self, key: str) -> Partition:
        instance, space, k = self.instance, self.space, self.lowest.k
        level = space.level.with_nodes(_weights_as_mass, _LEAST_MASS * space.limits.unit)
        effort = effort_for(instance, unless_auto(instance.settings.refine.cycles))
        labels, state = instance.labels(self.lowest), multilevel_cut(level, k, effort)[0]
        if instance.settings.method == "spectral":  # which spends its time on further cycles
            state.run([labels], effort)
        with suppress(InputError):
            labels = within_constraints(instance, state, is_cut=True).labels
        return partition_of(instance, Refinement.of(space.level, labels, k), "even weights", False)


def _weights_as_mass(nodes: Nodes, least: float) -> Nodes:
    return nodes._replace(mass=nodes.size + least)


def _rounding(settings: Settings) -> Rounding:
    own = settings.rounding
    return Rounding(own.method, Options(own.prepare, own.start, own.rescale))


def _separate_clusters(instance: Instance, k: int) -> tuple[str, NodeArray] | None:
    """Labels that cut nothing, or next to nothing, under the name of that start."""
    space = instance.space
    if (count := len(space.components.sizes)) >= k and not space.level.graph.signed:
        component = space.components.label
        volumes = cluster_sums(space.layout, component, count, space.level.diagonal)
        return "components", space.layout.look_up(group_components(volumes, k), component)
    if not (found := by_weak_ties(instance, k)):
        return None
    if found.parts > k:
        progress.warn(
            f"The weights span so many orders of magnitude that the graph falls into "
            f"{found.parts:,} nearly separate pieces. The lowest cut follows the weakest ties, "
            "so these labels may set outliers apart and not groups. If the weights come from a "
            "kernel, widen it, or give the points themselves."
        )
    return "weak_ties", found.labels


def _cut_partition(instance: Instance, state: Refinement, starts: dict[str, float]) -> Partition:
    """The end of a search for the lowest cut."""
    level, mean = state.level, state.clusters.volume.sum() / state.level.rows
    has_faint_nodes = (
        instance.graph.source.weighted and level.statistics.least_diagonal < _FAINT * mean
    )
    added = instance.problem.regularization
    return partition_of(instance, state, starts, has_faint_nodes, regularization=added)
