"""One pool of threads a process, shared by all kernels.

Kernels release the GIL and run here, not on Numba's own threading layer: they compile faster,
and concurrent Dask tasks share these threads instead of each starting its own.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
R = TypeVar("R")

_POOL_NAME = "eigencut-kernels"

_limits: list[int] = []


@contextmanager
def limited_to(threads: int) -> Iterator[None]:
    _limits.append(threads)
    try:
        yield
    finally:
        _limits.remove(threads)


def serial_blas() -> AbstractContextManager[Any]:
    """Hold NumPy's and SciPy's BLAS to one thread, if they are loaded."""
    return _thread_pools("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


@cache
def _thread_pools(has_scipy: bool) -> Any:
    """Finding them reads the list of all loaded libraries, so only SciPy's arrival repeats it."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def thread_count() -> int:
    """The cores that the job has given this process. A Dask worker also keeps to its own count.

    A thread of the pool has only itself.
    """
    if threading.current_thread().name.startswith(_POOL_NAME):
        return 1
    cores = _limits[-1] if _limits else None
    if get_worker := getattr(sys.modules.get("distributed"), "get_worker", None):
        with suppress(ValueError):
            return min(filter(None, (cores, get_worker().state.nthreads)))
    return cores or os.cpu_count() or 1


def in_parallel(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`[function(item) for item in items]`, on this thread and the pool.

    This thread takes every item that the pool has not begun, so it never waits for one to wake.
    """
    threads = thread_count() if len(items) > 1 else 1
    if threads == 1:
        return [function(item) for item in items]
    futures = [_pool(threads - 1, os.getpid()).submit(function, item) for item in items]
    try:
        own = {i: function(items[i]) for i, future in enumerate(futures) if future.cancel()}
        return [own[i] if i in own else future.result() for i, future in enumerate(futures)]
    finally:
        for future in futures:
            future.cancel()


def spans(length: int, step: int) -> list[slice]:
    """Cut `range(length)` into steps.

    The cuts ignore the number of threads, so sums round the same way on every machine size.
    """
    return [slice(i, min(i + step, length)) for i in range(0, length, step)] or [slice(0, 0)]


def row_spans(indptr: np.ndarray, cost: int = 1) -> list[slice]:
    """Cut CSR rows into runs of equal entries, each long enough to be worth a thread.

    `cost` weighs an entry against one cheap table look-up. As with `spans`, threads play no part.
    """
    rows, entries = len(indptr) - 1, int(indptr[-1])
    count = min(entries * cost // 400_000, 8 + entries // 2_000_000)
    if count < 2:
        return [slice(0, rows)]
    count += count % 2
    # In the type of `indptr`, or NumPy would convert all of that.
    ends = (np.arange(1, count) * entries // count).astype(indptr.dtype)
    cuts = [0, *indptr.searchsorted(ends).tolist(), rows]
    return [slice(start, stop) for start, stop in pairwise(cuts)]


@cache
def _pool(threads: int, pid: int) -> ThreadPoolExecutor:
    # Keyed by process, as a forked child inherits a pool without its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix=_POOL_NAME)
