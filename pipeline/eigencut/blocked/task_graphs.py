"""Dask collections from calls on blocks. Plain arguments are neither hashed nor searched.

The second item of a key that is a tuple names the block on whose worker the task runs.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from eigencut.blocked.arguments import Inline, PerBlock

Function = Callable[..., Any]
Calls = dict[tuple[int, ...], Sequence[Any]]  # the arguments, by a key that starts with the block


class _Chunk(NamedTuple):
    array: da.Array
    block: int


def chunks(X: da.Array) -> list[_Chunk]:
    return [_Chunk(X, block) for block in range(X.numblocks[0])]


def single(function: Function, args: Sequence[Any]) -> Delayed:
    name, needs = _name(function), dict[int, Any]()
    call = Task(name, function, *(_argument(arg, None, needs) for arg in args))
    return Delayed(name, HighLevelGraph.from_collections(name, {name: call}, [*needs.values()]))


def pinned(function: Function, calls: Calls) -> dict[tuple[int, ...], Delayed]:
    """A task for each call, on the worker of its block."""
    name, graph = _layer(function, calls)
    return {index: Delayed((name, *index), graph, layer=name) for index in calls}


def array(
    function: Function, args: Sequence[Any], rows: tuple[int, ...], dtype: Any, width: int | None
) -> da.Array:
    sizes = (rows,) if width is None else (rows, (width,))
    name, graph = _layer(function, {(i, 0)[: len(sizes)]: args for i in range(len(rows))})
    return da.Array(graph, name, sizes, meta=np.empty((0,) * len(sizes), dtype))


def _name(function: Function) -> str:
    return f"{function.__name__.strip('_<>')}-{uuid4().hex}"


def _layer(function: Function, calls: Calls) -> tuple[str, HighLevelGraph]:
    name, needs = _name(function), dict[int, Any]()
    layer: dict[Any, Task] = {}
    for index, args in calls.items():
        key = (name, *index)
        layer[key] = Task(key, function, *(_argument(arg, index[0], needs) for arg in args))
    return name, HighLevelGraph.from_collections(name, layer, [*needs.values()])


def _argument(arg: Any, block: int | None, needs: dict[int, Any]) -> Any:
    """What a block's task receives for `arg`. Collections are added to `needs`."""
    if isinstance(arg, PerBlock) and block is not None:
        return _argument(arg[block], block, needs)
    if isinstance(arg, da.Array) and block is not None:
        return _argument(_Chunk(arg, block), block, needs)
    if isinstance(arg, Inline):
        return Task(None, arg.function, *(_argument(each, block, needs) for each in arg.args))
    if isinstance(arg, list):
        return List(*(_argument(item, block, needs) for item in arg)) if arg else arg
    if isinstance(arg, _Chunk):
        needs[id(arg.array)] = arg.array
        return TaskRef((arg.array.name, arg.block) + (0,) * (arg.array.ndim - 1))
    if isinstance(arg, Delayed):
        needs[id(arg.dask)] = arg
        return TaskRef(arg.key)
    return arg
