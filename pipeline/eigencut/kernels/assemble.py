"""Turning listed edges into sorted, merged rows.

Each edge is listed under both of its ends as a key: the row, then the column, then one bit that is
set for the mirror image. Sorting keys brings together all the entries of one pair, and both
rows see it in the same order, so the merged matrix is exactly symmetric.

An empty `weights` means that every weight is 1.
"""

import numpy as np

from eigencut.kernels import simd
from eigencut.kernels.compiled import helper, kernel
from eigencut.kernels.id_sets import add_member, rank_of

SUM, MEAN, MAX = 0, 1, 2
# Slots of the tallies that `merge_sorted` adds to.
REPEATS, BOTH_DIRECTIONS, CANCELLED = 0, 1, 2


@kernel
def count_entries(
    source: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    shift: int,
    counts: np.ndarray,
    seen: np.ndarray,
) -> None:
    """Count each edge in the buckets of both ends, but for loops and zeros. All ends are `seen`."""
    for i in range(len(source)):
        u, v = source[i], target[i]
        add_member(seen, u)
        add_member(seen, v)
        is_kept = u != v and (len(weights) == 0 or weights[i] != 0)
        counts[np.uint64(u >> shift)] += is_kept
        counts[np.uint64(v >> shift)] += is_kept


@kernel
def scatter(
    source: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    shift: int,
    cursors: np.ndarray,
    keys: np.ndarray,
    sorted_weights: np.ndarray,
) -> None:
    """Put those edges in their buckets, with the row in the upper half of each key."""
    for i in range(len(source)):
        u, v = source[i], target[i]
        if u == v or (len(weights) > 0 and weights[i] == 0):
            continue
        for row, rest in ((u, v << 1), (v, u << 1 | 1)):
            bucket = np.uint64(row >> shift)
            at = cursors[bucket]
            cursors[bucket] = at + 1
            simd.prefetch(keys, at + 8, (0,))
            keys[np.uint64(at)] = row << 32 | rest
            if len(weights):
                sorted_weights[np.uint64(at)] = weights[i]


@kernel
def ranked_keys(
    keys: np.ndarray, bits: np.ndarray, before: np.ndarray, top: int, shift: int, out: np.ndarray
) -> None:
    """With ranks for ids, rows counted from `top`, and `shift` bits below the row."""
    for i in range(len(keys)):
        key = keys[i]
        row, column = rank_of(bits, before, key >> 32), rank_of(bits, before, key >> 1 & 2**31 - 1)
        out[i] = (row - top) << shift | column << 1 | key & 1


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
        # These are too many streams for the hardware to prefetch.
        simd.prefetch(out_keys, at + 8, (0,))
        simd.prefetch(out_weights, at + 8, (0,))
        out_keys[at], out_weights[at] = keys[i], weights[i]


@helper
def _fold(value: float, error: float, count: int, weight: float, rule: int) -> tuple[float, float]:
    """Add one repeat. Rounding errors are carried (Knuth's two-sum), so opposites cancel."""
    if count == 0:
        return weight, 0.0
    if rule == MAX:
        return max(value, weight), 0.0
    total = value + weight
    share = total - value
    return total, error + ((value - (total - share)) + (weight - share))


@helper
def _folded(value: float, error: float, count: int, rule: int) -> float:
    return (value + error) / count if rule == MEAN else value + error


@helper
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
                value = _folded(value, error, i - start, repeats)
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
            weights[made] = _folded(sums[slot, 0], sums[slot, 1], counts[slot], rule)
            made += 1
