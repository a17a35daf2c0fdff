"""The neighbour lists of all points, and the groups of near copies that they reveal.

Near copies, such as the embeddings of one document's revisions, list only one another, so they
would take a cluster. A group counts as copies of one point if it is far smaller than the distances
around it, and that point would be an ordinary neighbour of the others there. A tight group that
lies apart is a cluster, and is left alone. All distances here are squared.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from eigencut import progress
from eigencut.coarsening.grouping import joined_sets
from eigencut.kernels.threads import spans
from eigencut.points.search import Lists, Share
from eigencut.store.spill import Segment, SpillStore
from eigencut.workers.runtime import Runtime

T = TypeVar("T")

TOPIC = "neighbours"
_FEWEST = 5  # Fewer copies leave most of a list to other points.
_GAP = 2**2  # between the distances within a group and those around it
_SURE_SIZE = 16  # Smaller groups need a wider gap, since few dimensions make them by chance.
_NOISE = 1e-3**2  # Below this share of the distances around it, no group is too large to be copies.
# Whether points are joined only if they are about equally tight. That finds copies in dense
# regions, and the other way finds close copies among looser ones.
_ROUNDS = (False, True, False)


class SpilledLists(NamedTuple):
    """The lists of one share."""

    rows: Segment
    distances: Segment
    neighbours: Segment

    def load(self) -> tuple[np.ndarray, Lists]:
        return self.rows.load(), Lists(self.distances.load(), self.neighbours.load())


@dataclass(frozen=True)
class AllLists:
    shares: Sequence[Share]
    spilled: list[SpilledLists]
    radii: np.ndarray  # for each row, the distance of its last neighbour; NaN if it takes no part
    count: int
    runtime: Runtime
    spill: SpillStore

    def map(self, function: Callable[..., T], *arrays: np.ndarray) -> list[T]:
        """A task for each share, which is given the share, its lists and the arrays."""
        segments = [self.spill.put(TOPIC, array) for array in arrays]
        own = zip(self.shares, self.spilled, strict=True)
        return self.runtime.run([partial(_on_loaded, function, *pair, segments) for pair in own])

    def nearest(self, chosen: np.ndarray, count: int, hidden: np.ndarray) -> Lists:
        """The neighbours of the rows in a mask, in their order."""
        rows, lists = zip(*self.map(partial(_nearest, count), chosen, hidden), strict=True)
        order = np.concatenate(rows).argsort()
        return Lists(*(array[order] for array in Lists.joined(lists)))

    def without(self, hidden: np.ndarray) -> "AllLists":
        """Only points that listed a hidden row search again."""
        radii, spilled = np.full(len(hidden), np.nan), []
        for own, last in self.map(partial(_search_again, self.spill), hidden):
            radii[own.rows.load()] = last
            spilled.append(own)
        return replace(self, spilled=spilled, radii=np.where(hidden, np.nan, radii))


def search_all(
    shares: Sequence[Share], count: int, rows: int, runtime: Runtime, spill: SpillStore
) -> AllLists:
    radii, spilled = np.full(rows, np.nan), []
    for batch in spans(len(shares), 4 * runtime.processes * runtime.threads):
        progress.advance(batch.start / len(shares), "finding neighbours")
        for own, last in runtime.run([partial(_search, spill, s, count) for s in shares[batch]]):
            radii[own.rows.load()] = last
            spilled.append(own)
    return AllLists(shares, spilled, radii, count, runtime, spill)


def _on_loaded(
    function: Callable[..., T], share: Share, own: SpilledLists, segments: list[Segment]
) -> T:
    return function(share, own, *(segment.load() for segment in segments))


def _search(spill: SpillStore, share: Share, count: int) -> tuple[SpilledLists, np.ndarray]:
    return _spill(spill, share, share.nearest(slice(None), count, None))


def _spill(spill: SpillStore, share: Share, lists: Lists) -> tuple[SpilledLists, np.ndarray]:
    """The spilled lists, and the distance of each one's last neighbour."""
    segments = (spill.put(TOPIC, array) for array in lists)
    return SpilledLists(share.rows, *segments), lists.distances[:, -1].copy()


def _nearest(
    count: int, share: Share, own: SpilledLists, chosen: np.ndarray, hidden: np.ndarray
) -> tuple[np.ndarray, Lists]:
    rows = own.rows.load()
    if not len(places := np.flatnonzero(chosen[rows])):
        return rows[:0], Lists(np.empty((0, count)), np.empty((0, count), np.int32))
    return rows[places], share.nearest(places, count, hidden)


def _search_again(
    spill: SpillStore, share: Share, own: SpilledLists, hidden: np.ndarray
) -> tuple[SpilledLists, np.ndarray]:
    rows, lists = own.load()
    if not len(stale := np.flatnonzero(hidden[lists.rows].any(axis=1) & ~hidden[rows])):
        return own, lists.distances[:, -1].copy()
    distances, neighbours = (array.copy() for array in lists)
    distances[stale], neighbours[stale] = share.nearest(stale, distances.shape[1], hidden)
    return _spill(spill, share, Lists(distances, neighbours))


class _Groups(NamedTuple):
    rows: np.ndarray  # of the members, ascending
    group: np.ndarray  # of each member
    centres: np.ndarray  # the row that stands for each group, ascending


_NONE = _Groups(*np.empty((3, 0), np.int64))


