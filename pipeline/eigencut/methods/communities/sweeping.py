"""Sweeps of single-node moves over a blocked graph.

One partition is passed from block to block, so that every move sees those before it, and the result
does not depend on how the graph is cut into blocks.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eigencut.blocked.graph import Block, BlockedGraph
from eigencut.blocked.layout import task
from eigencut.kernels.sweeps import Membership


class _Progress(NamedTuple):
    state: Membership
    quiet_blocks: int  # in a row, in which nothing moved


def membership(
    labels: np.ndarray, degrees: np.ndarray, k: int, cost: np.ndarray | None = None, spare: int = 0
) -> Membership:
    size, volume = (np.bincount(labels + 1, weights, k + 1)[1:] for weights in (None, degrees))
    cost = np.empty(0) if cost is None else cost
    return Membership(labels.astype(np.int32), size.astype(float), volume, cost, np.array([spare]))


def sweep(
    graph: BlockedGraph, rule: Callable[..., int], state: Membership, most: int, *settings: Any
) -> np.ndarray:
    """The labels once the kernel `rule` moves no node, or after `most` sweeps."""
    blocks = graph.layout.blocks
    done: Any = _Progress(state, 0)
    rule_and_settings = task(_as_tuple, rule, *settings)  # Sent to the workers once.
    for block in list(graph.blocks) * most:
        done = task(_sweep_block, block, done, rule_and_settings, blocks)
    return graph.runtime.compute(task(_labels, done))[0]


def _as_tuple(*items: Any) -> tuple[Any, ...]:
    return items


def _sweep_block(block: Block, done: _Progress, call: tuple[Any, ...], blocks: int) -> _Progress:
    if done.quiet_blocks >= blocks:
        return done
    # A task may be repeated, so its input stays as it is.
    state, (rule, *settings) = Membership(*(array.copy() for array in done.state)), call
    moves = sum(rule(tuple(W), block.start + first, state, *settings) for first, W in block)
    return _Progress(state, 0 if moves else done.quiet_blocks + 1)


def _labels(done: _Progress) -> np.ndarray:
    return done.state.labels
