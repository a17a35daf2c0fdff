"""The numbers that the kept clusters, and those of every level, get in the result."""

from dataclasses import dataclass

import numpy as np

from eigencut.partition.numbering import Overlap, completed
from eigencut.results.earlier import Changes, Earlier, EarlierClusters, numbers_for
from eigencut.results.tables import Filled, Mapped
from eigencut.stages.instance import Instance
from eigencut.store.columns import Column
from eigencut.workflow.findings import Findings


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


def number_clusters(found: Findings) -> tuple[Numbered, list[Numbered]]:
    """The kept clusters, and all levels if there is a tree."""
    table, tree = found.instance.table, found.tree
    labels, fixed = found.partition.column("labels"), np.array(found.partition.fixed)
    if table.fixed:  # Also those that take no part in the cut end where they are fixed.
        holders = np.argsort(fixed)[-len(table.numbers) :]
        labels = Filled(labels, Mapped(table.column("fixed"), holders))
    kept = _numbered(found, labels, fixed, 0)
    if not tree:
        return kept, []
    levels, free = [kept], [np.full(figures["k"], -1) for figures in tree.figures]
    for number in reversed(range(tree.kept)):
        labels = Mapped(levels[0].labels, np.array(tree.parents[number + 1]))
        levels.insert(0, _numbered(found, labels, free[number], number - tree.kept))
    for number in range(tree.kept + 1, len(tree.figures)):
        labels = tree.column(f"level_{number}")
        if table.fixed:  # Those that take no part in the cut go with the largest part.
            largest = np.unique(tree.parents[number], return_index=True)[1]
            labels = Filled(labels, Mapped(levels[-1].labels, largest))
        levels.append(_numbered(found, labels, free[number], number - tree.kept))
    return kept, levels


def _numbered(found: Findings, labels: Column, fixed: np.ndarray, offset: int) -> Numbered:
    """`offset` counts levels from the kept one."""
    instance, earlier = found.instance, _level(found.earlier, offset)
    has_gaps = instance.settings.levels == "auto" if offset else instance.problem.is_free
    shared = _shared(instance, labels, earlier) if earlier else None
    numbers = numbers_for(fixed, shared, earlier, has_gaps)
    used = earlier.next_number if earlier and has_gaps else 0
    if found.dated:  # The folder's other results have given out numbers too.
        used = max(used, found.dated.unused_numbers.get(offset, 0)) * has_gaps
        inherited = earlier.numbers if earlier else fixed[:0]
        numbers[(fixed < 0) & ~np.isin(numbers, inherited)] = -1
        if successor := _level(found.successor, offset):
            taken = np.append(inherited, numbers)
            namesakes = _namesakes(_shared(instance, labels, successor), successor, len(numbers))
            is_open = ~np.isin(namesakes, taken) & (has_gaps | (namesakes < len(numbers)))
            numbers = np.where((numbers < 0) & is_open, namesakes, numbers)
        numbers = completed(numbers, used)
    return Numbered(labels, numbers, max(int(numbers.max()) + 1, used), shared)


def _level(result: Earlier | None, offset: int) -> EarlierClusters | None:
    if not result:
        return None
    levels = dict(enumerate(result.levels, -result.kept_level))
    return levels.get(offset) if offset else result.clusters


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
