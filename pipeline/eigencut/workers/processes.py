"""A cluster on this machine that listens on loopback alone and never outlives its driver.

The workers are plain child processes and not Dask's nannies. Those start through
multiprocessing, which reruns the caller's main script, and they would share the terminal's Ctrl-C.
"""

import asyncio
import logging
import os
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Self

from eigencut.garbage import collection_paused
from eigencut.workers.limits import shared_memory, usable_cores
from eigencut.workers.runtime import PROCESS_BYTES

_LOOPBACK = "127.0.0.1"
_DASK_SETTINGS = {
    # Blocks are spread evenly, and a stolen task would need a copy of its block.
    "distributed.scheduler.work-stealing": False,
    # Nobody looks at a dashboard, and sampling for one competes with the tasks.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_SECONDS_BEFORE_RESTART = 0.5
_LOGGERS = "distributed", "distributed.client", "distributed.gc", "tornado.application", "asyncio"

# A client of the caller's, whose cluster a job uses in place of any other.
lent_client: ContextVar[Any] = ContextVar("client", default=None)


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs tracebacks for faults that it recovers from. The others become our errors."""
    import distributed  # noqa: F401  Importing it sets the levels.

    with ExitStack() as stack:
        for logger in map(logging.getLogger, _LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


def send_at_once(stream: Any) -> None:
    """Dask holds messages for up to 10 ms to batch them. A solve waits on nearly every one."""
    stream.interval = 0


def affordable_workers(memory: int | None) -> int:
    return max(min(usable_cores(), shared_memory(False).bytes // (memory or 2 * PROCESS_BYTES)), 1)


@contextmanager
def local_cluster(count: int, prepare: Callable[[], None]) -> Iterator[str]:
    """Start workers, and a scheduler in this process. Gives the scheduler's address.

    Every process calls `prepare`. The workers start first, so that all import at the same time.
    """
    threads = max(usable_cores() // count, 1)
    with ExitStack() as scheduler, ExitStack() as stack:
        workers = [stack.enter_context(_SupervisedWorker(threads, prepare)) for _ in range(count)]
        address = scheduler.enter_context(_scheduler())
        for worker in workers:
            worker.connect(address)
        prepare()
        import dask.array  # noqa: F401  Only the driver needs it, and it has to wait anyway.

        yield address


@contextmanager
def _scheduler() -> Iterator[str]:
    import dask
    from distributed import LocalCluster, SchedulerPlugin

    class Unbatched(SchedulerPlugin):
        def add_worker(self, scheduler: Any, worker: str) -> None:
            send_at_once(scheduler.stream_comms[worker])

    with quiet_dask(), dask.config.set(_DASK_SETTINGS):
        cluster = LocalCluster(
            n_workers=0,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=False,
            scheduler_kwargs={"dashboard": False, "plugins": [Unbatched()]},
        )
        with cluster:
            yield cluster.scheduler_address


class _SupervisedWorker:
    """A worker process, which is started again whenever it dies."""

    def __init__(self, threads: int, prepare: Callable[[], None]) -> None:
        name = f"{prepare.__module__}:{prepare.__name__}"
        self._command = [sys.executable, "-P", "-m", __name__, str(threads), name]
        self._lock = threading.Lock()
        self._ended = threading.Event()

    def __enter__(self) -> Self:
        self._start()
        return self

    def connect(self, address: str) -> None:
        threading.Thread(None, self._supervise, "worker-supervisor", [address], daemon=True).start()

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._ended.set()
            self._process.kill()  # All that is worth keeping is in the store.
        self._reap()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            self._command,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )

    def _supervise(self, address: str) -> None:
        while not self._ended.is_set():
            with suppress(OSError, ValueError):  # It has died already, or was ended.
                assert self._process.stdin is not None
                self._process.stdin.write(f"{address}\n".encode())
            self._reap()
            self._ended.wait(_SECONDS_BEFORE_RESTART)
            with self._lock:
                if not self._ended.is_set():
                    self._start()

    def _reap(self) -> None:
        self._process.wait()
        assert self._process.stdin is not None
        self._process.stdin.close()


def _exit_with_driver() -> None:
    # The driver writes no more to this pipe, and the system closes it however the driver ends.
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _work(threads: int, prepare: Callable[[], None]) -> None:
    with collection_paused():
        import dask
        from distributed import Worker

        prepare()
    if not (address := sys.stdin.readline().strip()):
        return
    threading.Thread(target=_exit_with_driver, daemon=True).start()
    logging.disable()  # A task's fault reaches the user through the driver.
    dask.config.set(_DASK_SETTINGS)
    # The stages plan their own memory. Dask would spill and pause well below the same limit.
    worker = Worker(
        address,
        nthreads=threads,
        memory_limit=0,
        host=_LOOPBACK,
        dashboard=False,
        dashboard_address=f"{_LOOPBACK}:0",
    )
    send_at_once(worker.batched_stream)
    async with worker:
        await worker.finished()


if __name__ == "__main__":
    asyncio.run(_work(int(sys.argv[1]), pkgutil.resolve_name(sys.argv[2])))
