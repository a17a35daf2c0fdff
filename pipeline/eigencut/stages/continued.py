"""Continuing from the clusters of an earlier result, on today's graph."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xxhash

from eigencut import progress
from eigencut.job.output import Output
from eigencut.results.earlier import EarlierClusters
from eigencut.stages.communities import goal_of
from eigencut.stages.instance import Instance, InstanceStage
from eigencut.stages.partition import Partition
from eigencut.store.columns import Column

if TYPE_CHECKING:
    from eigencut.blocked.layout import NodeArray
    from eigencut.blocked.weighted import WeightedGraph
    from eigencut.refinement.refinement import Refinement
    from eigencut.stages.finishing import Fixed


@dataclass(frozen=True, eq=False)
class WarmStart(InstanceStage[Partition]):
    earlier: EarlierClusters
    fresh: Partition | None  # proposes the changes; None: Leiden does, from the earlier clusters
    by_modularity: bool
    margin: float

    kind, record, version = "carry_on", Partition, 4

    def inputs(self) -> Any:
        return self._inputs_from(self.earlier.codes)

    def also_for(self, output: Partition) -> Any:
        """The output is up to date, so the next run on the same graph need not compute."""
        return self._inputs_from(output.column("labels"))

    def _inputs_from(self, labels: Column) -> Any:
        instance = self.instance
        source = self.fresh.content if self.fresh else (instance.content, instance.settings.seed)
        problem = instance.problem.resolution, self.by_modularity, self.margin
        return source, problem, digest(instance, labels)

    def compute(self, key: str) -> Partition:
        from eigencut.methods.communities.method import with_volumes
        from eigencut.methods.following import LUCK, LUCK_WITH_K, TOLERANCE, Rule, followed
        from eigencut.methods.guided import unsettled
        from eigencut.refinement.settling import settled
        from eigencut.stages.finishing import Fixed, partition_of

        instance, space, problem = self.instance, self.instance.space, self.instance.problem
        (earlier,) = space.nodes.values(Output(columns={"codes": self.earlier.codes}), "codes")
        level = with_volumes(space.level) if self.by_modularity else space.level
        proposal, count = self._proposal(level, earlier)
        fixed = Fixed(instance) if instance.table.fixed else None
        state = self._state(*self._completed(earlier, proposal, count), fixed)
        limits = fixed.limits(space.limits, state.clusters.k) if fixed else space.limits
        state = settled(state, limits, problem.resolution)
        rule = Rule(
            resolution=problem.resolution if self.by_modularity else None,
            margin=self.margin,
            keeps_number=not problem.is_free,
            unsettled=unsettled(space.layout, earlier, state.labels),
            luck=LUCK_WITH_K if self.by_modularity and not problem.is_free else LUCK,
            tolerance=TOLERANCE if problem.is_free else np.inf,
        )
        labels, k = followed(level, state.labels, state.clusters.k, proposal, rule)
        if not space.k_range[0] <= k <= space.k_range[1]:
            labels, k = proposal, count
        if has_changed := labels is not state.labels:
            state = self._state(labels, k, fixed)
        if not problem.is_free:
            self._warn_of_new_groups(earlier, state)
        regularization = self.fresh.regularization if self.fresh else 0.0
        fields = {"origin": key or None, "regularization": regularization}
        settle = has_changed or limits.binding
        return partition_of(instance, state, "earlier labels", settle, fixed, **fields)

    def _proposal(self, level: WeightedGraph, earlier: NodeArray) -> tuple[NodeArray, int]:
        from eigencut.methods.communities.method import find_communities, improve_communities

        instance, layout, known = self.instance, level.layout, self.earlier.present
        if self.fresh:
            return instance.space.nodes.values(self.fresh, "labels")[0], self.fresh.k
        # The new nodes start as one more cluster, which those with ties to older ones soon leave.
        start = layout.look_up(np.arange(known + 1, dtype=np.int32), earlier)
        labels, found = improve_communities(level, start, known + 1, goal_of(instance, None))
        if (k := int(np.clip(found, *instance.space.k_range))) != found:
            labels = find_communities(level, goal_of(instance, k))[0]
        return labels, k

    def _completed(self, earlier: NodeArray, proposal: NodeArray, k: int) -> tuple[NodeArray, int]:
        """A cluster for every node, and as many clusters as the problem allows."""
        from eigencut.methods.guided import continued

        instance, space = self.instance, self.instance.space
        given = space.level, earlier, proposal, k
        how = instance.settings.seed, space.plan.vector_bytes
        labels, count = continued(*given, not instance.problem.is_free, *how)
        if max(space.k_range[0], len(instance.table.numbers)) <= count <= space.k_range[1]:
            return labels, count
        return continued(*given, True, *how)

    def _state(self, labels: NodeArray, k: int, fixed: Fixed | None) -> Refinement:
        from eigencut.methods.guided import matched
        from eigencut.partition.labels import filled, without_empty
        from eigencut.refinement.refinement import Refinement

        if not fixed:
            return Refinement.of(self.instance.space.level, labels, k)
        level, k = fixed.level, max(k, len(fixed.numbers))
        labels = filled(level.layout, fixed.known, matched(level, labels, fixed.known, k))
        return Refinement.of(level, without_empty(level.layout, labels, k, level.fixed), k)

    def _warn_of_new_groups(self, earlier: NodeArray, state: Refinement) -> None:
        from eigencut.methods.guided import new_groups

        if sizes := new_groups(self.instance.space.level, earlier, state):
            others = f", as do {len(sizes) - 1:,} smaller groups" * (len(sizes) > 1)
            progress.warn(
                f"{sizes[0]:,} new nodes form a community of their own{others}, and k leaves them "
                "no cluster. Raise k, or leave it out so that new communities become new clusters."
            )


def digest(instance: Instance, labels: Column) -> list[str]:
    return instance.job.each_part(_digest, instance.graph.nodes, labels)


def _digest(start: int, stop: int, labels: Column) -> str:
    return xxhash.xxh3_128_hexdigest(np.ascontiguousarray(labels.read(start, stop), np.int32).data)
