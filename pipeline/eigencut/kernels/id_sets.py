"""Sets of node numbers as bitmaps, which number their members without a table over all nodes."""

from typing import NamedTuple

import numpy as np

from eigencut.kernels import simd
from eigencut.kernels.compiled import inlined, int64, kernel

_ONE = np.uint64(1)


class IdSet(NamedTuple):
    bits: np.ndarray  # uint64
    before: np.ndarray  # the members that precede each word

    @classmethod
    def of_bits(cls, bits: np.ndarray) -> "IdSet":
        counts = np.bitwise_count(bits)
        return cls(bits, np.cumsum(counts, dtype=np.int32) - counts)

    @classmethod
    def of(cls, ids: np.ndarray, limit: int) -> "IdSet":
        """Of int32 ids below `limit`."""
        mark(ids, bits := no_bits(limit))
        return cls.of_bits(bits)

    def members(self) -> np.ndarray:
        return members(self.bits)

    def ranks(self, ids: np.ndarray) -> np.ndarray:
        """How many members lie below each of these ids."""
        return local_numbers(ids, *self, 0, 0)


def no_bits(*shape: int) -> np.ndarray:
    return np.zeros((*shape[:-1], shape[-1] // 64 + 1), np.uint64)


def members(bits: np.ndarray) -> np.ndarray:
    _members(bits, found := np.empty(np.bitwise_count(bits).sum(), np.int32))
    return found


@inlined
def add_member(bits: np.ndarray, j: int) -> None:
    bits[np.uint32(j >> 6)] |= _ONE << np.uint64(j & 63)


@inlined
def rank_of(bits: np.ndarray, before: np.ndarray, j: int) -> int:
    word = np.uint64(j >> 6)
    return before[word] + simd.count_bits(bits[word] & ((_ONE << np.uint64(j & 63)) - _ONE))


@kernel
def mark(ids: np.ndarray, bits: np.ndarray) -> None:
    for i in range(len(ids)):
        add_member(bits, ids[i])


@kernel
def mark_border(
    indptr: np.ndarray,
    indices: np.ndarray,
    first: int,
    bounds: np.ndarray,
    own: int,
    halo: np.ndarray,
    sent: np.ndarray,
) -> None:
    """Mark the columns outside block `own`, and for each block the rows that have one in it."""
    shift = 0
    while bounds[-1] >> shift > 4096:
        shift += 1
    owners, owner = np.empty(4097, np.int64), 0
    for place in range(4097):
        while owner + 2 < len(bounds) and bounds[owner + 1] <= place << shift:
            owner += 1
        owners[place] = owner
    for row in range(len(indptr) - 1):
        word, bit = (first + row) >> 6, _ONE << np.uint64((first + row) & 63)
        for p in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            j = int64(indices[p])
            owner = owners[j >> shift]
            while bounds[owner + 1] <= j:
                owner += 1
            is_foreign = np.uint64(owner != own)
            halo[np.uint64(j >> 6)] |= is_foreign << np.uint64(j & 63)
            sent[owner, word] |= bit * is_foreign


@kernel
def _members(bits: np.ndarray, out: np.ndarray) -> None:
    count = 0
    for word in range(len(bits)):
        left = bits[word]
        while left:
            rest = left & (left - _ONE)
            out[count], left = 64 * word + simd.count_bits((left ^ rest) - _ONE), rest
            count += 1


@kernel
def local_numbers(
    ids: np.ndarray, bits: np.ndarray, before: np.ndarray, start: int, rows: int
) -> np.ndarray:
    """The `rows` ids from `start` on count from 0, and the members of the set follow them."""
    out = np.empty(len(ids), np.int32)
    for i in range(len(ids)):
        j = int64(ids[i])
        rank = rank_of(bits, before, j)
        out[i] = j - start if np.uint64(j - start) < np.uint64(rows) else rows + rank
    return out
