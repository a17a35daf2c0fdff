"""Products of a blocked graph with a tall matrix, with the exchange of rows between blocks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import List, Task, TaskRef

from eigencut.blocked.graph import Block, BlockedGraph, Selection
from eigencut.blocked.layout import PerBlock, chunk, new_name, task
from eigencut.kernels import tall
from eigencut.kernels.product import Step, multiply


class Product:
    """Applies A = (diag(diagonal) - W) / mass. A block receives only the rows that it touches."""

    def __init__(self, graph: BlockedGraph) -> None:
        self.layout = layout = graph.layout
        self.blocks = graph.blocks
        # halo[i, j]: the rows of block j that block i touches, counted within j.
        self.halo: dict[tuple[int, int], Any] = {}
        self.halo_rows = 0
        if layout.blocks == 1:
            return
        touched = PerBlock(
            layout.runtime.persist(*layout.tasks(_touched, self.blocks, layout.bounds))
        )
        sizes = np.array(layout.each(_lengths, touched))
        pairs = [(int(i), int(j)) for i, j in zip(*np.nonzero(sizes), strict=True)]
        local = layout.tasks(_localize, self.blocks, touched, layout.bounds, graph.resident)
        kept = layout.runtime.persist(*local, *(task(getitem, touched[i], j) for i, j in pairs))
        self.blocks = PerBlock(kept[: layout.blocks])
        self.halo = dict(zip(pairs, kept[layout.blocks :], strict=True))
        self.halo_rows = int(sizes.sum())

    def recurrence(
        self,
        diagonal: da.Array,
        mass: da.Array,
        X: da.Array,
        steps: Sequence[Step],
        source: da.Array | None = None,
        dtype: np.dtype | None = None,
    ) -> da.Array:
        """The last term of a three-term recurrence that starts at X, as one lazy graph.

        With a `source`, every step takes that in place of the previous term. A single step may
        round its result to a narrower `dtype` than X's.
        """
        dtype = X.dtype if dtype is None else dtype
        if not self.halo:
            # With nothing to exchange, a block takes all steps in one task and reuses buffers.
            arguments = self.blocks, diagonal, mass, X, tuple(steps), source, dtype
            return self.layout.map(all_steps, *arguments, dtype=dtype, width=X.shape[1])
        # The second item of a key names the block whose worker runs the task.
        name, layer = new_name(multiply), dict[Any, Task]()
        previous = current = [chunk(X, i) for i in range(self.layout.blocks)]
        for number, step in enumerate(steps, 1):
            halos: list[list[TaskRef]] = [[] for _ in current]
            for (i, j), rows in self.halo.items():
                key = (f"halo-{name}", j, number, i)
                layer[key] = Task(key, tall.take, current[j], TaskRef(rows.key))
                halos[i].append(TaskRef(key))
            following = []
            for i, block in enumerate(self.blocks):
                target = (name, i, 0) if number == len(steps) else (f"step-{name}", i, number)
                fixed = TaskRef(block.key), chunk(diagonal, i), chunk(mass, i), step
                terms = (
                    List(current[i], *halos[i]),
                    previous[i] if source is None else chunk(source, i),
                )
                layer[target] = Task(target, _one_step, *fixed, *terms, dtype)
                following.append(TaskRef(target))
            previous, current = current, following
        needs = [X, diagonal, mass, *self.blocks, *self.halo.values()]
        needs += [] if source is None else [source]
        return self.layout.array(name, layer, needs, dtype, X.shape[1])


def _touched(block: Block, bounds: tuple[int, ...]) -> list[np.ndarray]:
    mask = np.zeros(bounds[-1], bool)
    for _, W in block:
        mask[W.indices] = True
    mask[block.start : block.start + block.rows] = False
    return [np.flatnonzero(mask[start:stop]).astype(np.int32) for start, stop in pairwise(bounds)]


def _lengths(touched: list[np.ndarray]) -> list[int]:
    return [len(rows) for rows in touched]


def _localize(
    block: Block, touched: list[np.ndarray], bounds: tuple[int, ...], resident: bool
) -> Block:
    """Renumber the columns: the block's own rows first, then the touched ones in block order."""
    own = np.arange(block.start, block.start + block.rows)
    known = np.concatenate([own, *(rows + at for rows, at in zip(touched, bounds, strict=False))])
    columns = np.zeros(bounds[-1], np.int32)
    columns[known] = np.arange(len(known), dtype=np.int32)
    pieces = tuple(Selection((piece,), slice(None), columns) for piece in block.pieces)
    local = replace(block, pieces=pieces)
    return local.held() if resident else local


def _one_step(
    block: Block,
    diagonal: np.ndarray,
    mass: np.ndarray,
    step: Step,
    known: list[np.ndarray],
    previous: np.ndarray,
    dtype: np.dtype,
    out: np.ndarray | None = None,
) -> np.ndarray:
    X = known[0] if len(known) == 1 else tall.stack(known, 0, known[0].dtype)
    if out is None:
        out = tall.aligned(block.rows, X.shape[1], dtype)
    for first, W in block:
        multiply(W, first, diagonal, mass, step, X, previous, out)
    return out


def all_steps(
    block: Block,
    diagonal: np.ndarray,
    mass: np.ndarray,
    X: np.ndarray,
    steps: Sequence[Step],
    source: np.ndarray | None,
    dtype: np.dtype,
    overwrite: bool = False,
) -> np.ndarray:
    """The recurrence on a block that touches no other. With `overwrite`, X serves as a buffer."""
    previous = current = X
    for step in steps:
        spare = None if previous is current or (previous is X and not overwrite) else previous
        third = previous if source is None else source
        following = _one_step(block, diagonal, mass, step, [current], third, dtype, spare)
        previous, current = current, following
    return current
