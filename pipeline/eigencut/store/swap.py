"""Swapping a whole output folder in one step, where Linux and the folder allow it."""

from __future__ import annotations

import ctypes
import glob
import os
import shutil
import sys
from collections.abc import Set
from contextlib import suppress

from eigencut.store.folders import LocalFolder

_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def swap_folder(folder: LocalFolder, staged: str, replaced: Set[str]) -> bool:
    """Make the subfolder `staged` the folder itself, if that holds only names in `replaced`.

    Returns False, with nothing changed, where it cannot be done.
    """
    path = os.path.realpath(folder.url)
    if sys.platform != "linux" or not set(folder.names()) <= replaced or _is_pinned(path):
        return False
    import fcntl

    source, twin = folder.locate(staged), _twin(path)
    # Locked like the folder that it replaces, so the next run waits until we have tidied up.
    descriptor = os.open(source, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        try:
            status = os.stat(path)
            os.chown(source, status.st_uid, status.st_gid)
            shutil.copystat(path, source)
            os.utime(source)
            os.rename(source, twin)
        except OSError:
            return False
        if not _swap(twin, path):
            os.rename(twin, source)
            return False
        with suppress(OSError):  # The result is out; the next run tries again.
            _dissolve(twin, path, replaced)
        return True
    finally:
        os.close(descriptor)


def _dissolve(twin: str, path: str, replaced: Set[str]) -> None:
    """Remove the folder that was swapped out, but save what somebody put there just before."""
    for name in os.listdir(twin):
        if name not in replaced and not os.path.lexists(os.path.join(path, name)):
            os.rename(os.path.join(twin, name), os.path.join(path, name))
    shutil.rmtree(twin)


def remove_swapped(folder: LocalFolder) -> None:
    """Remove the half of a swap that a killed run left beside the folder."""
    shutil.rmtree(_twin(os.path.realpath(folder.url)), ignore_errors=True)


def _twin(path: str) -> str:
    parent, name = os.path.split(path)
    return os.path.join(parent, f".{name}.eigencut-exchange")


def _is_pinned(path: str) -> bool:
    """Whether the folder is a mount point, or where some process, such as a shell, stands."""
    for link in glob.glob("/proc/[0-9]*/cwd"):
        with suppress(OSError):
            if os.readlink(link) == path:
                return True
    return os.path.ismount(path)


def _swap(first: str, second: str) -> bool:
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    arguments = (_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE)
    return rename is not None and rename(*arguments) == 0
