"""Letting a worker reuse the memory that its tasks free.

Dask's nanny tells glibc to give freed memory back at once, which also makes it map every array
afresh. A worker then spends a quarter of its time clearing pages.
"""

import ctypes
import os
import platform
import weakref

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as in malloc.h
# What the two grow to in a process that has set neither, and what they start from.
_GROWN = {_TRIM_THRESHOLD: 2**26, _MMAP_THRESHOLD: 2**25}
_INITIAL = 2**17
_VARIABLES = {_TRIM_THRESHOLD: "MALLOC_TRIM_THRESHOLD_", _MMAP_THRESHOLD: "MALLOC_MMAP_THRESHOLD_"}

_leases = weakref.WeakSet["Lease"]()


class Lease:
    """While one lives, the allocator behaves as it does without the nanny's setting."""

    def __init__(self) -> None:
        if platform.libc_ver()[0] == "glibc" and os.environ.keys() & _VARIABLES.values():
            _leases.add(self)
            _set(_GROWN)
            weakref.finalize(self, _restore)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return object, ()  # A copy elsewhere is no lease.


def _restore() -> None:
    if not list(_leases):
        given = {key: os.environ.get(name, "") for key, name in _VARIABLES.items()}
        _set({key: int(text) if text.isdecimal() else _INITIAL for key, text in given.items()})
        ctypes.CDLL(None).malloc_trim(0)


def _set(thresholds: dict[int, int]) -> None:
    for key, value in thresholds.items():
        ctypes.CDLL(None).mallopt(key, value)
