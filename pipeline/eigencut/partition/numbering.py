"""Which cluster gets which number, and which components are too small to need one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# A component of up to this many nodes is no cluster to speak of.
FEW_NODES = 10


class Overlap(NamedTuple):
    """The pairs of labels that nodes have in two labellings, and how many have each. -1 is none."""

    first: np.ndarray
    second: np.ndarray
    nodes: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray) -> "Overlap":
        """Of labels below 2^31."""
        keys = first.astype(np.int64) + 1 << 32 | second + 1
        keys, counts = np.unique(keys, return_counts=True)
        return cls((keys >> 32) - 1, (keys & 0xFFFFFFFF) - 1, counts)

    @classmethod
    def total(cls, parts: Iterable["Overlap"]) -> "Overlap":
        first, second, nodes = map(np.concatenate, zip(*parts, strict=True))
        keys, place = np.unique(first + 1 << 32 | second + 1, return_inverse=True)
        return cls((keys >> 32) - 1, (keys & 0xFFFFFFFF) - 1, np.bincount(place, nodes).astype(int))

    def where(self, chosen: np.ndarray) -> "Overlap":
        return Overlap(*(column[chosen] for column in self))

    def of_both(self) -> "Overlap":
        return self.where((self.first >= 0) & (self.second >= 0))

    def majority(self, count: int) -> np.ndarray:
        """For each of the `count` first labels, the second that most of its nodes have, or -1."""
        first, second, nodes = self.of_both()
        best, order = np.full(count, -1, np.int32), np.lexsort((-second, nodes))
        best[first[order]] = second[order]
        return best

    def matching(self, count: int, bonus: np.ndarray | None = None) -> np.ndarray:
        """For each of the `count` first labels, a second of its own or -1, to share the most nodes.

        Of matchings that share equally many, the one with most pairs that have a `bonus` wins.
        """
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import min_weight_full_bipartite_matching

        is_pair = (self.first >= 0) & (self.second >= 0)
        first, second, nodes = self.where(is_pair)
        worth = nodes if bonus is None else nodes * (count + 1.0) + bonus[is_pair]
        # Each first label also has a spare column, which stands for no match. All are worth one
        # more, as the solver takes zeros for absent pairs.
        width, each = int(second.max(initial=-1)) + 1, np.arange(count)
        places = np.append(first, each).astype("i4"), np.append(second, width + each).astype("i4")
        table = csr_array((np.append(worth, np.zeros(count)) + 1, places), (count, width + count))
        partners = min_weight_full_bipartite_matching(table, maximize=True)[1]
        return np.where(partners < width, partners, -1)


def is_small_component(sizes: np.ndarray, largest: float) -> np.ndarray:
    """Beside the largest component, for the levels and the headline of a result."""
    return (sizes < largest / 10) | (sizes <= min(FEW_NODES, largest / 4))


def by_falling_size(labels: np.ndarray, k: int) -> np.ndarray:
    """The clusters in their new order. Of equal ones, that with the first node comes first."""
    sizes = np.bincount(labels + 1, minlength=k + 1)[1:]
    first = np.full(k + 1, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return np.lexsort((first[:k], -sizes))


def renumber(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Cluster `order[j]` becomes j, and -1 stays."""
    return np.append(np.argsort(order), -1).astype(np.int32)[labels]


def completed(numbers: np.ndarray, least: int = 0) -> np.ndarray:
    """Each -1 gets the lowest number from `least` on that no cluster has."""
    numbers, is_new = numbers.astype(np.int64), numbers < 0
    numbers[is_new] = np.setdiff1d(np.arange(least, least + len(numbers)), numbers)[: is_new.sum()]
    return numbers
