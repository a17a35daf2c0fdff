"""An earlier result: reading it over today's nodes, and continuing from its clusters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash

from eigencut import progress
from eigencut.arrow import from_numpy, to_numpy
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.config.input import LabelColumns
from eigencut.config.model import Config
from eigencut.errors import InputError
from eigencut.methods.communities.method import find_communities, improve_communities, with_volumes
from eigencut.methods.following import LUCK, LUCK_WITH_K, TOLERANCE, Rule, followed
from eigencut.methods.guided import continued, matched, new_groups, unsettled
from eigencut.partition.labels import filled, without_empty
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.settling import settled
from eigencut.results.earlier import (
    Earlier,
    EarlierClusters,
    coded,
    earlier_errors,
    graph_size,
    labels_file,
    summary_at,
)
from eigencut.stages.finishing import Fixed, partition_of
from eigencut.stages.graph import Graph
from eigencut.stages.instance import Instance, InstanceStage, Partition
from eigencut.store.columns import Column, SpilledColumn
from eigencut.store.spill import SpillStore


def read_earlier(graph: Graph, config: Config, key: str, place: str | None) -> Earlier | None:
    """The result folder or labels file that the config's `key` names.

    It is not cached, as it changes with every run.
    """
    if not place:
        return None
    call = partial(_read, config, key, place, graph.ids, graph.nodes, graph.job.spill)
    with earlier_errors():
        return graph.job.read_on_worker(call, 32 * graph.nodes)


def _read(
    config: Config, key: str, place: str, column: Column, nodes: int, spill: SpillStore
) -> Earlier:
    from eigencut.readers.joining import classes_of
    from eigencut.stages.ingest.ids import SpilledIds

    path, ids, summary = labels_file(place), column.read(0, nodes), summary_at(place)
    chosen = config.label_columns if path == place else LabelColumns()  # A folder has our own.
    classes = classes_of(path, ids, chosen, "label_columns")
    try:
        numbers = np.array([*map(int, classes.names), -1], np.int64)
    except (ValueError, OverflowError):
        raise InputError(
            f"{key}: the clusters in {path} are not whole numbers. Name an earlier result."
        ) from None
    unknown, hold = numbers[classes.unknown_codes], partial(SpilledColumn.put, spill)
    gone = np.flatnonzero(unknown >= 0)
    clusters, codes = earlier_clusters(numbers[classes.codes], unknown[gone], summary, hold)
    gone_ids = classes.unknown_ids.take(from_numpy(gone)).cast("large_string")
    spilled = SpilledIds.put(spill, "earlier", gone_ids), spill.put("earlier", codes)
    figures = summary.get("levels") if config.levels else None
    levels, kept = _levels(place, figures, ids, hold) if figures else ([], 0)
    return Earlier(place, clusters, graph_size(summary), levels, kept, *spilled)


def earlier_clusters(
    labels: np.ndarray, gone: np.ndarray, figures: dict[str, Any], hold: Callable[..., Column]
) -> tuple[EarlierClusters, np.ndarray]:
    """From the labels of today's nodes, and of those that have gone. Also the latter's codes."""
    codes, gone, numbers = coded(labels, gone)
    next_number = max(int(numbers.max(initial=-1)) + 1, figures.get("next_number") or 0)
    return EarlierClusters(hold(codes), numbers, int(codes.max()) + 1, next_number, figures), gone


def _levels(
    place: str, figures: list[dict[str, Any]], ids: pa.Array, hold: Callable[..., Column]
) -> tuple[list[EarlierClusters], int]:
    from eigencut.readers.joining import match_ids
    from eigencut.results.loading import read_nodes

    names = [f"level_{number}" for number in range(len(figures))]
    if (table := read_nodes(place, ["node", *names])) is None:
        return [], 0
    rows, levels = match_ids(table["node"].combine_chunks(), ids)[1], []
    for name, own in zip(names, figures, strict=True):
        labels = to_numpy(table[name].cast("int64").combine_chunks(), np.int64)
        levels.append(earlier_clusters(np.append(labels, -1)[rows], labels[:0], own, hold)[0])
    return levels, next(number for number, own in enumerate(figures) if own["kept"])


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
        instance, space, problem = self.instance, self.space, self.instance.problem
        earlier = instance.codes(self.earlier)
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
        instance, layout, known = self.instance, level.layout, self.earlier.present
        if self.fresh:
            return instance.labels(self.fresh), self.fresh.k
        # The new nodes start as one more cluster, which those with ties to older ones soon leave.
        start = layout.look_up(np.arange(known + 1, dtype=np.int32), earlier)
        labels, found = improve_communities(level, start, known + 1, instance.goal(None))
        if (k := int(np.clip(found, *instance.space.k_range))) != found:
            labels = find_communities(level, instance.goal(k))[0]
        return labels, k

    def _completed(self, earlier: NodeArray, proposal: NodeArray, k: int) -> tuple[NodeArray, int]:
        """A cluster for every node, and as many clusters as the problem allows."""
        instance, space = self.instance, self.space
        given = space.level, earlier, proposal, k
        how = instance.settings.seed, space.plan.vector_bytes
        labels, count = continued(*given, not instance.problem.is_free, *how)
        if max(space.k_range[0], len(instance.table.numbers)) <= count <= space.k_range[1]:
            return labels, count
        return continued(*given, True, *how)

    def _state(self, labels: NodeArray, k: int, fixed: Fixed | None) -> Refinement:
        if not fixed:
            return Refinement.of(self.space.level, labels, k)
        level, k = fixed.level, max(k, len(fixed.numbers))
        labels = filled(level.layout, fixed.known, matched(level, labels, fixed.known, k))
        return Refinement.of(level, without_empty(level.layout, labels, k, level.fixed), k)

    def _warn_of_new_groups(self, earlier: NodeArray, state: Refinement) -> None:
        if sizes := new_groups(self.space.level, earlier, state):
            others = f", as do {len(sizes) - 1:,} smaller groups" * (len(sizes) > 1)
            progress.warn(
                f"{sizes[0]:,} new nodes form a community of their own{others}, and k leaves them "
                "no cluster. Raise k, or leave it out so that new communities become new clusters."
            )


def digest(instance: Instance, labels: Column) -> list[str]:
    return instance.job.each_part(_digest, instance.graph.nodes, labels)


def _digest(start: int, stop: int, labels: Column) -> str:
    return xxhash.xxh3_128_hexdigest(np.ascontiguousarray(labels.read(start, stop), np.int32).data)
