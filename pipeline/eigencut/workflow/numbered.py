"""The numbers that the kept clusters, and those of every level, get in the result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eigencut.partition.numbering import Overlap
from eigencut.results.earlier import Changes, Earlier, EarlierClusters, numbers_for
from eigencut.results.nodes import Filled, Mapped
from eigencut.stages.instance import Instance
from eigencut.stages.levels import Tree
from eigencut.stages.partition import Partition
from eigencut.store.columns import Column


@dataclass(frozen=True, eq=False)
class Numbered:
    """A stage numbers clusters by falling size. A result lists them by their numbers."""

    labels: Column  # as the stage has them
    of_label: np.ndarray  # the number of each
    next_number: int
    shared: Overlap | None  # the labels against those of the earlier result

    @property
    def order(self) -> np.ndarray:
        return np.argsort(self.of_label)

    @property
    def places(self) -> np.ndarray:
        """Of each label in the result's list. The last is for -1."""
        return np.append(np.argsort(self.order), -1)

    @property
    def numbers(self) -> np.ndarray:
        return np.sort(self.of_label)

    @property
    def column(self) -> Column:
        return Mapped(self.labels, self.of_label)

    def figures(self) -> dict[str, Any]:
        return {"numbers": self.numbers.tolist(), "next_number": self.next_number}

    def changes(self, earlier: Earlier) -> Changes:
        assert self.shared is not None
        parts = [self.shared._replace(first=self.places[self.shared.first])]
        if earlier.gone_codes is not None:
            parts.append(Overlap.of(np.full(len(gone := earlier.gone_codes.load()), -1), gone))
        return Changes(earlier, Overlap.total(parts), self.numbers)


def number_clusters(instance: Instance, partition: Partition, earlier: Earlier | None) -> Numbered:
    labels, fixed = partition.column("labels"), np.array(partition.fixed)
    if instance.table.fixed:  # Also those that take no part in the cut end where they are fixed.
        holders = np.argsort(fixed)[-len(instance.table.numbers) :]
        labels = Filled(labels, Mapped(instance.table.column("fixed"), holders))
    before = earlier.clusters if earlier else None
    return _numbered(instance, labels, fixed, before, instance.problem.is_free)


def number_levels(
    instance: Instance, tree: Tree, kept: Numbered, earlier: Earlier | None
) -> list[Numbered]:
    levels, labels = [kept], kept.labels
    before = dict(enumerate(earlier.levels, tree.kept - earlier.kept_level)) if earlier else {}
    has_gaps = instance.settings.levels == "auto"
    for number in reversed(range(tree.kept)):
        labels = Mapped(levels[0].labels, np.array(tree.parents[number + 1]))
        free = np.full(tree.figures[number]["k"], -1)
        levels.insert(0, _numbered(instance, labels, free, before.get(number), has_gaps))
    for number in range(tree.kept + 1, len(tree.figures)):
        labels, free = tree.column(f"level_{number}"), np.full(tree.figures[number]["k"], -1)
        if instance.table.fixed:  # Those that take no part in the cut go with the largest part.
            largest = np.unique(tree.parents[number], return_index=True)[1]
            labels = Filled(labels, Mapped(levels[-1].labels, largest))
        levels.append(_numbered(instance, labels, free, before.get(number), has_gaps))
    return levels


def _numbered(
    instance: Instance,
    labels: Column,
    fixed: np.ndarray,
    earlier: EarlierClusters | None,
    has_gaps: bool,
) -> Numbered:
    shared = None
    if earlier:
        shared = Overlap.total(
            instance.job.each_part(_overlap, instance.graph.nodes, labels, earlier.codes)
        )
    numbers = numbers_for(fixed, shared, earlier, has_gaps)
    used = earlier.next_number if earlier and has_gaps else 0
    return Numbered(labels, numbers, max(int(numbers.max()) + 1, used), shared)


def _overlap(start: int, stop: int, first: Column, second: Column) -> Overlap:
    return Overlap.of(first.read(start, stop), second.read(start, stop))
