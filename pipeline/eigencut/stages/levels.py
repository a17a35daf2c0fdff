"""The tree of nested partitions in which the kept clusters are one level."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut.errors import InputError
from eigencut.job.output import Output
from eigencut.methods.communities.method import Goal
from eigencut.methods.constraints import Constraints
from eigencut.partition.components import find_components
from eigencut.partition.cuts import measure
from eigencut.partition.labels import first_nodes, mapped, overlap, renumbered
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.search import Effort
from eigencut.results.earlier import Earlier, EarlierClusters
from eigencut.stages.earlier import digest
from eigencut.stages.finishing import Outside
from eigencut.stages.instance import InstanceStage, Partition

if TYPE_CHECKING:
    from eigencut.methods.levels import ClusterGraph, Level, Start


@dataclass(kw_only=True, eq=False)
class Tree(Output):
    """Each node's cluster in `level_0`, `level_1` and so on, coarsest first and by falling size."""

    kept: int  # the level of the kept clusters
    figures: list[dict[str, Any]]  # as `levels` in the summary
    sizes: list[list[int]]
    parents: list[list[int]]  # each cluster's, in the level before; -1 if that leaves it out


@dataclass(frozen=True, eq=False)
class Nest(InstanceStage[Tree]):
    partition: Partition
    earlier: Earlier | None  # whose levels are to be continued

    kind, record, version = "levels", Tree, 5

    def inputs(self) -> Any:
        before = [digest(self.instance, each.codes) for each in self._continued]
        settings = self.settings
        how = settings.levels, settings.components, settings.seed, settings.resolution
        return self.partition.content, (*how, settings.start_margin), before or None

    def also_for(self, output: Tree) -> Any:
        """Continuing this tree with the same clusters would give the same tree."""
        levels = (output.column(f"level_{number}") for number in range(len(output.figures)))
        return *self.inputs()[:-1], [digest(self.instance, each) for each in levels]

    def compute(self, key: str) -> Tree:
        from eigencut.methods.levels import Level

        kept = Level(self.instance.labels(self.partition), self.partition.k)
        above, below = self._coarser(kept), self._finer(kept)
        return self._tree([*reversed(above), kept, *below], len(above))

    @property
    def _continued(self) -> list[EarlierClusters]:
        """Levels whose numbers were given are no start for `auto`."""
        if not self.earlier:
            return []
        was_list = isinstance(self.earlier.clusters.summary.get("config", {}).get("levels"), list)
        return [] if was_list and self.settings.levels == "auto" else self.earlier.levels

    def _earlier(self, is_finer: bool) -> list[EarlierClusters]:
        """The earlier levels on one side of the kept one, the nearest first."""
        levels, kept = self._continued, self.earlier.kept_level if self.earlier else 0
        return levels[kept + 1 :] if is_finer else levels[:kept][::-1]

    def _wanted(self, is_finer: bool) -> list[tuple[int | None, EarlierClusters | None]]:
        """The nearest first: each level's number of clusters if given, and the one it continues."""
        counts, k, before = self.settings.levels, self.partition.k, self._earlier(is_finer)
        if not isinstance(counts, list):
            return [(None, each) for each in before[: 1 if is_finer else 4]]
        own = sorted({c for c in counts if (c > k if is_finer else c < k)}, reverse=not is_finer)
        return [(c, next((each for each in before if len(each.numbers) == c), None)) for c in own]

    def _coarser(self, kept: Level) -> list[Level]:
        from eigencut.methods.levels import ClusterGraph, Level

        space, keeps_all = self.space, self.instance.problem.components == "keep"
        clusters, labels, levels = ClusterGraph.of(space.level, kept), np.arange(kept.k), []
        for count, grouping in self._groupings(kept, clusters):
            k = count or int(grouping.max()) + 1 + bool(keeps_all and clusters.is_small.any())
            labels = clusters.with_small_components(grouping, labels, k, keeps_all)
            levels.append(Level(mapped(space.layout, kept.labels, labels), k))
        return levels

    def _groupings(self, kept: Level, clusters: ClusterGraph) -> list[tuple[int | None, Any]]:
        """For each coarser level: its number of clusters if that was given, and its grouping.

        The earlier levels go on, unless fresh ones show a firm grouping that they lack.
        """
        wanted, settings = self._wanted(is_finer=False), self.settings
        fresh, below = list[tuple[int | None, Any]](), np.arange(clusters.nodes, dtype=np.int32)
        is_auto = settings.levels == "auto"
        for count in clusters.auto_counts() if is_auto else [count or 0 for count, _ in wanted]:
            fresh.append((None if is_auto else count, below := clusters.merged(below, count)))
        if not any(before for _, before in wanted):
            return fresh
        found = self._continued_groupings(kept, clusters)
        old, new = (clusters.firm_among([each for _, each in own]) for own in (found, fresh))
        return found if found and (new <= old or settings.start_margin == 1) else fresh

    def _continued_groupings(self, kept: Level, clusters: ClusterGraph) -> list[Any]:
        found, weighted = [], self.space.level
        below = np.arange(clusters.nodes, dtype=np.int32)
        for count, before in self._wanted(is_finer=False):
            above = below
            if start := before and self._start(before):
                shared = overlap(weighted.layout, kept.labels, start.labels)
                above = clusters.continued(below, shared)
            proposal = clusters.merged(below, count or int(above.max()) + 1)
            if start and above.max() == proposal.max():
                above = clusters.followed(weighted, kept, start, above, proposal)
            else:
                above = proposal
            if count or 0 < above.max() < below.max():
                found.append((count, below := above))
        return found

    def _finer(self, level: Level) -> list[Level]:
        from eigencut.methods.levels import finer

        instance, space, levels = self.instance, self.space, []
        is_auto = instance.settings.levels == "auto"
        for count, before in self._wanted(is_finer=True) or [(None, None)] * is_auto:
            if count and count > space.level.rows:
                raise InputError(
                    f"levels has {count:,}, and only {space.level.rows:,} nodes are clustered. "
                    "Lower it."
                )
            how = instance.problem.resolution, instance.settings.seed
            goal = Goal(count, *how, memory=space.plan.vector_bytes / 2)
            below = finer(space.level, level, goal, self._start(before) if before else None)
            if below.k > level.k:
                levels.append(level := self._connected(below, level, is_counted=bool(count)))
        return levels

    def _connected(self, level: Level, above: Level, is_counted: bool) -> Level:
        """Make the clusters of a finer level connected, if those of the level above are."""
        from eigencut.methods.levels import Level, inside

        space = self.space
        if self.instance.problem.connected is False:
            return level
        if len(find_components(space.level.graph, above.labels).sizes) > above.k:
            return level
        effort = Effort(0, space.plan.task_entries)
        wanted = Constraints(effort, connected=True, keeps_number=is_counted)
        state = wanted.met(Refinement.of(inside(space.level, above), *level))
        return Level(state.labels, state.clusters.k)

    def _start(self, earlier: EarlierClusters) -> Start:
        from eigencut.methods.levels import Start

        return Start(self.instance.codes(earlier), len(earlier.numbers), self.settings.start_margin)

    def _tree(self, levels: list[Level], kept: int) -> Tree:
        space, tree = self.space, Tree(kept=kept, figures=[], sizes=[], parents=[])
        layout, outside, above = space.layout, Outside.of(self.instance, self.partition), None
        for number, (labels, k) in enumerate(levels):
            clusters, order = measure(space.level, labels, k), np.arange(k)
            first = first_nodes(layout, labels, k, space.nodes.origin)
            # Fixed nodes that are set aside follow their cluster, and below it its largest part.
            holder, by_size = np.arange(k), np.lexsort((first, -clusters.size))
            if number < kept:
                holder = overlap(layout, levels[kept].labels, labels).majority(levels[kept].k)
            elif number > kept:
                parents = overlap(layout, labels, levels[number - 1].labels).majority(k)
                holder = by_size[np.unique(parents[by_size], return_index=True)[1]]
            clusters = (here := outside.relabelled(holder)).added_to(clusters)
            outside = here if number > kept else outside
            if number != kept:
                order = np.lexsort((first, -clusters.size))
                labels = renumbered(layout, labels, order)
            figures = {"k": k, "value": clusters.value, "modularity": clusters.modularity()}
            left_out = int(sum(self.partition.sizes) - clusters.size.sum())
            tree.figures.append({**figures, "left_out": left_out})
            tree.sizes.append(clusters.size[order].tolist())
            tree.parents.append(
                [] if above is None else overlap(layout, labels, above).majority(k).tolist()
            )
            tree.per_node[f"level_{number}"] = above = labels
        return tree
