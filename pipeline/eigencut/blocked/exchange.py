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
from eigencut.workers.runtime import Outbox

# If a halo has this share of another block, it is sent the whole. That saves a copy.
_WHOLE_BLOCK = 0.6
_THIN = 0.5


def exchange(
    layout: Layout, pack: Callable[..., Any], args: Sequence[Any], is_sent: np.ndarray
) -> PerBlock:
    """For each block, a list of what every block has sent it, or None.

    Block i sends block j `pack(j, *args)` if `is_sent[i, j]`. That is one task for each block.
    """
    receivers = PerBlock(tuple(row.nonzero()[0].tolist()) for row in is_sent)
    outboxes = layout.tasks(_outbox, pack, receivers, *args)
    senders = (tuple(column.nonzero()[0].tolist()) for column in is_sent.T)
    return PerBlock(
        Inline(_inbox, j, layout.blocks, own, *(outboxes[i] for i in own))
        for j, own in enumerate(senders)
    )


def deliver(layout: Layout, messages: PerBlock) -> PerBlock:
    """The same, if each block has a list with a message for every block."""
    return exchange(layout, _addressed_to, [messages], np.ones((layout.blocks,) * 2, bool))


def _outbox(pack: Callable[..., Any], receivers: tuple[int, ...], *args: Any) -> Outbox:
    return Outbox({receiver: pack(receiver, *args) for receiver in receivers})


def _inbox(receiver: int, blocks: int, senders: tuple[int, ...], *outboxes: Outbox) -> list[Any]:
    by_sender = {i: outbox[receiver] for i, outbox in zip(senders, outboxes, strict=True)}
    return list(map(by_sender.get, range(blocks)))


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

    def received(self, X: NodeArray, quantized: bool = False) -> PerBlock:
        """For each block, the rows of X for its halo. Float32 rows may travel in half the bytes."""
        return self._assembled(X, self.layout.tasks(tall.quantized, X) if quantized else X, False)

    def extended(self, X: NodeArray) -> NodeArray | PerBlock:
        """For each block, a value for each of its columns: its own, and then its halo's."""
        return self._assembled(X, X, True) if self.rows else X

    def _assembled(self, X: NodeArray, sent: NodeArray, with_own: bool) -> PerBlock:
        messages = exchange(self.layout, _halo_rows, [self.blocks, sent], self.sent)
        return PerBlock(
            Inline(_assemble, self.blocks, X, own, self.layout.bounds, with_own) for own in messages
        )


def _halo_rows(receiver: int, block: Block, X: np.ndarray) -> np.ndarray:
    rows = block.sent[receiver]
    return X if len(rows) > _WHOLE_BLOCK * len(X) else tall.take(X, rows)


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
        into, is_packed = out[first + low : first + high], len(message) == high - low
        if message.shape[1:] != X.shape[1:]:
            rows = np.arange(len(into), dtype=np.int32) if is_packed else halo[low:high] - start
            tall.take_quantized(np.require(message, requirements=["A", "W"]), rows, into)
        elif is_packed:
            into[:] = message
        else:
            tall.take(message, halo[low:high] - start, into)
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
        requested = exchange(target, _addressed_to, [self._requests.item(0)], self._counts)
        # For each block of the source, the rows that each block of the target wants of it.
        self.requested = source.hold(list, requested)

    def pull(self, arrays: list[NodeArray]) -> PerBlock:
        """For each block of the target, a list with the wanted rows of each array."""
        if self.source.blocks == 1:
            return self.target.hold(_take_each, arrays, self._rows)
        messages = exchange(self.source, _requested_rows, [self.requested, arrays], self._counts.T)
        return self.target.hold(_in_order, messages, self._requests, arrays)

    def push(self, arrays: list[NodeArray], fills: tuple[Any, ...]) -> PerBlock:
        """The inverse, if no row is wanted twice. Rows that nobody wants are filled."""
        if self.source.blocks == 1:
            messages, requested = PerBlock([[arrays]]), PerBlock([[self._rows]])
        else:
            requested = self.requested
            messages = exchange(self.target, _share, [self._requests, arrays], self._counts)
        return self.source.tasks(_put, messages, requested, self.source.sizes, arrays, fills)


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
