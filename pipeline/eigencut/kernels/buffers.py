"""Reusing the memory of large matrices.

The allocator gives a large block back to the system at once, which must then map and clear fresh
pages for the next. For a solver that makes and drops such blocks by the hundred, that is a quarter
of its time.
"""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

import numpy as np

# The allocator reuses smaller blocks by itself.
_SMALLEST = 2**24
# Idle buffers may raise the memory to this multiple of the most that was ever in use.
_HEADROOM = 1.5


class _Pool:
    def __init__(self, limit: float) -> None:
        self._limit, self._peak, self._lock = limit, 0, Lock()
        # Each buffer with the array that was lent on it, the least recently lent first.
        self._loans: list[tuple[np.ndarray, weakref.ref[np.ndarray]]] = []

    def lend(self, size: int) -> np.ndarray:
        with self._lock:
            buffer = self._idle_buffer(size)
            # Views of this array refer to it, and not to the buffer, so it lives as long as any.
            lent = np.frombuffer(buffer.data, np.uint8)
            self._loans.append((buffer, weakref.ref(lent)))
            return lent

    def _idle_buffer(self, size: int) -> np.ndarray:
        idle = [i for i, (_, lent) in enumerate(self._loans) if lent() is None]
        sizes = [buffer.size for buffer, _ in self._loans]
        if fitting := [i for i in idle if sizes[i] == size]:
            return self._loans.pop(fitting[-1])[0]
        total, dropped = sum(sizes) + size, set()
        self._peak = max(self._peak, total - sum(sizes[i] for i in idle))
        for i in idle:
            if total > min(self._limit, _HEADROOM * self._peak):
                total -= sizes[i]
                dropped.add(i)
        self._loans = [loan for i, loan in enumerate(self._loans) if i not in dropped]
        return np.empty(size, np.uint8)


_pools: list[_Pool] = []


@contextmanager
def reusing(limit: float) -> Iterator[None]:
    """Within, this process keeps freed buffers while all together stay under `limit` bytes."""
    _pools.append(pool := _Pool(limit))
    try:
        yield
    finally:
        _pools.remove(pool)


def empty_bytes(size: int) -> np.ndarray:
    for pool in _pools[-1:] if size >= _SMALLEST else ():
        return pool.lend(size)
    return np.empty(size, np.uint8)
