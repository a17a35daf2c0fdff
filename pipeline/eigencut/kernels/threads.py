"""One pool of threads a process, shared by all kernels.

Kernels release the GIL and run here, not on Numba's own threading layer: they compile faster,
and concurrent Dask tasks queue for the same cores where they would otherwise multiply them.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_limits: list[int] = []


@contextmanager
def limited_to(threads: int) -> Iterator[None]:
    _limits.append(threads)
    try:
        yield
    finally:
        _limits.remove(threads)


def thread_count() -> int:
    """The cores that this process may use: a Dask worker's own count, or the job's."""
    get_worker = getattr(sys.modules.get("distributed"), "get_worker", None)
    if get_worker is not None:
        with suppress(ValueError):
            return int(get_worker().state.nthreads)
    return _limits[-1] if _limits else os.cpu_count() or 1


def in_parallel(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`[function(item) for item in items]` on the pool. `function` must not call this itself."""
    threads = thread_count() if len(items) > 1 else 1
    if threads == 1:
        return [function(item) for item in items]
    return list(_pool(threads, os.getpid()).map(function, items))


def spans(length: int, step: int) -> list[slice]:
    """Cut `range(length)` into steps.

    The cuts ignore the number of threads, so sums round the same way on every machine size.
    """
    return [slice(i, min(i + step, length)) for i in range(0, length, step)] or [slice(0, 0)]


@cache
def _pool(threads: int, pid: int) -> ThreadPoolExecutor:
    # Keyed by process, as a forked child inherits a pool without its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="eigencut")
