"""Messages between blocks: all-to-all, halo exchange and gathering rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eigencut.blocked.arguments import Inline, PerBlock
from eigencut.blocked.block import Block
from eigencut.blocked.layout import Layout, NodeArray
from eigencut.kernels import tall
from eigencut.kernels.id_sets import IdSet

# A task and a transfer cost a worker as much as a few megabytes do. Messages that are smaller than
# this in all go through one task, which every block then fetches.
_RELAYED_BYTES = 2**22

# If a halo has this share of another block, it fetches the whole. That saves a task and a copy.
_WHOLE_BLOCK = 0.6
_THIN = 0.5


def exchange(
    layout: Layout, pack: Callable[..., Any], args: Sequence[Any], sizes: np.ndarray
) -> PerBlock:
    """For each block, a list of what every block has sent it. It has None for an empty message.

    Block i sends block j `pack(j, *args)`, which has about `sizes[i, j]` bytes.
    """
    pairs = [(i, j) for i, j in np.argwhere(sizes).tolist() if i != j]
    received: list[list[Any]] = [[None] * layout.blocks for _ in sizes]
    for i in np.flatnonzero(sizes.diagonal()).tolist():
        received[i][i] = Inline(pack, i, *args)
    if is_relayed(sizes):
        receivers = PerBlock(tuple(j for at, j in pairs if at == i) for i in range(layout.blocks))
        relay = layout.task(list, list(layout.tasks(_pack_all, pack, receivers, *args)))
        for i, j in pairs:
            received[j][i] = Inline(_message, relay, i, j)
    elif pairs:
        from eigencut.blocked.task_graphs import pinned

        for (i, j), message in pinned(pack, {(i, j): (j, *args) for i, j in pairs}).items():
            received[j][i] = message
    return PerBlock(received)


def deliver(layout: Layout, messages: PerBlock, sizes: np.ndarray) -> PerBlock:
    """The same, if each block has a list of its messages already."""
    return exchange(layout, _addressed_to, [messages], sizes)


def is_relayed(sizes: np.ndarray) -> bool:
    between = sizes - np.diag(sizes.diagonal())
    return bool(np.count_nonzero(between) > 2 * len(sizes) and between.sum() <= _RELAYED_BYTES)


def _pack_all(pack: Callable[..., Any], receivers: tuple[int, ...], *args: Any) -> dict[int, Any]:
    return {receiver: pack(receiver, *args) for receiver in receivers}


def _message(relayed: list[dict[int, Any]], sender: int, receiver: int) -> Any:
    return relayed[sender][receiver]


def _addressed_to(receiver: int, messages: Sequence[Any]) -> Any:
    return messages[receiver]


@dataclass(frozen=True, eq=False)
class Halo:
    """Gives each block its ghost values: those of the nodes that it touches in other blocks."""

    layout: Layout
    blocks: PerBlock
    sent: np.ndarray  # sent[i, j]: how many rows of block i lie in the halo of block j

    @property
    def rows(self) -> int:
        return int(self.sent.sum())

    @property
    def ratio(self) -> float:
        """Ghost rows for each node, which is how poorly the blocks keep neighbours together."""
        return self.rows / max(self.layout.rows, 1)

    @property
    def is_thin(self) -> bool:
        """Whether a block can work for a while without fresh ghost values."""
        return self.ratio <= _THIN

    @property
    def largest(self) -> int:
        return int(self.sent.sum(axis=0).max())

    def received(self, X: NodeArray) -> PerBlock:
        """For each block, the rows of X for its halo. X should be kept, and not lazy."""
        return self._assembled(X, False)

    def extended(self, X: NodeArray) -> NodeArray | PerBlock:
        """For each block, a value for each of its columns: its own, and then its halo's."""
        return self._assembled(X, True) if self.rows else X

    def _assembled(self, X: NodeArray, with_own: bool) -> PerBlock:
        layout = self.layout
        # Of a `PerBlock`, only vectors of labels or the like are exchanged.
        sizes = self.sent * (4 if isinstance(X, PerBlock) else X.nbytes // max(layout.rows, 1))
        is_whole = (self.sent > _WHOLE_BLOCK * np.array(layout.sizes)[:, None]) & (
            not is_relayed(sizes)
        )
        messages = exchange(layout, _halo_rows, [self.blocks, X], sizes * ~is_whole)
        parts = layout.parts(X)
        for i, j in np.argwhere(is_whole).tolist():
            messages[j][i] = parts[i]
        return PerBlock(
            Inline(_assemble, self.blocks, X, own, layout.bounds, with_own) for own in messages
        )


def _halo_rows(receiver: int, block: Block, X: np.ndarray) -> np.ndarray:
    return tall.take(X, block.sent[receiver])


def _assemble(
    block: Block,
    X: np.ndarray,
    messages: list[np.ndarray | None],
    bounds: tuple[int, ...],
    with_own: bool,
) -> np.ndarray:
    halo, first = block.halo, len(X) * with_own
    out = tall.rows_like(X, first + len(halo))
    out[:first] = X[:first]
    cuts = halo.searchsorted(np.array(bounds, halo.dtype)).tolist()
    for message, start, low, high in zip(messages, bounds, cuts, cuts[1:], strict=False):
        if message is None:
            continue
        if len(message) == high - low:
            out[first + low : first + high] = message
        else:
            tall.take(message, halo[low:high] - start, out[first + low : first + high])
    return out


class _Request(NamedTuple):
    rows: list[np.ndarray]  # for each block of the source: those wanted of it, once and ascending
    positions: np.ndarray  # of each wanted row, in the concatenation of those


class Gather:
    """Each block of `target` wants the `rows` of `source` that it lists. Both have as many."""

    def __init__(self, source: Layout, target: Layout, rows: NodeArray | PerBlock) -> None:
        self.source, self.target = source, target
        if source.blocks == 1:
            self._rows = rows
            return
        self._requests = target.hold(_request, rows, source.bounds)
        self._counts = np.array(target.each(_counts, self._requests))
        requested = deliver(target, self._requests.item(0), 4 * self._counts)
        # For each block of the source, the rows that each block of the target wants of it.
        self.requested = source.hold(list, requested)

    def pull(self, arrays: list[NodeArray]) -> PerBlock:
        """For each block of the target, a list with the wanted rows of each array."""
        if self.source.blocks == 1:
            return self.target.hold(_take_each, arrays, self._rows)
        sizes = self._counts.T * _row_bytes(arrays)
        messages = exchange(self.source, _requested_rows, [self.requested, arrays], sizes)
        return self.target.hold(_in_order, messages, self._requests, arrays)

    def push(self, arrays: list[NodeArray], fills: tuple[Any, ...]) -> PerBlock:
        """The inverse, if no row is wanted twice. Rows that nobody wants are filled."""
        if self.source.blocks == 1:
            messages, requested = PerBlock([[arrays]]), PerBlock([[self._rows]])
        else:
            sizes, requested = self._counts * _row_bytes(arrays), self.requested
            messages = exchange(self.target, _share, [self._requests, arrays], sizes)
        return self.source.tasks(_put, messages, requested, self.source.sizes, arrays, fills)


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


def _requested_rows(
    receiver: int, requested: list[np.ndarray], arrays: list[np.ndarray]
) -> list[np.ndarray]:
    return _take_each(arrays, requested[receiver])


def _in_order(
    messages: list[list[np.ndarray] | None], request: _Request, like: list[np.ndarray]
) -> list[np.ndarray]:
    columns = zip([X[:0] for X in like], *filter(None, messages), strict=True)
    return [tall.take(np.concatenate(parts), request.positions) for parts in columns]


def _share(receiver: int, request: _Request, arrays: list[np.ndarray]) -> list[np.ndarray]:
    first, count = sum(map(len, request.rows[:receiver])), len(request.rows[receiver])
    own = np.flatnonzero((request.positions >= first) & (request.positions < first + count))
    rows = np.empty(count, np.int32)
    rows[request.positions[own] - first] = own
    return _take_each(arrays, rows)


def _put(
    messages: list[list[np.ndarray] | None],
    requested: list[np.ndarray],
    rows: int,
    like: list[np.ndarray],
    fills: tuple[Any, ...],
) -> list[np.ndarray]:
    outs = [
        np.full((rows, *X.shape[1:]), fill, X.dtype) for X, fill in zip(like, fills, strict=True)
    ]
    for message, where in zip(messages, requested, strict=True):
        for out, values in zip(outs, message or (), strict=False):
            out[where] = values
    return outs
