"""What a job starts once a stage has to compute: its workers, and the heavy libraries."""

from contextlib import ExitStack

from eigencut.config.operations import Compute
from eigencut.config.types import unless_auto
from eigencut.job.access import store_check
from eigencut.store.cache import Cache
from eigencut.workers.runtime import Runtime, local_runtime


def start_runtime(compute: Compute, cache: Cache | None, resources: ExitStack) -> Runtime:
    from eigencut.kernels.disk_cache import announcing

    resources.enter_context(announcing())
    workers, memory = unless_auto(compute.workers), unless_auto(compute.memory_limit)
    if compute.scheduler == "threads":
        return resources.enter_context(local_runtime(workers, memory))
    from eigencut.workers.cluster import cluster_runtime

    address = None if compute.scheduler == "processes" else compute.scheduler
    check = resources.enter_context(store_check(cache)) if cache else None
    return resources.enter_context(
        cluster_runtime(address, workers, memory, compute.timeout, check)
    )


def load_libraries() -> None:
    """Import what a run from files needs, so that no stage's time includes it."""

    from eigencut.kernels.compiled import load_numba
    from eigencut.readers.edge_tables import edge_list  # noqa: F401

    load_numba()
