"""Sending parcels from block to block, in as few tasks and bytes as Dask allows."""

from collections.abc import Callable, Sequence
from operator import getitem
from typing import Any

import numpy as np

from eigencut.blocked.arguments import Inline, PerBlock
from eigencut.blocked.layout import Layout

# A task and a transfer cost a worker as much as a few megabytes do. Parcels that are smaller than
# this in all go through one task, which every block then fetches.
_RELAYED_BYTES = 2**22


def exchange(
    layout: Layout, pack: Callable[..., Any], args: Sequence[Any], sizes: np.ndarray
) -> PerBlock:
    """For each block, a list of what every block has sent it. It has None for an empty parcel.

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
            received[j][i] = Inline(_parcel, relay, i, j)
    elif pairs:
        from eigencut.blocked.task_graphs import placed

        for (i, j), parcel in placed(pack, {(i, j): (j, *args) for i, j in pairs}).items():
            received[j][i] = parcel
    return PerBlock(received)


def deliver(layout: Layout, parcels: PerBlock, sizes: np.ndarray) -> PerBlock:
    """The same, if each block has a list of its parcels already."""
    return exchange(layout, _addressed_to, [parcels], sizes)


def is_relayed(sizes: np.ndarray) -> bool:
    between = sizes - np.diag(sizes.diagonal())
    return bool(np.count_nonzero(between) > 2 * len(sizes) and between.sum() <= _RELAYED_BYTES)


def _pack_all(pack: Callable[..., Any], receivers: tuple[int, ...], *args: Any) -> dict[int, Any]:
    return {receiver: pack(receiver, *args) for receiver in receivers}


def _parcel(relayed: list[dict[int, Any]], sender: int, receiver: int) -> Any:
    return relayed[sender][receiver]


def _addressed_to(receiver: int, parcels: Sequence[Any]) -> Any:
    return getitem(parcels, receiver)
