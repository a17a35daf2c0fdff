"""Turning listed edges into sorted, merged rows.

Each edge is filed under both of its ends as a key: the row, then the column, then one bit that is
set for the mirror image. Sorting keys brings together all that was said about one pair, and both
rows see it in the same order, so the merged matrix is exactly symmetric.

An empty `weights` means that every weight is 1.
"""

import numpy as np

from eigencut.kernels import simd
from eigencut.kernels.compiled import kernel, neighbours_value

SUM, MEAN, MAX = 0, 1, 2
# Slots of the tallies that `merge_sorted` adds to.
REPEATS, BOTH_DIRECTIONS, CANCELLED = 0, 1, 2


@kernel
def drop_and_count(
    source: np.ndarray, target: np.ndarray, weights: np.ndarray, degrees: np.ndarray
) -> tuple[int, int]:
    """Move edges that are neither loops nor zero to the front. Returns those, and the loops."""
    kept = loops = 0
    for i in range(len(source)):
        u, v = source[i], target[i]
        if u == v:
            loops += 1
        elif len(weights) == 0 or weights[i] != 0:
            source[kept], target[kept] = u, v
            if len(weights):
                weights[kept] = weights[i]
            degrees[u] += 1
            degrees[v] += 1
            kept += 1
    return kept, loops


@kernel
def scatter(
    source: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    places: np.ndarray,
    shift: int,
    cursors: np.ndarray,
    keys: np.ndarray,
    sorted_weights: np.ndarray,
) -> None:
    """File each edge under the pieces of both ends.

    `places[code]` is a piece in its upper 32 bits and a node in the lower.
    """
    for i in range(np.uint64(len(source))):
        u, v = neighbours_value(places, source, i), neighbours_value(places, target, i)
        at = cursors[u >> 32]
        cursors[u >> 32] = at + 1
        mirror = cursors[v >> 32]
        cursors[v >> 32] = mirror + 1
        row, column = u & 0xFFFFFFFF, v & 0xFFFFFFFF
        keys[at] = (row << shift) | (column << 1)
        keys[mirror] = (column << shift) | (row << 1) | 1
        if len(weights):
            sorted_weights[at] = sorted_weights[mirror] = weights[i]


@kernel
def radix_pass(
    keys: np.ndarray,
    weights: np.ndarray,
    shift: int,
    starts: np.ndarray,
    out_keys: np.ndarray,
    out_weights: np.ndarray,
) -> None:
    """A stable sort by one digit. `starts` is zeros, one for each value of the digit."""
    mask = len(starts) - 1
    for key in keys:
        starts[(key >> shift) & mask] += 1
    total = 0
    for digit in range(len(starts)):
        starts[digit], total = total, total + starts[digit]
    for i in range(len(keys)):
        digit = (keys[i] >> shift) & mask
        at = starts[digit]
        starts[digit] = at + 1
        # These are too many streams for the processor to foresee each one's next cache line.
        simd.prefetch(out_keys, at + 8, (0,))
        simd.prefetch(out_weights, at + 8, (0,))
        out_keys[at], out_weights[at] = keys[i], weights[i]


@kernel
def _fold(value: float, error: float, count: int, weight: float, rule: int) -> tuple[float, float]:
    """Add one repeat. Rounding errors are carried (Knuth's two-sum), so opposites cancel."""
    if count == 0:
        return weight, 0.0
    if rule == MAX:
        return max(value, weight), 0.0
    total = value + weight
    share = total - value
    return total, error + ((value - (total - share)) + (weight - share))


@kernel
def _settle(value: float, error: float, count: int, rule: int) -> float:
    return (value + error) / count if rule == MEAN else value + error


@kernel
def _join(first: float, second: float, rule: int) -> float:
    if rule == SUM or not (np.isfinite(first) and np.isfinite(second)):
        return first + second
    if rule == MAX:
        return max(first, second)
    mean = (first + second) / 2
    return mean if np.isfinite(mean) else first / 2 + second / 2


@kernel
def merge_sorted(
    keys: np.ndarray,
    weights: np.ndarray,
    shift: int,
    repeats: int,
    directions: int,
    lengths: np.ndarray,
    indices: np.ndarray,
    merged: np.ndarray,
    tallies: np.ndarray,
) -> int:
    """Merge repeats and then directions. Returns the entries made; an overflow is left in them."""
    columns = (1 << shift) - 1
    made = i = 0
    while i < len(keys):
        pair, first = keys[i] >> 1, i
        row, column = keys[i] >> shift, (keys[i] & columns) >> 1
        sides, weight = 0, 0.0
        while i < len(keys) and keys[i] >> 1 == pair:
            key, start = keys[i], i
            value, error = weights[i] if len(weights) else 1.0, 0.0
            i += 1
            while i < len(keys) and keys[i] == key:
                repeat = weights[i] if len(weights) else 1.0
                value, error = _fold(value, error, i - start, repeat, repeats)
                i += 1
            if i - start > 1:
                value = _settle(value, error, i - start, repeats)
            weight = _join(weight, value, directions) if sides else value
            sides += 1
        if i - first > 1:
            tallies[REPEATS] += i - first - sides
            tallies[BOTH_DIRECTIONS] += sides - 1
        if weight == 0:
            tallies[CANCELLED] += 1
            continue
        lengths[row] += 1
        indices[made] = column
        if len(merged):
            merged[made] = weight
        made += 1
    return made


@kernel
def fold_window(
    keys: np.ndarray, weights: np.ndarray, low: int, rule: int, sums: np.ndarray, counts: np.ndarray
) -> None:
    """Fold the repeats of the keys from `low` on into one slot each, without sorting."""
    for i in range(len(keys)):
        slot = keys[i] - low
        if 0 <= slot < len(counts):
            weight = weights[i] if len(weights) else 1.0
            sums[slot, 0], sums[slot, 1] = _fold(
                sums[slot, 0], sums[slot, 1], counts[slot], weight, rule
            )
            counts[slot] += 1


@kernel
def settle_window(sums: np.ndarray, counts: np.ndarray, rule: int, weights: np.ndarray) -> None:
    """The merged weight of each slot that `fold_window` filled, in order."""
    made = 0
    for slot in range(len(counts)):
        if counts[slot]:
            weights[made] = _settle(sums[slot, 0], sums[slot, 1], counts[slot], rule)
            made += 1
