"""The memory and the cores of each worker in a cluster, which may share a machine with others."""

import ctypes
import math
import os
import platform
import weakref
from collections import Counter
from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import dask
from dask.utils import parse_timedelta
from distributed import Worker, get_worker

from eigencut.kernels import threads
from eigencut.workers import limits
from eigencut.workers.limits import USABLE_SHARE, MemoryLimit
from eigencut.workers.runtime import PROCESS_BYTES

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as in malloc.h
# What glibc raises the two to in a process that has set neither, and what they start from.
_GROWN = {_TRIM_THRESHOLD: 2**26, _MMAP_THRESHOLD: 2**25}
_INITIAL = 2**17
_VARIABLES = {_TRIM_THRESHOLD: "MALLOC_TRIM_THRESHOLD_", _MMAP_THRESHOLD: "MALLOC_MMAP_THRESHOLD_"}
# A worker's timers for its dashboard, and their settings. They wake it 150 times a second, which
# takes a twentieth of a core on a virtual machine.
_TIMERS = {"profile": "worker.profile.interval", "tick": "admin.tick.interval"}
_SLOW_TIMERS = "500ms"

_leases = weakref.WeakSet["WorkerLease"]()


class OwnLimits(NamedTuple):
    """Workers share a limit if they have the same key for it. Keys include the machine."""

    dask: MemoryLimit | None
    memory: dict[Hashable, MemoryLimit]
    cores: dict[Hashable, float]


def own_limits(is_set: bool, dask_worker: Worker) -> OwnLimits:
    """Runs on a worker, as only that knows its control groups and its thresholds."""
    machine, where = limits.machine_id(), f"at the worker {dask_worker.address}"
    memory: dict[Hashable, MemoryLimit] = {
        (machine, key): replace(limit, source=f"{limit.source} {where}")
        for key, limit in limits.memory_pools(is_set).items()
    }
    cores: dict[Hashable, float] = {(machine, key): n for key, n in limits.core_pools().items()}
    return OwnLimits(_below_spilling(dask_worker), memory, cores)


def worker_limit(found: dict[str, OwnLimits], setting: int | None) -> MemoryLimit:
    """What a plan may count on in each worker. Blocks are equal, so the smallest decides."""
    if not found:
        return limits.memory_limit(setting)
    pools = [pool for own in found.values() for pool in own.memory.items()]
    sharers = Counter(key for key, _ in pools)
    shares = (_share(limit, sharers[key]) for key, limit in pools)
    spilling = (own.dask for own in found.values())
    return limits.tightest(MemoryLimit(setting) if setting else None, *spilling, *shares)


def worker_cores(found: dict[str, OwnLimits]) -> dict[str, int]:
    """Each worker's share of the cores."""
    sharers = Counter(key for own in found.values() for key in own.cores)
    return {
        address: math.ceil(min(cores / sharers[key] for key, cores in own.cores.items()))
        for address, own in found.items()
    }


def _share(limit: MemoryLimit, workers: int) -> MemoryLimit:
    if workers == 1:
        return limit
    return replace(limit.times(1 / workers), source=f"{limit.source}, shared by {workers} workers")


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


class WorkerLease:
    """While it lives, a worker's kernels keep to their `cores`, and reuse the memory they free.

    Dask's nanny tells glibc to give freed memory back at once, which also makes it map every array
    afresh. A worker would then spend a quarter of its time clearing pages.
    """

    def __init__(self, cores: int) -> None:
        undo = ExitStack()
        weakref.finalize(self, undo.close)
        undo.enter_context(threads.limited_to(cores))
        self.worker = get_worker()
        _leases.add(self)
        _set_timers(self.worker)
        undo.callback(_set_timers, self.worker)
        if platform.libc_ver()[0] == "glibc" and os.environ.keys() & _VARIABLES.values():
            _set_malloc(_GROWN)
            undo.callback(_restore_malloc)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return object, ()  # A copy on another worker must have no effect.


def _set_timers(worker: Worker) -> None:
    is_leased = any(lease.worker is worker for lease in list(_leases))
    for name, setting in _TIMERS.items():
        if timer := worker.periodic_callbacks.get(name):
            wanted = _SLOW_TIMERS if is_leased else dask.config.get(f"distributed.{setting}")
            timer.callback_time = 1000 * parse_timedelta(wanted, "ms")


def _restore_malloc() -> None:
    if not list(_leases):
        given = {key: os.environ.get(name, "") for key, name in _VARIABLES.items()}
        _set_malloc({key: int(n) if n.isdecimal() else _INITIAL for key, n in given.items()})
        ctypes.CDLL(None).malloc_trim(0)


def _set_malloc(thresholds: dict[int, int]) -> None:
    for key, value in thresholds.items():
        ctypes.CDLL(None).mallopt(key, value)
