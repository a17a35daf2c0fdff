"""How runs that share a folder learn of each other without locks.

A run says what it holds in a small file, and renews that file while it lives.
"""

from __future__ import annotations

import os
import re
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

from eigencut.store.folders import Folder
from eigencut.store.records import parse_object, versioned

_NAME = re.compile(r"[0-9a-f]{32}\.lease")
# A renewal may fail this many times in a row before others take the run for dead.
_RENEWALS = 20


class Lease:
    """A claim on some names, which lapses `seconds` after its process last gave a sign of life."""

    def __init__(self, folder: Folder, seconds: float) -> None:
        self.name = f"{uuid.uuid4().hex}.lease"
        self.held: frozenset[str] = frozenset()
        self._folder = folder
        self._seconds = seconds
        self._lock = threading.Lock()
        self._ended = threading.Event()
        self._heart: threading.Thread | None = None

    def hold(self, name: str) -> None:
        with self._lock:
            self.held |= {name}
            self._write()
            if self._heart is None:
                self._heart = threading.Thread(target=self._beat, name="lease", daemon=True)
                self._heart.start()

    def release(self, name: str) -> None:
        with self._lock:
            self.held -= {name}
            with suppress(OSError):  # Holding too much harms nobody.
                self._write()

    def end(self) -> None:
        with self._lock:
            self._ended.set()
            if self._heart is not None:
                with suppress(OSError):  # It lapses by itself.
                    self._folder.remove(self.name)

    def _beat(self) -> None:
        while not self._ended.wait(self._seconds / _RENEWALS):
            with self._lock, suppress(OSError):
                if not self._ended.is_set():
                    self._write()

    def _write(self) -> None:
        now = time.time()
        data = versioned(
            machine=_machine(),
            pid=os.getpid(),
            renewed=now,
            expires=now + self._seconds,
            held=sorted(self.held),
        )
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
    if lease["machine"] != _machine():
        return bool(time.time() < lease["expires"])
    # Here the process itself can be asked: a killed run frees its entries at once, and a
    # suspended one keeps them.
    import psutil

    try:
        process = psutil.Process(lease["pid"])
        is_same = time.time() < lease["expires"] or process.create_time() <= lease["renewed"]
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return bool(time.time() < lease["expires"])


def _machine() -> str:
    """Names the space in which process ids have a meaning. Containers may share a host name."""
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()
