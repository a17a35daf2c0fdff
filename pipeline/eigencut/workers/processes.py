"""A cluster on this machine that listens on loopback alone and never outlives its driver.

The workers are plain child processes and not Dask's nannies. Those start through
multiprocessing, which reruns the caller's main script, and they would share the terminal's Ctrl-C.
"""

import asyncio
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from eigencut.workers.limits import usable_cores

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


def send_at_once(stream: Any) -> None:
    """Dask holds messages for up to 10 ms to batch them. A solve waits on nearly every one."""
    stream.interval = 0


@contextmanager
def local_cluster(workers: int) -> Iterator[str]:
    """Start a scheduler in this process and workers beside it. Gives the scheduler's address."""
    import dask
    from distributed import LocalCluster, SchedulerPlugin

    class Unbatched(SchedulerPlugin):
        def add_worker(self, scheduler: Any, worker: str) -> None:
            send_at_once(scheduler.stream_comms[worker])

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        cluster = LocalCluster(
            n_workers=0,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=False,
            scheduler_kwargs={"dashboard": False, "plugins": [Unbatched()]},
        )
        address = stack.enter_context(cluster).scheduler_address
        for _ in range(workers):
            stack.enter_context(_SupervisedWorker(address, max(usable_cores() // workers, 1)))
        yield address


class _SupervisedWorker:
    """A worker process, which is started again whenever it dies."""

    def __init__(self, address: str, threads: int) -> None:
        self._command = [sys.executable, "-P", "-m", __name__, address, str(threads)]
        self._lock = threading.Lock()
        self._ended = threading.Event()

    def __enter__(self) -> None:
        self._start()
        threading.Thread(target=self._supervise, name="worker-supervisor", daemon=True).start()

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._ended.set()
            self._process.kill()  # All that is worth keeping is in the store.
        self._reap()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )

    def _supervise(self) -> None:
        while not self._ended.is_set():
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
    # The driver never writes to this pipe, and the system closes it however the driver ends.
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _work(address: str, threads: int) -> None:
    import dask
    from distributed import Worker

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
    threading.Thread(target=_exit_with_driver, daemon=True).start()
    asyncio.run(_work(sys.argv[1], int(sys.argv[2])))
