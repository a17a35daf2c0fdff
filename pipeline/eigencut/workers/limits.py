"""The memory and the cores that this process may use, and where each limit comes from.

Containers, Slurm and systemd set limits through Linux control groups. A limit may stand on the
process's own group or on any group above it.
"""

from __future__ import annotations

import math
import os
import re
import socket
import sys
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import psutil

_PROC = Path("/proc/self")
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
# Past `memory.high` the kernel does not kill a process, but slows it to a crawl.
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")
_CPU_FILES = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
# The rest is left to the system's caches and to other programs.
USABLE_SHARE = 0.8


@dataclass(frozen=True)
class MemoryLimit:
    """Bytes for one process, with their source and remedy for error messages."""

    bytes: int
    source: str = "compute.memory_limit"  # follows "the limit comes from"
    remedy: str = "Raise compute.memory_limit"  # starts a sentence

    def times(self, share: float) -> MemoryLimit:
        return replace(self, bytes=int(self.bytes * share))


def tightest(*limits: MemoryLimit | None) -> MemoryLimit:
    return min(filter(None, limits), key=lambda limit: limit.bytes)


def memory_limit(setting: int | None = None) -> MemoryLimit:
    """For a process that works alone."""
    return tightest(MemoryLimit(setting) if setting else None, shared_memory(bool(setting)))


def shared_memory(is_set: bool) -> MemoryLimit:
    """What the processes here may use together."""
    return tightest(*memory_pools(is_set).values())


def memory_pools(is_set: bool) -> dict[Hashable, MemoryLimit]:
    """Each limit on this process, under a key that the processes which share it have in common.

    A user's setting may leave no margin, and may count on swap, but it cannot pass a control group.
    """
    total = sys.maxsize if is_set else psutil.virtual_memory().total
    machine = MemoryLimit(total, "the machine's memory", "Use a machine with more memory")
    pools = {"machine": machine, **dict(_cgroup_memory())}
    return {key: limit if is_set else limit.times(USABLE_SHARE) for key, limit in pools.items()}


def usable_cores() -> int:
    return math.ceil(min(core_pools().values()))


def core_pools() -> dict[Hashable, float]:
    """Each limit on this process's cores, under keys like those of `memory_pools`."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = os.sched_getaffinity(0) if has_affinity else range(os.cpu_count() or 1)
    pools: dict[Hashable, float] = {frozenset(cores): len(cores)}
    for folders, _ in _cgroups("cpu"):
        for folder in folders:
            match [number for name in _CPU_FILES for number in _numbers(folder / name)]:
                case [quota, period] if quota > 0:
                    pools[_identity(folder)] = quota / period
    return pools


def machine_id() -> str:
    """Containers on one machine differ in host name and address, but share the kernel's boot id."""
    return _text(_BOOT_ID).strip() or socket.gethostname()


def _cgroup_memory() -> Iterator[tuple[Hashable, MemoryLimit]]:
    remedy = "Give the container, Slurm job or systemd unit more memory"
    for folders, hidden_parent in _cgroups("memory"):
        for folder in folders:
            if sizes := _memory_sizes(folder):
                source = f"the control group {folder}"
                yield _identity(folder), MemoryLimit(min(sizes), source, remedy)
        # Version 1 also reports the tightest limit among the groups that a container cannot see.
        top = folders[-1]
        inherited = re.search(r"hierarchical_memory_limit (\d+)", _text(top / "memory.stat"))
        if inherited and (size := int(inherited[1])) not in _memory_sizes(top):
            yield (hidden_parent, size), MemoryLimit(size, f"a control group above {top}", remedy)


def _memory_sizes(folder: Path) -> list[int]:
    return [size for name in _MEMORY_FILES for size in _numbers(folder / name)]


def _identity(folder: Path) -> Hashable:
    """Paths do not tell groups apart, as every container sees its own at the same one."""
    status = folder.stat()
    return status.st_dev, status.st_ino


def _cgroups(controller: str) -> Iterator[tuple[list[Path], str]]:
    """For each mounted tree, the folders from this process's group upward, and the name of the
    group above the last. A container has only its own part of the tree mounted.
    """
    groups = {}
    for line in _text(_PROC / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _text(_PROC / "mountinfo").splitlines():
        mount, _, details = line.partition(" - ")
        kind, options = details.split(" ")[0], details.split(" ")[-1].split(",")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options):
            top, folder = mount.split(" ")[3:5]
            below = PurePosixPath()
            with suppress(KeyError, ValueError):
                below = groups[kind].relative_to(top)
            yield [Path(folder, step) for step in (below, *below.parents)], os.path.dirname(top)


def _numbers(path: Path) -> list[int]:
    """Empty if the file is absent or says `max`."""
    with suppress(ValueError):
        return [int(word) for word in _text(path).split()]
    return []


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="surrogateescape")
    return ""
