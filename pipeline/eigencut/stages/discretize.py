"""From eigenvectors to clusters: rounding to candidate partitions, and refining the best."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from eigencut.config.model import Rounding
from eigencut.config.types import unless_auto
from eigencut.job.output import Output
from eigencut.stages.eigensolve import Relaxation
from eigencut.stages.instance import InstanceStage
from eigencut.stages.partition import Partition

if TYPE_CHECKING:
    from eigencut.blocked.layout import NodeArray
    from eigencut.rounding.yu_shi import Options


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
        rounding = self.instance.settings.rounding.model_dump()
        return self.solved.content, self.k, rounding, self.instance.table.weights

    def compute(self, key: str) -> Candidates:
        from eigencut.partition.cuts import measure
        from eigencut.stages.separation import separate_clusters

        level, k = self.instance.space.level, self.k
        separate = separate_clusters(self.instance, k)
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
        from eigencut.rounding.candidates import candidates
        from eigencut.rounding.embedding import Embedding, unit_rows

        space, problem, settings = (
            self.instance.space,
            self.instance.problem,
            self.instance.settings,
        )
        Z = space.nodes.vectors(self.solved, k)
        if problem.regularization:
            # A row's length now tells its degree, and only its direction its cluster (Qin and
            # Rohe, 2013).
            Z = space.layout.map(unit_rows, Z, dtype=Z.dtype, width=k)
        how = settings.rounding.method, options_of(settings.rounding), settings.seed
        return candidates(Embedding.of(space.layout, Z), space.relaxed(problem).mass, *how)


def options_of(settings: Rounding) -> Options:
    from eigencut.rounding.yu_shi import Options

    return Options(settings.prepare, settings.start, settings.rescale)


@dataclass(frozen=True, eq=False)
class Refine(InstanceStage[Partition]):
    rounded: Candidates
    bound: float  # no partition has a lower cut, so one that meets it is left as it is

    kind, record, version = "refine", Partition, 5

    def inputs(self) -> Any:
        return self.rounded.content, self.instance.settings.refine.cycles, self.instance.content

    def compute(self, key: str) -> Partition:
        from eigencut.methods.multilevel import refine_with_starts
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
