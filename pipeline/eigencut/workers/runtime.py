"""Where tasks run: this process's threads, or the workers of a dask.distributed cluster."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, TypeVar

from eigencut.kernels import buffers, threads
from eigencut.workers.limits import MemoryLimit, memory_limit, usable_cores

T = TypeVar("T")

# Resident size of a process that has loaded Python, Dask, Numba, Arrow and the kernels.
PROCESS_BYTES = 400 * 2**20


class Outbox(dict[int, Any]):
    """A task's messages, by the block that each is for. A worker is sent only those of its own."""


@dataclass(frozen=True)
class Runtime:
    """Runs Dask collections on the threads of this process."""

    processes: int  # that hold data
    threads: int  # in each process
    memory: int  # bytes that each process may use, all told
    _: KW_ONLY
    memory_source: str = MemoryLimit.source  # whose limit that is
    memory_remedy: str = MemoryLimit.remedy  # how to get more, as the start of a sentence

    @property
    def remote(self) -> bool:
        """Whether tasks run in other processes."""
        return False

    @property
    def spare_memory(self) -> int:
        """Bytes left for data in each process."""
        return max(self.memory - PROCESS_BYTES, 0)

    def with_new_workers(self) -> Runtime:
        """Also uses the workers that have joined since. For a moment when none holds a block."""
        return self

    def require(self, check: Callable[[], str | None]) -> None:
        """Raise what a check finds wrong on any worker that is not this process."""

    @contextmanager
    def reusing_buffers(self, limit: float) -> Iterator[None]:
        """Within, a process keeps freed matrices while all of its own stay under `limit` bytes."""
        lease = buffers.Lease(limit)
        try:
            yield
        finally:
            del lease

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        import dask

        return dask.compute(*collections, scheduler=self._scheduler, optimize_graph=False)

    def persist(self, *collections: Any) -> tuple[Any, ...]:
        """Compute the collections and keep their chunks where they were computed."""
        import dask

        return dask.persist(*collections, scheduler=self._scheduler, optimize_graph=False)

    def run(self, calls: Sequence[Callable[[], T]]) -> list[T]:
        """Run independent calls as tasks. On a cluster each must pickle and be safe to repeat."""
        if self.threads == 1 or len(calls) < 2:
            return [call() for call in calls]
        pool = ThreadPoolExecutor(self.threads)
        try:
            return list(pool.map(operator.call, calls))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def as_default(self) -> AbstractContextManager[Any]:
        """For libraries that call `compute` themselves."""
        import dask

        return dask.config.set(scheduler=self._scheduler)

    @property
    def _scheduler(self) -> Callable[..., Any]:
        return partial(_get, self.threads)


def tasks_of(collections: Iterable[Any]) -> dict[Any, Any]:
    """Their graphs as one. Dask's own merging would take most of the driver's time."""
    tasks: dict[Any, Any] = {}
    for graph in {id(each.dask): each.dask for each in collections}.values():
        for layer in [graph] if isinstance(graph, dict) else graph.layers.values():
            tasks.update(getattr(layer, "mapping", layer))
    return tasks


def _get(threads: int, graph: Any, keys: Any, **options: Any) -> Any:
    import dask.local
    import dask.threaded

    # A single chain gains nothing from a second pool; its kernels have their own threads.
    if threads == 1 or _is_one_block(keys):
        return dask.local.get_sync(graph, keys, **options)
    return dask.threaded.get(graph, keys, num_workers=threads, **options)


def _is_one_block(keys: Any) -> bool:
    return not isinstance(keys, list) or (len(keys) == 1 and _is_one_block(keys[0]))


@contextmanager
def local_runtime(workers: int | None = None, memory: int | None = None) -> Iterator[Runtime]:
    """Threads of this process, with BLAS held to one so that it does not compete with them."""
    workers, limit = workers or usable_cores(), memory_limit(memory)
    with threads.limited_to(workers), threads.serial_blas():
        yield Runtime(
            1, workers, limit.bytes, memory_source=limit.source, memory_remedy=limit.remedy
        )
