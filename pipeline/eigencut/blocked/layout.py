"""A cut of rows into blocks, arrays that share it, and tasks that run block by block.

One block in this process needs no task graph. Its tasks run as they are made, and its arrays are
NumPy's. The functions that they call are the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import getitem
from typing import Any, TypeAlias

import numpy as np

from eigencut.blocked.arguments import Inline, PerBlock, evaluated
from eigencut.kernels import tall
from eigencut.workers.runtime import Runtime

# A value, or a row of values, for each node: a Dask array with one chunk for each block of its
# layout, or a NumPy array if that layout is eager.
NodeArray: TypeAlias = Any


@dataclass(frozen=True)
class Layout:
    """Block i holds rows `bounds[i]` to `bounds[i + 1]`. Blocks may be uneven or empty.

    In the methods that take a function, a `NodeArray` or `PerBlock` argument (alone or in a list)
    stands for the block's own part of it. Every other argument reaches every block whole. A task
    may be repeated, so it must leave its arguments as they are.
    """

    runtime: Runtime
    bounds: tuple[int, ...]

    @classmethod
    def of_sizes(cls, runtime: Runtime, sizes: Sequence[int] | np.ndarray) -> "Layout":
        return cls(runtime, (0, *np.cumsum(sizes).tolist()))

    @property
    def rows(self) -> int:
        return self.bounds[-1]

    @property
    def blocks(self) -> int:
        return len(self.bounds) - 1

    @property
    def is_eager(self) -> bool:
        return self.blocks == 1 and not self.runtime.remote

    @property
    def numbers(self) -> PerBlock:
        return PerBlock(range(self.blocks))

    @property
    def starts(self) -> PerBlock:
        return PerBlock(self.bounds[:-1])

    @property
    def stops(self) -> PerBlock:
        return PerBlock(self.bounds[1:])

    @property
    def sizes(self) -> PerBlock:
        return PerBlock(stop - start for start, stop in pairwise(self.bounds))

    def tasks(self, function: Callable[..., Any], *args: Any) -> PerBlock:
        """One lazy result of any type for each block."""
        if self.is_eager:
            return PerBlock([self.task(function, *args)])
        return PerBlock(_lazy().pinned(function, args, self.blocks))

    def task(self, function: Callable[..., Any], *args: Any) -> Any:
        """One lazy result, computed on any worker."""
        if self.is_eager:
            return function(*map(evaluated, args))
        return _lazy().single(function, args)

    def map(
        self, function: Callable[..., np.ndarray], *args: Any, dtype: Any, width: int | None = None
    ) -> NodeArray:
        """A lazy vector, or matrix of `width` columns, whose blocks `function` computes."""
        if self.is_eager:
            return self.task(function, *args)
        return _lazy().array(function, args, tuple(self.sizes), dtype, width)

    def persist(self, *lazy: Any) -> tuple[Any, ...]:
        return lazy if self.is_eager else self.runtime.persist(*lazy)

    def compute(self, *lazy: Any) -> tuple[Any, ...]:
        return lazy if self.is_eager else self.runtime.compute(*lazy)

    def keep(self, lazy: Any) -> Any:
        return self.persist(lazy)[0]

    def hold(self, function: Callable[..., Any], *args: Any) -> PerBlock:
        """Every block's result, kept where it was computed."""
        return PerBlock(self.persist(*self.tasks(function, *args)))

    def each(self, function: Callable[..., Any], *args: Any) -> tuple[Any, ...]:
        """Every block's result, brought to the driver."""
        return self.compute(*self.tasks(function, *args))

    def total(self, function: Callable[..., Any], *args: Any) -> np.ndarray:
        """The sum of the blocks' results, in block order so that it is reproducible."""
        return np.sum(self.each(function, *args), axis=0)

    def run(self, function: Callable[..., Any], *args: Any) -> Any:
        """The result of one task, brought to the driver."""
        return self.compute(self.task(function, *args))[0]

    def array(self, parts: Any, dtype: Any, width: int | None = None) -> NodeArray:
        """Each block's part as an array of its own, which is kept."""
        return self.keep(self.map(np.ascontiguousarray, parts, dtype=dtype, width=width))

    def arange(self) -> NodeArray:
        """Each row's number, lazily."""
        return self.map(np.arange, self.starts, self.stops, 1, np.int32, dtype=np.int32)

    def parts(self, X: NodeArray) -> PerBlock:
        """The blocks of X, for tasks other than their own."""
        if isinstance(X, PerBlock):
            return X
        return PerBlock([X] if self.is_eager else _lazy().chunks(X))

    def whole(self, X: NodeArray) -> Inline:
        """All of X, as an argument of a single task."""
        return Inline(joined, list(self.parts(X)))

    def scatter(self, whole: Any, dtype: Any, width: int | None = None) -> NodeArray:
        """The blocks of a small array that a single task has made."""
        rows = PerBlock(slice(*each) for each in pairwise(self.bounds))
        return self.array(PerBlock(Inline(getitem, whole, own) for own in rows), dtype, width)

    def spread(self, values: np.ndarray) -> NodeArray:
        """The blocks of an array that the driver holds. They travel inside the task graph."""
        parts = PerBlock(values[start:stop] for start, stop in pairwise(self.bounds))
        return self.array(parts, **like(values))

    def fetch(self, X: NodeArray) -> np.ndarray:
        return joined(self.each(np.asarray, X))

    def rows_at(self, X: NodeArray, rows: np.ndarray) -> np.ndarray:
        """`X[rows]` on the driver, for a few ascending rows."""
        shares = np.split(rows, np.searchsorted(rows, self.bounds[1:-1]))
        own = PerBlock(share - start for share, start in zip(shares, self.starts, strict=True))
        return joined(self.each(getitem, X, own))

    def take(self, X: NodeArray, rows: NodeArray | PerBlock) -> NodeArray:
        """Each block's own `rows` of X, which make up this layout."""
        return self.keep(self.map(tall.take, X, rows, **like(X)))

    def look_up(self, table: np.ndarray, X: NodeArray) -> NodeArray:
        """`table[X]`, for a small table."""
        return self.take(table, X)

    def gram(self, left: list[NodeArray], right: list[NodeArray], mass: NodeArray) -> np.ndarray:
        return self.total(tall.gram, left, right, mass)

    def combine(
        self, blocks: list[NodeArray], C: np.ndarray, added: NodeArray | None = None
    ) -> NodeArray:
        dtype = np.result_type(blocks[0].dtype, (blocks[0] if added is None else added).dtype)
        return self.map(tall.combine, blocks, C, added, dtype=dtype, width=C.shape[1])

    def columns(self, X: NodeArray, columns: np.ndarray) -> NodeArray:
        """`X[:, columns]`, for ascending columns."""
        if len(columns) == X.shape[1]:
            return X
        return self.map(tall.take_columns, X, columns, dtype=X.dtype, width=len(columns))

    def side_by_side(self, blocks: list[NodeArray], dtype: Any, width: int) -> NodeArray:
        """The first `width` columns of `hstack(blocks)`."""
        return self.map(_side_by_side, blocks, dtype, width, dtype=dtype, width=width)


def like(X: NodeArray) -> dict[str, Any]:
    """The arguments of `Layout.map` for a result with the type and width of X."""
    return {"dtype": X.dtype, "width": X.shape[1] if X.ndim == 2 else None}


def is_lazy_array(value: Any) -> bool:
    return isinstance(value, _lazy().da.Array)


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _lazy() -> Any:
    from eigencut.blocked import task_graphs

    return task_graphs


def _side_by_side(blocks: list[np.ndarray], dtype: np.dtype, width: int) -> np.ndarray:
    before = np.cumsum([0] + [block.shape[1] for block in blocks])
    parts = [block[:, : max(width - used, 0)] for block, used in zip(blocks, before, strict=False)]
    return tall.stack(parts, 1, dtype)
