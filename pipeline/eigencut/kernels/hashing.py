"""Node ids: parsing integers, and numbering distinct keys through a hash table."""

import numpy as np

from eigencut.kernels import simd
from eigencut.kernels.compiled import int64, kernel, mix

# A table of a million ids lies outside the cache. Prefetching each slot this many keys ahead makes
# these loops several times quicker than Arrow's.
_AHEAD = 32

_MINUS, _ZERO = ord("-"), ord("0")


@kernel
def number_keys(
    keys: np.ndarray, start: int, table: np.ndarray, count: int, codes: np.ndarray
) -> tuple[int, int]:
    """Give keys from `start` on their numbers, by first appearance, until the table is too full.

    A row of the table is a key and its number plus one, or zeros. Their count is a power of two.
    Returns where it stopped, and the new `count` of distinct keys.
    """
    mask = np.uint64(len(table) - 1)
    for i in range(start, len(keys)):
        coming = mix(np.uint64(keys[min(i + _AHEAD, len(keys) - 1)])) & mask
        simd.prefetch(table, 2 * int64(coming), (0,))
        slot = mix(np.uint64(keys[i])) & mask
        while table[slot, 1] and table[slot, 0] != keys[i]:
            slot = (slot + np.uint64(1)) & mask
        if not table[slot, 1]:
            if 3 * count >= 2 * len(table):
                return i, count
            count += 1
            table[slot, 0], table[slot, 1] = keys[i], count
        codes[i] = table[slot, 1] - 1
    return len(keys), count


@kernel
def hash_texts(offsets: np.ndarray, text: np.ndarray, seed: int, keys: np.ndarray) -> None:
    one = np.uint64(1)
    for i in range(len(keys)):
        # Each word starts as 1, so that a leading zero byte changes the hash.
        key, word = mix(np.uint64(seed) + one), one
        for p in range(np.uint64(offsets[i]), np.uint64(offsets[i + 1])):
            word = (word << np.uint64(8)) | text[p]
            if word >> np.uint64(56):
                key, word = mix(key ^ word), one
        keys[i] = key ^ word


@kernel
def texts_match(
    offsets: np.ndarray,
    text: np.ndarray,
    codes: np.ndarray,
    known_offsets: np.ndarray,
    known_text: np.ndarray,
) -> bool:
    """Whether each text equals the known one that its code names."""
    last, differences = len(codes) - 1, 0
    for i in range(len(codes)):
        simd.prefetch(known_offsets, codes[min(i + 2 * _AHEAD, last)], (0,))
        simd.prefetch(known_text, known_offsets[codes[min(i + _AHEAD, last)]], (0,))
        own, known = offsets[i], known_offsets[codes[i]]
        if offsets[i + 1] - own != known_offsets[codes[i] + 1] - known:
            return False
        for p in range(offsets[i + 1] - own):
            differences |= text[np.uint64(own + p)] ^ known_text[np.uint64(known + p)]
    return differences == 0


@kernel
def search_texts(
    offsets: np.ndarray,
    text: np.ndarray,
    known_offsets: np.ndarray,
    known_text: np.ndarray,
    found: np.ndarray,
) -> None:
    """How many of the known texts, which ascend by their bytes, are not above each text."""
    for i in range(len(found)):
        low, high, end = 0, len(known_offsets) - 1, offsets[i + 1]
        while low < high:
            middle = (low + high) // 2
            p, q, known_end = offsets[i], known_offsets[middle], known_offsets[middle + 1]
            while p < end and q < known_end and text[p] == known_text[q]:
                p, q = p + 1, q + 1
            if q == known_end or (p < end and text[p] > known_text[q]):
                low = middle + 1
            else:
                high = middle
        found[i] = low


@kernel
def parse_canonical(offsets: np.ndarray, text: np.ndarray, values: np.ndarray) -> bool:
    """Fill `values`, or return False at a text that is not an int64 as Python prints it."""
    for i in range(len(values)):
        start, stop = np.uint64(offsets[i]), np.uint64(offsets[i + 1])
        negative = start < stop and text[start] == _MINUS
        start += np.uint64(negative)
        digits, size = stop - start, np.uint64(0)
        if digits == 0 or digits > 19 or (text[start] == _ZERO and (digits > 1 or negative)):
            return False
        while start < stop:
            digit = np.uint8(text[start] - _ZERO)
            if digit > 9:
                return False
            size = size * np.uint64(10) + digit
            start += np.uint64(1)
        if size > np.uint64(2**63 - 1) + np.uint64(negative):
            return False
        values[i] = -int64(size) if negative else int64(size)
    return True