def without_near_copies(lists: AllLists, first: np.ndarray) -> tuple[AllLists, np.ndarray]:
    """`first` gives each row the one that stands for it, and so does the result."""
    for only_alike in _ROUNDS:
        groups = _confirmed(lists, _closed_groups(lists, only_alike))
        if len(groups.rows):
            stands_for = np.arange(len(first), dtype=first.dtype)
            stands_for[groups.rows] = groups.centres[groups.group]
            first = stands_for[first]
            lists = lists.without(first != np.arange(len(first)))
        elif only_alike:
            break
    return lists, first


def _closed_groups(lists: AllLists, only_alike: bool) -> _Groups:
    """Unusually close points that list none but one another, up to any gap in their lists."""
    inner = np.full(len(lists.radii), np.nan)
    for rows, radii in lists.map(_inner_radii):
        inner[rows] = radii
    # A high quantile is still an ordinary point's where most are copies.
    is_tight = (_GAP * inner <= np.nanquantile(lists.radii, 0.9)) & ~np.isnan(lists.radii)
    rows = np.flatnonzero(is_tight)
    if len(rows) < _FEWEST:
        return _NONE
    found = lists.map(partial(_links, only_alike), np.where(is_tight, inner, np.nan))
    ends, roots, leaks = (rows.searchsorted(np.hstack(x)) for x in zip(*found, strict=True))
    component = joined_sets(len(rows), ends, roots)[1]
    is_closed = np.bincount(component) >= _FEWEST
    is_closed[component[leaks]] = False
    rows, component = rows[is_closed[component]], component[is_closed[component]]
    order = np.lexsort((inner[rows], component))
    _, starts, group = np.unique(component[order], return_index=True, return_inverse=True)
    centre_of = np.empty_like(rows)
    centre_of[order] = rows[order][starts][group]
    return _groups(rows, centre_of)


def _groups(rows: np.ndarray, centre_of: np.ndarray) -> _Groups:
    centres, group = np.unique(centre_of, return_inverse=True)
    return _Groups(rows, group, centres)


def _inner_radii(_: Share, own: SpilledLists) -> tuple[np.ndarray, np.ndarray]:
    """The distance before the last gap in each list, or else of its last neighbour."""
    rows, (distances, _neighbours) = own.load()
    before, after = distances[:, _FEWEST - 2 : -1], distances[:, _FEWEST - 1 :]
    inner = np.where(_GAP * before <= after, before, -1).max(axis=1, initial=-1)
    return rows, np.where(inner < 0, distances[:, -1], inner)


def _links(
    only_alike: bool, _: Share, own: SpilledLists, inner: np.ndarray
) -> tuple[np.ndarray, ...]:
    """A forest that joins the tight points of a share, and those that list a point which is not."""
    rows, (distances, neighbours) = own.load()
    places, columns = np.nonzero(distances <= inner[rows, None])
    source, target = rows[places], neighbours[places, columns]
    is_tight = ~np.isnan(inner[target])
    is_link = inner[source] <= _GAP * inner[target] if only_alike else is_tight
    ends = np.array([source[is_link], target[is_link]])
    nodes, numbers = np.flatnonzero(_mask(ends.ravel(), len(inner))), np.empty(len(inner), np.int32)
    numbers[nodes] = np.arange(len(nodes))
    component = joined_sets(len(nodes), *numbers[ends])[1]
    roots = nodes[np.unique(component, return_index=True)[1]]
    return nodes, roots[component], np.unique(source[~is_tight])


def _confirmed(lists: AllLists, groups: _Groups) -> _Groups:
    """The groups that are copies, judged with one point in place of each."""
    nodes = len(lists.radii)
    hidden = np.isnan(lists.radii) | (_mask(groups.rows, nodes) & ~_mask(groups.centres, nodes))
    if not len(groups.rows) or np.count_nonzero(~hidden) <= lists.count:
        return _NONE
    around = lists.nearest(_mask(groups.centres, nodes), lists.count, hidden)
    radii = lists.radii.copy()
    radii[groups.centres] = around.distances[:, -1]
    is_among = np.mean(around.distances <= _GAP * radii[around.rows], axis=1) >= 0.5
    groups, distances = _select(groups, is_among), around.distances[is_among]
    if not len(groups.rows):
        return _NONE
    sizes = np.bincount(groups.group)
    usual = np.where(sizes < _SURE_SIZE, distances[:, 0], np.median(distances, axis=1))
    spread = _spread(lists, groups)
    is_small = _GAP * spread <= usual * (np.minimum(sizes, _SURE_SIZE) / _SURE_SIZE) ** 2
    left = np.count_nonzero(~np.isnan(lists.radii)) - (sizes[is_small] - 1).sum()
    # Tight groups that are many or large beside all else are clusters, amid scattered points.
    is_few = (2 * is_small.sum() <= left) & ((4 * sizes <= left) | (spread <= _NOISE * usual))
    return _select(groups, is_small & is_few)


def _spread(lists: AllLists, groups: _Groups) -> np.ndarray:
    """The distance of each group's farthest member from its centre."""
    is_centre = _mask(groups.centres, len(lists.radii))
    is_member = ~is_centre[groups.rows]
    nearest = lists.nearest(_mask(groups.rows[is_member], len(is_centre)), 1, ~is_centre)
    spread = np.zeros(len(groups.centres))
    np.maximum.at(spread, groups.group[is_member], nearest.distances[:, 0])
    return spread


def _select(groups: _Groups, is_kept: np.ndarray) -> _Groups:
    members = is_kept[groups.group]
    return _groups(groups.rows[members], groups.centres[groups.group[members]])


def _mask(rows: np.ndarray, nodes: int) -> np.ndarray:
    mask = np.zeros(nodes, bool)
    mask[rows] = True
    return mask
