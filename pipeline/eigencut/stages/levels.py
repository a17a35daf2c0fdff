"""The tree of nested partitions in which the kept clusters are one level."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut.errors import InputError
from eigencut.job.output import Output
from eigencut.results.earlier import Earlier, EarlierClusters
from eigencut.stages.continued import digest
from eigencut.stages.instance import InstanceStage
from eigencut.stages.partition import Partition

if TYPE_CHECKING:
    from eigencut.methods.levels import Level


@dataclass(kw_only=True, eq=False)
class Tree(Output):
    """Each node's cluster in `level_0`, `level_1` and so on, coarsest first and by falling size."""

    kept: int  # the level of the kept clusters
    figures: list[dict[str, Any]]  # k, value and modularity
    sizes: list[list[int]]
    parents: list[list[int]]  # each cluster's, in the level before


@dataclass(frozen=True, eq=False)
class Nest(InstanceStage[Tree]):
    partition: Partition
    earlier: Earlier | None  # whose levels are to be carried on

    kind, record, version = "levels", Tree, 2

    def inputs(self) -> Any:
        before = self.earlier and [
            digest(self.instance, each.codes) for each in self.earlier.levels
        ]
        settings = self.instance.settings
        return self.partition.content, settings.levels, settings.seed, before or None

    def also_for(self, output: Tree) -> Any:
        """Carried on to the same clusters, a tree stays as it is."""
        levels = (output.column(f"level_{number}") for number in range(len(output.figures)))
        return *self.inputs()[:-1], [digest(self.instance, each) for each in levels]

    def compute(self, key: str) -> Tree:
        from eigencut.methods.levels import Level

        space = self.instance.space
        kept = Level(space.nodes.values(self.partition, "labels")[0], self.partition.k)
        above, below = self._coarser(kept), self._finer(kept)
        return self._tree([*reversed(above), kept, *below], len(above))

    def _wanted(self, is_finer: bool) -> list[tuple[int | None, EarlierClusters | None]]:
        """Going away from the kept level: each one's number of clusters, and its earlier self."""
        from eigencut.methods.levels import coarser_counts

        counts, k, before = self.instance.settings.levels, self.partition.k, []
        if self.earlier:
            levels, kept = self.earlier.levels, self.earlier.kept_level
            before = levels[kept + 1 :] if is_finer else levels[:kept][::-1]
        if isinstance(counts, list):
            own = sorted(
                {c for c in counts if (c > k if is_finer else c < k)}, reverse=not is_finer
            )
            return [
                (c, next((each for each in before if len(each.numbers) == c), None)) for c in own
            ]
        if before:
            return [(None, each) for each in before[: 1 if is_finer else 4]]
        return [(None, None)] if is_finer else [(count, None) for count in coarser_counts(k)]

    def _coarser(self, tier: Level) -> list[Level]:
        from eigencut.methods.levels import carried_up, coarser

        level, tiers = self.instance.space.level, []
        for count, before in self._wanted(is_finer=False):
            above = carried_up(level, tier, self._codes(before)) if before else None
            if count and (above is None or above.k != count):
                above = coarser(level, tier, count)
            if above and 1 < above.k < tier.k:
                tiers.append(tier := above)
        return tiers

    def _finer(self, tier: Level) -> list[Level]:
        from eigencut.methods.communities.method import Goal
        from eigencut.methods.levels import carried_down, finer

        instance, space, tiers = self.instance, self.instance.space, []
        for count, before in self._wanted(is_finer=True):
            if count and count > space.level.rows:
                raise InputError(
                    f"levels has {count:,}, and only {space.level.rows:,} nodes are clustered. "
                    "Lower it."
                )
            below = None
            if before:
                below = carried_down(space.level, tier, self._codes(before), len(before.numbers))
            if below is None or (count and below.k != count):
                goal = Goal(
                    count,
                    instance.problem.resolution,
                    instance.settings.seed,
                    memory=space.plan.vector_bytes / 2,
                )
                below = finer(space.level, tier, goal)
            if below.k > tier.k:
                tiers.append(tier := self._connected(below, tier, is_counted=bool(count)))
        return tiers

    def _connected(self, tier: Level, above: Level, is_counted: bool) -> Level:
        """If the kept clusters are. Those above are then, wherever the graph allows it."""
        from eigencut.methods.constraints import Constraints
        from eigencut.methods.levels import Level, inside
        from eigencut.partition.components import find_components
        from eigencut.refinement.refinement import Refinement
        from eigencut.refinement.search import Effort

        space = self.instance.space
        if self.instance.problem.connected is False:
            return tier
        if len(find_components(space.level.graph, above.labels).sizes) > above.k:
            return tier
        wanted = Constraints(Effort(0, space.plan.window), connected=True, keeps_number=is_counted)
        state = wanted.met(Refinement.of(inside(space.level, above), *tier))
        return Level(state.labels, state.clusters.k)

    def _codes(self, earlier: EarlierClusters) -> Any:
        return self.subgraph.values(Output(columns={"codes": earlier.codes}), "codes")[0]

    def _tree(self, tiers: list[Level], kept: int) -> Tree:
        from eigencut.partition.cuts import measure
        from eigencut.partition.labels import first_nodes, overlap, renumbered

        space, tree = self.instance.space, Tree(kept=kept, figures=[], sizes=[], parents=[])
        above = None
        for number, (labels, k) in enumerate(tiers):
            clusters, order = measure(space.level, labels, k), np.arange(k)
            if number != kept:
                order = np.lexsort(
                    (first_nodes(space.layout, labels, k, space.nodes.origin), -clusters.size)
                )
                labels = renumbered(space.layout, labels, order)
            tree.figures.append(
                {"k": k, "value": clusters.value, "modularity": clusters.modularity()}
            )
            tree.sizes.append(clusters.size[order].tolist())
            tree.parents.append(
                [] if above is None else overlap(space.layout, labels, above).majority(k).tolist()
            )
            tree.per_node[f"level_{number}"] = above = labels
        return tree
