"""A binary heap of nodes in two arrays, with the largest key first. The caller keeps its length."""

import numpy as np

from eigencut.kernels.compiled import helper


@helper
def push(keys: np.ndarray, nodes: np.ndarray, length: int, key: float, node: int) -> int:
    """Returns the new length. A full heap drops its last leaf."""
    length = min(length, len(keys) - 1)
    place = length
    while place and keys[np.uint64((place - 1) >> 1)] <= key:
        parent = np.uint64((place - 1) >> 1)
        keys[np.uint64(place)], nodes[np.uint64(place)] = keys[parent], nodes[parent]
        place = (place - 1) >> 1
    keys[np.uint64(place)], nodes[np.uint64(place)] = key, node
    return length + 1


@helper
def drop_first(keys: np.ndarray, nodes: np.ndarray, length: int) -> int:
    """Returns the new length."""
    length -= 1
    key, node, place, child = keys[length], nodes[length], 0, 1
    while child < length:
        child += keys[np.uint64(child + 1)] > keys[np.uint64(child)]
        if keys[np.uint64(child)] <= key:
            break
        keys[np.uint64(place)] = keys[np.uint64(child)]
        nodes[np.uint64(place)] = nodes[np.uint64(child)]
        place, child = child, 2 * child + 1
    keys[place], nodes[place] = key, node
    return length
