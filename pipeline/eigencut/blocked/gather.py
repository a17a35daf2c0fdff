"""Fetching rows from any blocks of another layout, and sending values back along the same way."""

from typing import Any, NamedTuple

import numpy as np

from eigencut.blocked.arguments import PerBlock
from eigencut.blocked.exchange import deliver, exchange
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.kernels import tall
from eigencut.kernels.id_sets import IdSet


class _Request(NamedTuple):
    rows: list[np.ndarray]  # for each block of the source: those wanted of it, once and ascending
    places: np.ndarray  # of each wanted row, among all those


class Gather:
    """Each block of `target` wants the `rows` of `source` that it lists. Both have as many."""

    def __init__(self, source: Layout, target: Layout, rows: NodeArray | PerBlock) -> None:
        self.source, self.target = source, target
        if source.blocks == 1:
            self._rows = rows
            return
        self._requests = target.hold(_request, rows, source.bounds)
        self._counts = np.array(target.each(_counts, self._requests))
        asked = deliver(target, self._requests.item(0), 4 * self._counts)
        # For each block of the source, the rows that each block of the target wants of it.
        self.asked = source.hold(list, asked)

    def pull(self, arrays: list[NodeArray]) -> PerBlock:
        """For each block of the target, a list with the wanted rows of each array."""
        if self.source.blocks == 1:
            return self.target.hold(_take_each, arrays, self._rows)
        sizes = self._counts.T * _row_bytes(arrays)
        parcels = exchange(self.source, _answer, [self.asked, arrays], sizes)
        return self.target.hold(_in_order, parcels, self._requests, arrays)

    def push(self, arrays: list[NodeArray], fills: tuple[Any, ...]) -> PerBlock:
        """The inverse, if no row is wanted twice. Rows that nobody wants are filled."""
        if self.source.blocks == 1:
            parcels, asked = PerBlock([[arrays]]), PerBlock([[self._rows]])
        else:
            sizes, asked = self._counts * _row_bytes(arrays), self.asked
            parcels = exchange(self.target, _share, [self._requests, arrays], sizes)
        return self.source.tasks(_put, parcels, asked, self.source.sizes, arrays, fills)


def _row_bytes(arrays: list[NodeArray]) -> int:
    return sum(4 if isinstance(X, PerBlock) else X.nbytes // max(len(X), 1) for X in arrays)


def _request(rows: np.ndarray, bounds: tuple[int, ...]) -> _Request:
    wanted = IdSet.of(rows, bounds[-1])
    members = wanted.members()
    shares = np.split(members, members.searchsorted(np.array(bounds[1:-1], members.dtype)))
    return _Request(
        [s - start for s, start in zip(shares, bounds, strict=False)], wanted.ranks(rows)
    )


def _counts(request: _Request) -> list[int]:
    return list(map(len, request.rows))


def _take_each(arrays: list[np.ndarray], rows: np.ndarray) -> list[np.ndarray]:
    return [tall.take(X, rows) for X in arrays]


def _answer(receiver: int, asked: list[np.ndarray], arrays: list[np.ndarray]) -> list[np.ndarray]:
    return _take_each(arrays, asked[receiver])


def _in_order(
    parcels: list[list[np.ndarray] | None], request: _Request, like: list[np.ndarray]
) -> list[np.ndarray]:
    columns = zip([X[:0] for X in like], *filter(None, parcels), strict=True)
    return [tall.take(np.concatenate(parts), request.places) for parts in columns]


def _share(receiver: int, request: _Request, arrays: list[np.ndarray]) -> list[np.ndarray]:
    first, count = sum(map(len, request.rows[:receiver])), len(request.rows[receiver])
    own = np.flatnonzero((request.places >= first) & (request.places < first + count))
    rows = np.empty(count, np.int32)
    rows[request.places[own] - first] = own
    return _take_each(arrays, rows)


def _put(
    parcels: list[list[np.ndarray] | None],
    asked: list[np.ndarray],
    rows: int,
    like: list[np.ndarray],
    fills: tuple[Any, ...],
) -> list[np.ndarray]:
    outs = [
        np.full((rows, *X.shape[1:]), fill, X.dtype) for X, fill in zip(like, fills, strict=True)
    ]
    for parcel, where in zip(parcels, asked, strict=True):
        for out, values in zip(outs, parcel or (), strict=False):
            out[where] = values
    return outs
