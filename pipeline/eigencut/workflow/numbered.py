"""The numbers that the kept clusters, and those of every level, get in the result."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eigencut.partition.numbering import Overlap, completed
from eigencut.results.earlier import Changes, Earlier, EarlierClusters, numbers_for
from eigencut.results.tables import Filled, Mapped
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

    def changes(self, earlier: Earlier) -> Changes:
        assert self.shared is not None
        parts = [self.shared._replace(first=self.places[self.shared.first])]
        if earlier.gone_codes is not None:
            parts.append(Overlap.of(np.full(len(gone := earlier.gone_codes.load()), -1), gone))
        return Changes(earlier, Overlap.total(parts), self.numbers)


class Reserved(NamedTuple):
    """The numbers that other results of a dated folder have given out. See `DatedRun`."""

    unused: dict[int, int]
    successor: Earlier | None

    def on_level(self, offset: int) -> tuple[int, EarlierClusters | None]:
        """`offset` counts from the kept level."""
        if (other := self.successor) is None:
            return self.unused.get(offset, 0), None
        levels = dict(enumerate(other.levels, -other.kept_level)) | {0: other.clusters}
        return self.unused.get(offset, 0), levels.get(offset)


def number_clusters(
    instance: Instance,
    partition: Partition,
    earlier: Earlier | None,
    reserved: Reserved | None = None,
) -> Numbered:
    labels, fixed = partition.column("labels"), np.array(partition.fixed)
    if instance.table.fixed:  # Also those that take no part in the cut end where they are fixed.
        holders = np.argsort(fixed)[-len(instance.table.numbers) :]
        labels = Filled(labels, Mapped(instance.table.column("fixed"), holders))
    before = earlier.clusters if earlier else None
    return _numbered(instance, labels, fixed, before, instance.problem.is_free, reserved, 0)


def number_levels(
    instance: Instance,
    tree: Tree,
    kept: Numbered,
    earlier: Earlier | None,
    reserved: Reserved | None = None,
) -> list[Numbered]:
    levels, labels = [kept], kept.labels
    before = dict(enumerate(earlier.levels, tree.kept - earlier.kept_level)) if earlier else {}
    has_gaps = instance.settings.levels == "auto"

    def numbered(labels: Column, level: int) -> Numbered:
        free, offset = np.full(tree.figures[level]["k"], -1), level - tree.kept
        return _numbered(instance, labels, free, before.get(level), has_gaps, reserved, offset)

    for number in reversed(range(tree.kept)):
        labels = Mapped(levels[0].labels, np.array(tree.parents[number + 1]))
        levels.insert(0, numbered(labels, number))
    for number in range(tree.kept + 1, len(tree.figures)):
        labels = tree.column(f"level_{number}")
        if instance.table.fixed:  # Those that take no part in the cut go with the largest part.
            largest = np.unique(tree.parents[number], return_index=True)[1]
            labels = Filled(labels, Mapped(levels[-1].labels, largest))
        levels.append(numbered(labels, number))
    return levels


def _numbered(
    instance: Instance,
    labels: Column,
    fixed: np.ndarray,
    earlier: EarlierClusters | None,
    has_gaps: bool,
    reserved: Reserved | None,
    offset: int,
) -> Numbered:
    shared = _shared(instance, labels, earlier) if earlier else None
    numbers = numbers_for(fixed, shared, earlier, has_gaps)
    used = earlier.next_number if earlier and has_gaps else 0
    if reserved:
        unused, successor = reserved.on_level(offset)
        used = max(used, unused) * has_gaps
        inherited = earlier.numbers if earlier else fixed[:0]
        numbers[(fixed < 0) & ~np.isin(numbers, inherited)] = -1
        if successor:
            taken = np.append(inherited, numbers)
            namesakes = _namesakes(_shared(instance, labels, successor), successor, len(numbers))
            is_open = ~np.isin(namesakes, taken) & (has_gaps | (namesakes < len(numbers)))
            numbers = np.where((numbers < 0) & is_open, namesakes, numbers)
        numbers = completed(numbers, used if has_gaps else 0)
    return Numbered(labels, numbers, max(int(numbers.max()) + 1, used), shared)


def _namesakes(shared: Overlap, other: EarlierClusters, count: int) -> np.ndarray:
    """For each cluster, the number of the other one with a Jaccard index above a half, or -1."""
    sizes = [np.bincount(side + 1, shared.nodes) for side in shared[:2]]
    first, second, nodes = shared.of_both()
    is_same = 3 * nodes > sizes[0][first + 1] + sizes[1][second + 1]
    numbers = np.full(count, -1)
    numbers[first[is_same]] = other.numbers[second[is_same]]
    return numbers


def _shared(instance: Instance, labels: Column, other: EarlierClusters) -> Overlap:
    parts = instance.job.each_part(_overlap, instance.graph.nodes, labels, other.codes)
    return Overlap.total(parts)


def _overlap(start: int, stop: int, first: Column, second: Column) -> Overlap:
    return Overlap.of(first.read(start, stop), second.read(start, stop))
