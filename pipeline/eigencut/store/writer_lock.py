"""Lets runs that publish to one folder take turns."""

from __future__ import annotations

import os
import random
import time
from collections.abc import Iterator
from contextlib import contextmanager

from eigencut.store.folders import Folder, LocalFolder
from eigencut.store.leases import Lease, held_names

LEASES = ".eigencut-leases"
# How long a run that was killed on another machine holds up the next one.
_LEASE_SECONDS = 60
_SHARED = ("nfs", "cifs", "smb", "fuse", "ceph", "lustre", "gpfs", "beegfs", "9p")


@contextmanager
def sole_writer(folder: Folder) -> Iterator[bool]:
    """Wait until no other run writes to the folder. Yields whether the kernel guarantees it."""
    descriptor = _lock(folder) if isinstance(folder, LocalFolder) else None
    if descriptor is not None:
        try:
            yield True
        finally:
            os.close(descriptor)
        return
    lease = _wait_for_turn(folder / LEASES)
    try:
        yield False
    finally:
        lease.end()


def _lock(folder: LocalFolder) -> int | None:
    """Lock the folder itself, which leaves no file behind. None where that is not supported."""
    folder.make()
    if os.name != "posix" or _is_shared(folder.url):
        return None
    import fcntl

    while True:
        descriptor = os.open(folder.url, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError:
            os.close(descriptor)
            return None
        # The run before us may have swapped the folder for a new one.
        if os.path.samestat(os.fstat(descriptor), os.stat(folder.url)):
            return descriptor
        os.close(descriptor)


def _is_shared(path: str) -> bool:
    """Whether other machines may mount the folder. A lock on it would not stop them."""
    import psutil

    inside = os.path.join(os.path.realpath(path), "")
    kinds = {
        os.path.join(disk.mountpoint, ""): disk.fstype for disk in psutil.disk_partitions(True)
    }
    mount = max(filter(inside.startswith, kinds), key=len, default="")
    return kinds.get(mount, "").startswith(_SHARED)


def _wait_for_turn(leases: Folder) -> Lease:
    """Raise a hand, and lower it again for a random while if another is up."""
    while True:
        if not held_names(leases, tidy=True):
            lease = Lease(leases, _LEASE_SECONDS)
            is_alone = False
            try:
                lease.hold("output")
                is_alone = not held_names(leases, but=lease)
            finally:
                if not is_alone:
                    lease.end()
            if is_alone:
                return lease
        time.sleep(random.SystemRandom().uniform(0.05, 0.5))
