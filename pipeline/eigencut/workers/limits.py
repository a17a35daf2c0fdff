"""The memory and the cores that this process may use, and who says so.

Containers, Slurm and systemd set limits through Linux control groups. A limit may stand on the
process's own group or on any group above it.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import psutil

_PROC = Path("/proc/self")
# Past `memory.high` the kernel does not kill a process, but slows it to a crawl.
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")
# Of memory that is shared with the system's caches and with other programs.
USABLE_SHARE = 0.8


@dataclass(frozen=True)
class MemoryLimit:
    """Bytes for one process, and the words for a message that has to blame them."""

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
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *(math.ceil(quota) for quota in _cgroup_cores())])


def _cgroup_memory() -> Iterator[tuple[Any, MemoryLimit]]:
    remedy = "Give the container, Slurm job or systemd unit more memory"
    for folder in _cgroups("memory"):
        if sizes := [size for name in _MEMORY_FILES for size in _numbers(folder / name)]:
            # Not by its path: every container sees its own group at the same one.
            status = folder.stat()
            limit = MemoryLimit(min(sizes), f"the control group {folder}", remedy)
            yield (status.st_dev, status.st_ino), limit


def _cgroup_cores() -> Iterator[float]:
    """Every quota of CPU time that holds for this process, in cores."""
    for folder in _cgroups("cpu"):
        files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        match [number for name in files for number in _numbers(folder / name)]:
            case [quota, period] if quota > 0:
                yield quota / period


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, in versions 1 and 2."""
    groups = {}
    for line in _text(_PROC / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _text(_PROC / "mountinfo").splitlines():
        mount, _, details = line.partition(" - ")
        kind, options = details.split(" ")[0], details.split(" ")[-1].split(",")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options):
            # A container is shown only its own part of the tree.
            top, folder = mount.split(" ")[3:5]
            below = PurePosixPath()
            with suppress(KeyError, ValueError):
                below = groups[kind].relative_to(top)
            yield from (Path(folder, step) for step in (below, *below.parents))


def _numbers(path: Path) -> list[int]:
    """Empty if the file is absent or says `max`."""
    with suppress(ValueError):
        return [int(word) for word in _text(path).split()]
    return []


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="surrogateescape")
    return ""
