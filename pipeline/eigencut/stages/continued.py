"""Carrying the clusters of an earlier result on to today's graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash

from eigencut import progress
from eigencut.job.output import Output
from eigencut.results.earlier import EarlierClusters
from eigencut.stages.instance import Instance, InstanceStage
from eigencut.stages.partition import Partition
from eigencut.store.columns import Column


@dataclass(frozen=True, eq=False)
class WarmStart(InstanceStage[Partition]):
    earlier: EarlierClusters
    fresh: Partition

    kind, record, version = "carry_on", Partition, 3

    def inputs(self) -> Any:
        return self._inputs_from(self.earlier.codes)

    def also_for(self, output: Partition) -> Any:
        """The output is a fixed point, so the next run on the same graph need not compute."""
        return self._inputs_from(output.column("labels"))

    def _inputs_from(self, labels: Column) -> Any:
        return self.fresh.content, digest(self.instance, labels)

    def compute(self, key: str) -> Partition:
        from eigencut.methods.continued import continued
        from eigencut.methods.guided import matched
        from eigencut.partition.labels import filled, without_empty
        from eigencut.refinement.refinement import Refinement
        from eigencut.stages.finishing import Fixed, partition_of

        instance, space, is_free = self.instance, self.instance.space, self.instance.problem.is_free
        (earlier,) = space.nodes.values(Output(columns={"codes": self.earlier.codes}), "codes")
        (fresh,), level = space.nodes.values(self.fresh, "labels"), space.level
        how = instance.settings.seed, space.plan.vector_bytes
        labels, k = continued(level, earlier, fresh, self.fresh.k, not is_free, *how)
        if not space.k_range[0] <= k <= space.k_range[1] or k < len(instance.table.numbers):
            labels, k = continued(level, earlier, fresh, self.fresh.k, True, *how)
        if not is_free:
            self._warn_of_new_groups(earlier)
        if fixed := Fixed(instance) if instance.table.fixed else None:
            labels = filled(level.layout, fixed.known, matched(level, labels, fixed.known, k))
            level, labels = fixed.level, without_empty(level.layout, labels, k, fixed.level.fixed)
        fields = {"origin": key or None, "regularization": self.fresh.regularization}
        return partition_of(
            instance, Refinement.of(level, labels, k), "earlier labels", True, fixed, **fields
        )

    def _warn_of_new_groups(self, earlier: Any) -> None:
        from eigencut.methods.continued import new_groups

        if self.earlier.present >= self.fresh.k and (
            sizes := new_groups(self.instance.space.level, earlier)
        ):
            others = f", as do {len(sizes) - 1:,} smaller groups" * (len(sizes) > 1)
            progress.warn(
                f"{sizes[0]:,} new nodes form a community of their own{others}, and k leaves them "
                "no cluster. Raise k, or leave it out so that new communities become new clusters."
            )


def digest(instance: Instance, labels: Column) -> list[str]:
    return instance.job.each_part(_digest, instance.graph.nodes, labels)


def _digest(start: int, stop: int, labels: Column) -> str:
    return xxhash.xxh3_128_hexdigest(np.ascontiguousarray(labels.read(start, stop), np.int32).data)
