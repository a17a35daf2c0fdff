"""Label propagation, with any node numbers as the labels."""

import numpy as np

from eigencut.kernels.compiled import helper, int64, kernel, mix, neighbours_value, weight_at


@kernel
def propagate(
    indptr: np.ndarray,
    indices: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    out: np.ndarray,
) -> float:
    """Each row takes the label with most of its absolute weight. Returns the sum of the shares
    that their own labels had.

    A node votes for its own label too, as its closest neighbour would, or two such would swap their
    labels for ever. Ties go by one random order of all labels, so that neighbours decide alike.
    """
    slots = 16
    while slots < 2 * np.diff(indptr).max() + 2:
        slots *= 2
    keys, votes = np.full(slots, -1, np.int32), np.zeros(slots)
    used, agreement = np.empty(slots, np.uint32), 0.0
    for v in range(len(out)):
        begin, end, mask = np.uint64(indptr[v]), np.uint64(indptr[v + 1]), np.uint64(63)
        while mask < 4 * (end - begin):
            mask = np.uint64(2) * mask + np.uint64(1)
        mask, found, total, heaviest = min(mask, np.uint64(slots - 1)), 0, 0.0, 0.0
        for p in range(begin, end):
            label, weight = neighbours_value(labels, indices, p), abs(weight_at(weights, p))
            slot = (np.uint64(label) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) & mask
            while keys[slot] >= 0 and keys[slot] != label:
                slot = (slot + np.uint64(1)) & mask
            used[found] = slot
            found += keys[slot] < 0
            keys[slot] = label
            votes[slot] += weight
            total, heaviest = total + weight, max(heaviest, weight)
        own = labels[v]
        best, top = own, heaviest * _luck(own)
        for slot in used[:found]:
            label, vote = keys[slot], votes[slot]
            agreement += (label == own) * vote / total
            vote = (vote + heaviest * (label == own)) * _luck(label)
            if vote > top:
                best, top = label, vote
            keys[slot], votes[slot] = -1, 0.0
        out[v] = best
    return agreement


@helper
def _luck(label: int) -> float:
    return 1 + int64(mix(np.uint64(label) + np.uint64(1)) >> np.uint64(40)) * 2.0**-27
