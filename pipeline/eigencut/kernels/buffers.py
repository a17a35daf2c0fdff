"""Reusing the memory of large matrices.

The allocator gives a large block back to the system at once, which must then map and clear fresh
pages for the next. For a solver that makes and drops such blocks by the hundred, that is a quarter
of its time.
"""

import weakref
from threading import Lock

import numpy as np

# Smaller blocks cost less to map afresh than to look for.
_SMALLEST = 2**21
# Idle buffers may raise the memory to this multiple of the most that was ever in use.
_HEADROOM = 1.1


class _Pool:
    def __init__(self, limit: float) -> None:
        self._limit, self._peak, self._lock = limit, 0, Lock()
        # Each buffer with the array that was lent on it, the least recently lent first.
        self._loans: list[tuple[np.ndarray, weakref.ref[np.ndarray]]] = []

    def lend(self, size: int) -> np.ndarray:
        with self._lock:
            buffer = self._idle_buffer(size)
            # Views of this array refer to it, and not to the buffer, so it lives as long as any.
            lent = np.frombuffer(buffer.data, np.uint8, size)
            self._loans.append((buffer, weakref.ref(lent)))
            return lent

    def _idle_buffer(self, size: int) -> np.ndarray:
        idle = [i for i, (_, lent) in enumerate(self._loans) if lent() is None]
        sizes = [buffer.size for buffer, _ in self._loans]
        if fitting := [i for i in reversed(idle) if size <= sizes[i] <= 2 * size]:
            return self._loans.pop(min(fitting, key=sizes.__getitem__))[0]
        total, dropped = sum(sizes) + size, set()
        self._peak = max(self._peak, total - sum(sizes[i] for i in idle))
        for i in idle:
            if total > min(self._limit, _HEADROOM * self._peak):
                total -= sizes[i]
                dropped.add(i)
        self._loans = [loan for i, loan in enumerate(self._loans) if i not in dropped]
        return np.empty(size, np.uint8)


_pools = weakref.WeakSet[_Pool]()


class Lease:
    """While it lives, this process keeps freed buffers if all stay under `limit` bytes."""

    def __init__(self, limit: float) -> None:
        self._pool = _Pool(limit)
        _pools.add(self._pool)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return object, ()  # A copy on another worker must have no effect, and no buffers.


def empty_bytes(size: int) -> np.ndarray:
    for pool in list(_pools)[:1] if size >= _SMALLEST else ():
        return pool.lend(size)
    return np.empty(size, np.uint8)
