"""How much memory a plan may count on in each worker of a cluster."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

from distributed import Worker

from eigencut.workers.limits import USABLE_SHARE, MemoryLimit, memory_limit, memory_pools, tightest
from eigencut.workers.runtime import PROCESS_BYTES


class OwnLimits(NamedTuple):
    dask: MemoryLimit | None
    pools: dict[Hashable, MemoryLimit]  # of its machine and of each control group above it


def own_limits(is_set: bool, dask_worker: Worker) -> OwnLimits:
    """Runs on a worker, as only that knows its control group and its thresholds."""
    pools = {
        key: replace(limit, source=f"{limit.source} at the worker {dask_worker.address}")
        for key, limit in memory_pools(is_set).items()
    }
    return OwnLimits(_below_spilling(dask_worker), pools)


def worker_limit(
    workers: dict[str, dict[str, Any]], found: dict[str, OwnLimits], setting: int | None
) -> MemoryLimit:
    """Blocks are equal, so the smallest worker decides."""
    members = [
        ((workers[address]["host"], key), limit)
        for address, own in found.items()
        for key, limit in own.pools.items()
    ]
    sharers = Counter(pool for pool, _ in members)
    shares = [limit.times(1 / sharers[pool]) for pool, limit in members]
    limits = [MemoryLimit(setting) if setting else None, *(own.dask for own in found.values())]
    return tightest(*limits, *shares) if found else memory_limit(setting)


def _below_spilling(worker: Worker) -> MemoryLimit | None:
    """Dask spills when its data pass one share of the limit, or the whole process another."""
    manager = worker.memory_manager
    if not (limit := manager.memory_limit):
        return None
    shares = manager.memory_spill_fraction, manager.memory_pause_fraction
    usable = limit * min(filter(None, shares), default=USABLE_SHARE)
    if manager.memory_target_fraction:
        usable = min(usable, limit * manager.memory_target_fraction + PROCESS_BYTES)
    return MemoryLimit(
        int(usable),
        f"the worker {worker.address}, which has {limit / 1e9:.2f} GB and spills to disk sooner",
        "Start the workers with a higher --memory-limit",
    )
