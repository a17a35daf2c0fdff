"""The neighbours of all points, which are found and shelved a share at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from eigencut import progress
from eigencut.kernels.threads import spans
from eigencut.points.blocks import Segment, SpillStore
from eigencut.points.search import Lists
from eigencut.workers.runtime import Runtime

T = TypeVar("T")

TOPIC = "neighbours"


class Share(Protocol):
    """Distinct points that one task searches for."""

    @property
    def rows(self) -> Segment: ...

    def nearest(self, chosen: np.ndarray | slice, count: int, hidden: np.ndarray | None) -> Lists:
        """The neighbours of some of them, among the rows of the input that are not hidden."""


class Shelved(NamedTuple):
    """The lists of one share."""

    rows: Segment
    distances: Segment
    neighbours: Segment

    def load(self) -> tuple[np.ndarray, Lists]:
        return self.rows.load(), Lists(self.distances.load(), self.neighbours.load())


@dataclass(frozen=True)
class AllLists:
    shares: Sequence[Share]
    shelved: list[Shelved]
    radii: np.ndarray  # for each row, the distance of its last neighbour; NaN if it takes no part
    count: int
    runtime: Runtime
    spill: SpillStore

    def map(self, function: Callable[..., T], *arrays: np.ndarray) -> list[T]:
        """A task for each share, which is given the share, its lists and the arrays."""
        segments = [self.spill.put(TOPIC, array) for array in arrays]
        own = zip(self.shares, self.shelved, strict=True)
        return self.runtime.run([partial(_on_loaded, function, *pair, segments) for pair in own])

    def nearest(self, chosen: np.ndarray, count: int, hidden: np.ndarray) -> Lists:
        """The neighbours of the rows in a mask, in their order."""
        rows, lists = zip(*self.map(partial(_nearest, count), chosen, hidden), strict=True)
        order = np.concatenate(rows).argsort()
        return Lists(*(array[order] for array in Lists.joined(lists)))

    def without(self, hidden: np.ndarray) -> "AllLists":
        """Only points that listed a hidden row search again."""
        radii, shelved = np.full(len(hidden), np.nan), []
        for own, last in self.map(partial(_search_again, self.spill), hidden):
            radii[own.rows.load()] = last
            shelved.append(own)
        return replace(self, shelved=shelved, radii=np.where(hidden, np.nan, radii))


def search_all(
    shares: Sequence[Share], count: int, rows: int, runtime: Runtime, spill: SpillStore
) -> AllLists:
    radii, shelved = np.full(rows, np.nan), []
    for batch in spans(len(shares), 4 * runtime.processes * runtime.threads):
        progress.advance(batch.start / len(shares), "finding neighbours")
        for own, last in runtime.run([partial(_search, spill, s, count) for s in shares[batch]]):
            radii[own.rows.load()] = last
            shelved.append(own)
    return AllLists(shares, shelved, radii, count, runtime, spill)


def _on_loaded(
    function: Callable[..., T], share: Share, own: Shelved, segments: list[Segment]
) -> T:
    return function(share, own, *(segment.load() for segment in segments))


def _search(spill: SpillStore, share: Share, count: int) -> tuple[Shelved, np.ndarray]:
    return _shelve(spill, share, share.nearest(slice(None), count, None))


def _shelve(spill: SpillStore, share: Share, lists: Lists) -> tuple[Shelved, np.ndarray]:
    """The lists on the shelf, and the distance of each one's last neighbour."""
    segments = (spill.put(TOPIC, array) for array in lists)
    return Shelved(share.rows, *segments), lists.distances[:, -1].copy()


def _nearest(
    count: int, share: Share, own: Shelved, chosen: np.ndarray, hidden: np.ndarray
) -> tuple[np.ndarray, Lists]:
    rows = own.rows.load()
    if not len(places := np.flatnonzero(chosen[rows])):
        return rows[:0], Lists(np.empty((0, count)), np.empty((0, count), np.int32))
    return rows[places], share.nearest(places, count, hidden)


def _search_again(
    spill: SpillStore, share: Share, own: Shelved, hidden: np.ndarray
) -> tuple[Shelved, np.ndarray]:
    rows, lists = own.load()
    if not len(stale := np.flatnonzero(hidden[lists.rows].any(axis=1) & ~hidden[rows])):
        return own, lists.distances[:, -1].copy()
    distances, neighbours = (array.copy() for array in lists)
    distances[stale], neighbours[stale] = share.nearest(stale, distances.shape[1], hidden)
    return _shelve(spill, share, Lists(distances, neighbours))
