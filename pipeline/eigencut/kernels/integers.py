"""Integer ids: reading them where that loses nothing of their spelling."""

import numpy as np

from eigencut.kernels.compiled import int64, kernel

_MINUS, _ZERO = ord("-"), ord("0")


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
