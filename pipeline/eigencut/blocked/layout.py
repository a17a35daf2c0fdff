"""Dask arrays that share one cut into row blocks, and tasks that run block by block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from eigencut.kernels import tall
from eigencut.workers.runtime import Runtime


class PerBlock(tuple):
    """One argument for each block: plain values, or `Delayed` ones that stay on the workers."""


def new_name(function: Callable[..., Any]) -> str:
    return f"{function.__name__.strip('_<>')}-{uuid4().hex}"


def task(function: Callable[..., Any], *args: Any) -> Delayed:
    """`dask.delayed(function)(*args)`, without hashing or searching the plain arguments."""
    name, needs = new_name(function), list[Any]()
    call = Task(name, function, *(_argument(arg, None, needs) for arg in args))
    return Delayed(name, HighLevelGraph.from_collections(name, {name: call}, needs))


def chunk(array: da.Array, block: int) -> TaskRef:
    return TaskRef((array.name, block) + (0,) * (array.ndim - 1))


def _argument(arg: Any, block: int | None, needs: list[Any]) -> Any:
    """What a block's task receives for `arg`. Collections are added to `needs`."""
    if isinstance(arg, PerBlock) and block is not None:
        return _argument(arg[block], block, needs)
    if isinstance(arg, list):
        return List(*(_argument(item, block, needs) for item in arg)) if arg else arg
    if isinstance(arg, Delayed):
        needs.append(arg)
        return TaskRef(arg.key)
    if isinstance(arg, da.Array) and block is not None:
        needs.append(arg)
        return chunk(arg, block)
    return arg


@dataclass(frozen=True)
class Layout:
    """Block i holds rows `bounds[i]` to `bounds[i + 1]`. Blocks may be uneven or empty.

    In the methods that take a function, a Dask array or `PerBlock` argument (alone or in a list)
    stands for the block's own part of it. Every other argument reaches every block whole.
    """

    runtime: Runtime
    bounds: tuple[int, ...]

    @property
    def rows(self) -> int:
        return self.bounds[-1]

    @property
    def blocks(self) -> int:
        return len(self.bounds) - 1

    @property
    def starts(self) -> PerBlock:
        return PerBlock(self.bounds[:-1])

    def split(self, values: np.ndarray) -> PerBlock:
        return PerBlock(values[start:stop] for start, stop in pairwise(self.bounds))

    def spread(self, values: np.ndarray) -> da.Array:
        """A Dask array of rows that the driver holds."""
        width = values.shape[1] if values.ndim == 2 else None
        return self.map(np.ascontiguousarray, self.split(values), dtype=values.dtype, width=width)

    def map(
        self, function: Callable[..., np.ndarray], *args: Any, dtype: Any, width: int | None = None
    ) -> da.Array:
        """A lazy vector, or matrix of `width` columns, whose blocks `function` computes."""
        name, needs = new_name(function), list[Any]()
        layer = {}
        for block in range(self.blocks):
            key = (name, block) if width is None else (name, block, 0)
            layer[key] = Task(key, function, *(_argument(arg, block, needs) for arg in args))
        return self.array(name, layer, needs, dtype, width)

    def array(
        self, name: str, layer: dict[Any, Any], needs: Sequence[Any], dtype: Any, width: int | None
    ) -> da.Array:
        rows = tuple(stop - start for start, stop in pairwise(self.bounds))
        chunks = (rows,) if width is None else (rows, (width,))
        graph = HighLevelGraph.from_collections(name, layer, _distinct(needs))
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def tasks(self, function: Callable[..., Any], *args: Any) -> PerBlock:
        """One lazy result of any type for each block."""
        name, needs = new_name(function), list[Any]()
        layer: dict[Any, Task] = {
            (name, block): Task(
                (name, block), function, *(_argument(a, block, needs) for a in args)
            )
            for block in range(self.blocks)
        }
        graph = HighLevelGraph.from_collections(name, layer, _distinct(needs))
        return PerBlock(Delayed(key, graph, layer=name) for key in layer)

    def each(self, function: Callable[..., Any], *args: Any) -> tuple[Any, ...]:
        """Every block's result, brought to the driver."""
        return self.runtime.compute(*self.tasks(function, *args))

    def total(self, function: Callable[..., np.ndarray], *args: Any) -> np.ndarray:
        """The sum of the blocks' results, in block order so that it is reproducible."""
        return np.sum(self.each(function, *args), axis=0)

    def fetch(self, array: da.Array) -> np.ndarray:
        parts = self.each(np.asarray, array)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def keep(self, array: da.Array) -> da.Array:
        return self.runtime.persist(array)[0]

    def gram(self, left: list[da.Array], right: list[da.Array], mass: da.Array) -> np.ndarray:
        return self.total(tall.gram, left, right, mass)

    def combine(
        self, blocks: list[da.Array], C: np.ndarray, added: da.Array | None = None
    ) -> da.Array:
        dtype = np.result_type(blocks[0].dtype, (blocks[0] if added is None else added).dtype)
        return self.map(tall.combine, blocks, C, added, dtype=dtype, width=C.shape[1])

    def columns(self, X: da.Array, columns: np.ndarray) -> da.Array:
        """`X[:, columns]`, for ascending columns."""
        if len(columns) == X.shape[1]:
            return X
        return self.map(tall.take_columns, X, columns, dtype=X.dtype, width=len(columns))

    def side_by_side(self, blocks: list[da.Array], dtype: Any, width: int) -> da.Array:
        """The first `width` columns of `hstack(blocks)`."""
        return self.map(_side_by_side, blocks, dtype, width, dtype=dtype, width=width)

    def take(self, X: da.Array, rows: np.ndarray) -> da.Array:
        """`X[rows]` in this layout, whatever X's own. A negative row gives zeros."""
        source = Layout(self.runtime, (0, *np.cumsum(X.chunks[0]).tolist()))
        chunks, shares = source.tasks(np.asarray, X), []
        for wanted in self.split(rows):
            owner = np.searchsorted(source.bounds, wanted, "right") - 1
            places = [np.flatnonzero(owner == block) for block in range(source.blocks)]
            shares.append(
                [
                    [where.astype(np.int32), task(tall.take, part, wanted[where] - start)]
                    for where, part, start in zip(places, chunks, source.starts, strict=True)
                    if len(where)
                ]
            )
        shapes = PerBlock((stop - start, X.shape[1]) for start, stop in pairwise(self.bounds))
        return self.map(_place, PerBlock(shares), shapes, X.dtype, dtype=X.dtype, width=X.shape[1])


def _distinct(needs: Sequence[Any]) -> list[Any]:
    return list({id(need): need for need in needs}.values())


def _side_by_side(blocks: list[np.ndarray], dtype: np.dtype, width: int) -> np.ndarray:
    before = np.cumsum([0] + [block.shape[1] for block in blocks])
    parts = [block[:, : max(width - used, 0)] for block, used in zip(blocks, before, strict=False)]
    return tall.stack(parts, 1, dtype)


def _place(shares: list[list[np.ndarray]], shape: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    if len(shares) == 1 and len(shares[0][0]) == shape[0]:
        return shares[0][1]
    out = tall.aligned(*shape, dtype)
    out[:] = 0
    for where, values in shares:
        out[where] = values
    return out
