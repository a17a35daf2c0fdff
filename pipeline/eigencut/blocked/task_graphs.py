"""Dask collections from calls on blocks. Plain arguments are neither hashed nor searched.

The second item of a key that is a tuple names the block on whose worker the task runs.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef

from eigencut.blocked.arguments import Inline, PerBlock
from eigencut.workers.runtime import tasks_of

Function = Callable[..., Any]

_PLAIN = {int, float, bool, tuple, np.ndarray, type(None)}


class _Chunk(NamedTuple):
    array: da.Array
    block: int


def chunks(X: da.Array) -> list[_Chunk]:
    return [_Chunk(X, block) for block in range(X.numblocks[0])]


def single(function: Function, args: Sequence[Any]) -> Delayed:
    name, needs = _name(function), dict[int, Any]()
    call = Task(name, function, *(_argument(arg, None, needs) for arg in args))
    return Delayed(name, tasks_of(needs.values()) | {name: call})


def pinned(function: Function, args: Sequence[Any], blocks: int) -> list[Delayed]:
    """A task on the worker of each block."""
    name = _name(function)
    keys = [(name, block) for block in range(blocks)]
    graph = _graph(function, args, keys)
    return [Delayed(key, graph) for key in keys]


def array(
    function: Function, args: Sequence[Any], rows: tuple[int, ...], dtype: Any, width: int | None
) -> da.Array:
    name, sizes = _name(function), (rows,) if width is None else (rows, (width,))
    graph = _graph(function, args, [(name, i, 0)[: 1 + len(sizes)] for i in range(len(rows))])
    return da.Array(graph, name, sizes, meta=np.empty((0,) * len(sizes), dtype))


def _name(function: Function) -> str:
    return f"{function.__name__.strip('_<>')}-{uuid4().hex}"


def _graph(function: Function, args: Sequence[Any], keys: list[Any]) -> dict[Any, Any]:
    needs: dict[int, Any] = {}
    own = {key: Task(key, function, *[_argument(a, key[1], needs) for a in args]) for key in keys}
    return tasks_of(needs.values()) | own


def _argument(arg: Any, block: int | None, needs: dict[int, Any]) -> Any:
    """What a block's task receives for `arg`. Collections are added to `needs`."""
    if type(arg) in _PLAIN:
        return arg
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
