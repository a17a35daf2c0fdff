"""How much memory a plan may count on in each worker of a cluster."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

from distributed import Worker

from eigencut.blocked.limits import USABLE_SHARE, MemoryLimit, memory_limit, shared_memory, tightest
from eigencut.blocked.runtime import PROCESS_BYTES


class OwnLimits(NamedTuple):
    dask: MemoryLimit | None
    shared: MemoryLimit  # with the other workers of its machine or control group


def own_limits(is_set: bool, dask_worker: Worker) -> OwnLimits:
    """Runs on a worker, as only that knows its control group and its thresholds."""
    shared = shared_memory(is_set)
    shared = replace(shared, source=f"{shared.source} at the worker {dask_worker.address}")
    return OwnLimits(_below_spilling(dask_worker), shared)


def worker_limit(
    workers: dict[str, dict[str, Any]], found: dict[str, OwnLimits], setting: int | None
) -> MemoryLimit:
    """Blocks are equal, so the smallest worker decides."""
    pools = {address: (workers[address]["host"], found[address].shared.bytes) for address in found}
    sharers = Counter(pools.values())
    shares = [found[address].shared.times(1 / sharers[pool]) for address, pool in pools.items()]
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
