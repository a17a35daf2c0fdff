"""How runs that share a folder learn of each other without locks.

A run says what it holds in a small file, and renews that file while it lives.
"""

import os
import random
import re
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from eigencut.store.folders import Folder, LocalFolder
from eigencut.store.records import parse_object, versioned

_NAME = re.compile(r"[0-9a-f]{32}\.lease")
# A renewal may fail this many times in a row before others take the run for dead.
_RENEWALS = 20

LEASES = ".eigencut-leases"
# How long a run that was killed on another machine holds up the next one.
_LEASE_SECONDS = 60
_SHARED = ("nfs", "cifs", "smb", "fuse", "ceph", "lustre", "gpfs", "beegfs", "9p")


class Lease:
    """A claim on some names, which lapses `seconds` after its process last renewed it."""

    def __init__(self, folder: Folder, seconds: float) -> None:
        self.name = f"{uuid.uuid4().hex}.lease"
        self.held: frozenset[str] = frozenset()
        self._folder = folder
        self._seconds = seconds
        self._lock = threading.Lock()
        self._ended = threading.Event()
        self._renewer: threading.Thread | None = None

    def hold(self, name: str) -> None:
        with self._lock:
            self.held |= {name}
            self._write()
            if self._renewer is None:
                self._renewer = threading.Thread(target=self._renew, name="lease", daemon=True)
                self._renewer.start()

    def release(self, name: str) -> None:
        with self._lock:
            self.held -= {name}
            with suppress(OSError):  # Holding too much harms nobody.
                self._write()

    def end(self) -> None:
        with self._lock:
            self._ended.set()
            if self._renewer is not None:
                with suppress(OSError):  # It lapses by itself.
                    self._folder.remove(self.name)

    def _renew(self) -> None:
        while not self._ended.wait(self._seconds / _RENEWALS):
            with self._lock, suppress(OSError):
                if not self._ended.is_set():
                    self._write()

    def _write(self) -> None:
        now = time.time()
        owner = {"machine": _machine(), "pid": os.getpid()}
        data = versioned(**owner, renewed=now, expires=now + self._seconds, held=sorted(self.held))
        self._folder.make()
        self._folder.write(self.name, [data])


def held_names(folder: Folder, but: Lease | None = None, tidy: bool = False) -> set[str]:
    """All that live runs hold. With `tidy`, the leases of dead runs are removed."""
    held: set[str] = set()
    for name in folder.names():
        if not _NAME.fullmatch(name) or (but and name == but.name):
            continue
        lease = parse_object(folder.read(name))
        if _is_live(lease):
            held.update(lease["held"])
        elif tidy:
            folder.remove(name)
    return held


def _is_live(lease: dict[str, Any]) -> bool:
    if not {"machine", "pid", "renewed", "expires", "held"} <= lease.keys():
        return False
    is_fresh = bool(time.time() < lease["expires"])
    if lease["machine"] != _machine():
        return is_fresh
    # Here the process itself can be asked: a killed run frees its entries at once, and a
    # suspended one keeps them.
    import psutil

    try:
        process = psutil.Process(lease["pid"])
        is_same = is_fresh or process.create_time() <= lease["renewed"]
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return is_fresh


def _machine() -> str:
    """Names the space in which process ids have a meaning. Containers may share a host name."""
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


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
    disks = psutil.disk_partitions(True)
    kinds = {os.path.join(disk.mountpoint, ""): disk.fstype for disk in disks}
    mount = max(filter(inside.startswith, kinds), key=len, default="")
    return kinds.get(mount, "").startswith(_SHARED)


def _wait_for_turn(leases: Folder) -> Lease:
    """Take a lease. If another run has one too, give it up and retry after a random pause."""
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
