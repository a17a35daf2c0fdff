"""Products of a blocked graph with a tall matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eigencut.blocked.block import Block
from eigencut.blocked.graph import BlockedGraph
from eigencut.blocked.layout import NodeArray
from eigencut.kernels import tall
from eigencut.kernels.product import Step, multiply


def recurrence(
    graph: BlockedGraph,
    diagonal: Any,
    mass: Any,
    X: NodeArray,
    steps: Sequence[Step],
    dtype: np.dtype | None = None,
    frozen: bool = False,
    quantized: bool = False,
) -> NodeArray:
    """The last term of a three-term recurrence with A = (diag(diagonal) - W) / mass, from X.

    A single step may round its result to a narrower `dtype` than X's. With `frozen`, the halo keeps
    its first values, so that all steps take one exchange and the result is right only far from it.
    With `quantized`, ghost values have only four digits.
    """
    layout, halo = graph.layout, graph.halo
    fixed = graph.blocks, diagonal, mass
    shape = {"dtype": X.dtype if dtype is None else dtype, "width": X.shape[1]}
    if frozen or not halo.rows:
        ghosts = halo.received(X) if halo.rows else None
        return layout.map(all_steps, *fixed, X, ghosts, tuple(steps), shape["dtype"], **shape)
    previous = X
    for step in steps:
        terms = X, halo.received(X, quantized), previous
        previous, X = X, layout.map(_multiply, *fixed, step, *terms, shape["dtype"], **shape)
    return X


def _multiply(
    block: Block,
    diagonal: np.ndarray,
    mass: np.ndarray,
    step: Step,
    X: np.ndarray,
    ghosts: np.ndarray | None,
    previous: np.ndarray,
    dtype: np.dtype,
    out: np.ndarray | None = None,
) -> np.ndarray:
    if out is None:
        out = tall.aligned(block.rows, X.shape[1], dtype)
    for first, W in block:
        multiply(W, first, diagonal, mass, step, X, previous, out, ghosts)
    return out


def all_steps(
    block: Block,
    diagonal: np.ndarray,
    mass: np.ndarray,
    X: np.ndarray,
    ghosts: np.ndarray | None,
    steps: Sequence[Step],
    dtype: np.dtype,
    source: np.ndarray | None = None,
    overwrite: bool = False,
) -> np.ndarray:
    """The recurrence on one block, with the same ghost values throughout.

    With a `source`, every step takes that in place of the previous term. With `overwrite`, X serves
    as a buffer.
    """
    previous = current = X
    for step in steps:
        spare = None if previous is current or (previous is X and not overwrite) else previous
        third = previous if source is None else source
        following = _multiply(block, diagonal, mass, step, current, ghosts, third, dtype, spare)
        previous, current = current, following
    return current
