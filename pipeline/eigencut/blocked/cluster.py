"""Running tasks on a dask.distributed cluster."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import dask
from distributed import Client, LocalCluster

from eigencut.blocked.runtime import Runtime, local_runtime, usable_cores, usable_memory
from eigencut.errors import ResourceError

_DASK_SETTINGS = {
    # Labels and other vectors of one number a node travel inside the task graph. Scattered
    # data would not survive the death of its worker.
    "distributed.admin.large-graph-warning-threshold": "1TB",
}


@dataclass(frozen=True)
class ClusterRuntime(Runtime):
    client: Client

    @property
    def remote(self) -> bool:
        return True

    @property
    def _scheduler(self) -> Callable[..., Any]:
        return self.client.get  # type: ignore[no-any-return]


@contextmanager
def cluster_runtime(
    address: str | None, workers: int | None, memory: int | None, timeout: float
) -> Iterator[Runtime]:
    """Connect to a scheduler, or with no address start worker processes on this machine."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        stack.enter_context(local_runtime())
        target = address or stack.enter_context(_local_cluster(workers or usable_cores(), memory))
        try:
            client = stack.enter_context(Client(target, timeout=timeout, set_as_default=False))
            client.wait_for_workers(workers or 1, timeout=timeout)
        except OSError as error:
            raise ResourceError(f"Cannot use the Dask cluster at {address}: {error}") from error
        found = client.scheduler_info(n_workers=-1)["workers"].values()
        limit = min(worker["memory_limit"] or usable_memory() for worker in found)
        threads = min(worker["nthreads"] for worker in found)
        yield ClusterRuntime(len(found), threads, min(limit, memory or limit), client)


def _local_cluster(workers: int, memory: int | None) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=max(usable_cores() // workers, 1),
        memory_limit=memory or usable_memory() // workers,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
