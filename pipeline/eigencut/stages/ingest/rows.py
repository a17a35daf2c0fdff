"""The last pass: cut the buckets into ranges of rows, and sort and merge each into a stored piece.

Buckets too full for one task are first split, as in a radix sort.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eigencut.errors import InputError
from eigencut.kernels import assemble
from eigencut.kernels.csr import Csr, unit_weights
from eigencut.kernels.id_sets import IdSet
from eigencut.kernels.rows import offsets
from eigencut.stages.ingest.budget import MOST_BUCKET_BITS, Context, in_groups
from eigencut.stages.ingest.numbering import NodeIds
from eigencut.stages.ingest.runs import Buckets, Share
from eigencut.store.graph import write_piece
from eigencut.store.spill import SpillStore
from eigencut.store.transaction import Manifest, Transaction

_DIGIT_BITS = 11
_PIECES = 8  # in one task, at most


@dataclass(frozen=True)
class Plan:
    """What every task needs to know once the nodes are numbered."""

    ids: NodeIds
    capacity: int  # entries that a task may sort at once
    weighted: bool  # whether the input has weights
    repeats: int
    directions: int
    shared: int  # rows that both columns may name: see `Sides`

    @property
    def shift(self) -> int:
        """Bits of a key below its row."""
        return self.ids.count.bit_length() + 1

    @property
    def makes_weights(self) -> bool:
        return self.weighted or assemble.SUM in (self.repeats, self.directions)


class Piece(NamedTuple):
    """The rows whose ids are at least `low` and below `high`."""

    low: int
    high: int
    top: int  # the number of the first
    rows: int
    entries: int
    shares: Sequence[Share]  # in the order of their runs


class PieceReport(NamedTuple):
    manifest: Manifest
    entries: int
    negatives: int
    min_weight: float
    max_weight: float
    tallies: np.ndarray  # in which each pair counts under both of its ends
    beyond: int  # listed entries in the rows that are not shared


def write_pieces(bucketed: list[Buckets], plan: Plan, context: Context) -> list[PieceReport]:
    """The list of buckets is emptied, to free them."""
    pieces = list(enumerate(_fitting_pieces(bucketed, plan, context)))
    step = min(math.ceil(len(pieces) / (2 * context.budget.slots)), _PIECES)
    starts = range(0, len(pieces), step)
    calls = [partial(_build_all, pieces[i : i + step], plan, context.transaction) for i in starts]
    del bucketed[:], pieces
    return [report for own in context.run(calls, 0.65, 1, "sorting edges") for report in own]


def _fitting_pieces(bucketed: list[Buckets], plan: Plan, context: Context) -> list[Piece]:
    """In order. Buckets that are too full are split, until they fit or have one row."""
    done, waiting = list[Piece](), [(bucketed, 0, plan.ids.limit)]
    while waiting:
        bounds = [_common_bounds(*each) for each in waiting]
        (rows,) = context.run([partial(plan.ids.rows_before, np.concatenate(bounds))])
        full: list[Piece] = []
        for (runs, _, _), ids in zip(waiting, bounds, strict=True):
            for piece in _even_pieces(runs, ids, rows[: len(ids)], plan.capacity):
                fits = piece.entries + piece.rows <= plan.capacity or piece.rows == 1
                (done if fits else full).append(piece)
            rows = rows[len(ids) :]
        most = context.budget.run_bytes // 16
        finer = context.run([partial(_split, piece, most, context.spill) for piece in full])
        waiting = [(runs, piece.low, piece.high) for runs, piece in zip(finer, full, strict=True)]
    return sorted(done, key=lambda piece: piece.top)


def _common_bounds(runs: Sequence[Buckets], low: int, high: int) -> np.ndarray:
    """The ids at which all of these runs can be divided."""
    return np.append(np.arange(low, high, 1 << max(run.shift for run in runs)), high)


def _even_pieces(
    runs: Sequence[Buckets], bounds: np.ndarray, rows: np.ndarray, capacity: int
) -> Iterator[Piece]:
    """Of about equal size. `rows` precede each bound. Only one bucket can exceed the capacity."""
    entries = np.sum([run.entries_before(bounds) for run in runs], axis=0)
    sizes, cuts = entries + rows, [0]  # A row costs something even when it is empty.
    while left := int(sizes[-1] - sizes[cuts[-1]]):
        # A little more than an even share, since a cut falls short by part of a bucket.
        share = min(1.05 * left / math.ceil(left / capacity), capacity)
        start = int(sizes.searchsorted(sizes[cuts[-1]], "right")) - 1
        cuts.append(max(int(sizes.searchsorted(sizes[start] + share, "right")) - 1, start + 1))
    for first, last in pairwise(cuts):
        first = int(sizes.searchsorted(sizes[first], "right")) - 1
        ends = bounds[[first, last]]
        spans = ((run, run.entries_before(ends).tolist()) for run in runs)
        shares = [run.share(start, stop) for run, (start, stop) in spans if start < stop]
        figures = *ends, rows[first], rows[last] - rows[first], entries[last] - entries[first]
        low, high, top, count, listed = map(int, figures)
        yield Piece(low, high, top, count, listed, shares)


def _split(piece: Piece, most: int, spill: SpillStore) -> list[Buckets]:
    """Its rows in finer buckets, about `most` entries at a time."""
    low, runs = piece.low, []
    shift = max((piece.high - low - 1).bit_length() - MOST_BUCKET_BITS, 0)
    groups = list(in_groups(piece.shares, lambda share: share.entries, lambda _: most))
    for group in groups or [[]]:  # Rows without any entry can fill a piece too.
        loaded = [(np.empty(0, np.int64), unit_weights()), *(share.load() for share in group)]
        keys, weights = map(np.concatenate, zip(*loaded, strict=True))
        bucket = ((keys >> 32) - low >> shift).astype(np.uint16)
        order, cuts = np.argsort(bucket, kind="stable"), offsets(np.bincount(bucket))
        arrays = keys[order], weights[order[: len(weights)]]
        runs.append(Buckets.put(spill, low, shift, cuts, *arrays))
    return runs


def _build_all(
    pieces: Sequence[tuple[int, Piece]], plan: Plan, transaction: Transaction
) -> list[PieceReport]:
    ids = plan.ids.in_buckets()
    return [_build(number, piece, ids, plan, transaction) for number, piece in pieces]


def _build(
    number: int, piece: Piece, ids: IdSet, plan: Plan, transaction: Transaction
) -> PieceReport:
    tallies, listed = np.zeros(3, np.int64), piece.entries
    if listed <= plan.capacity:
        keys, weights = _sorted_entries(piece, ids, plan, transaction)
        beyond = listed - int(keys.searchsorted(plan.shared - piece.top << plan.shift))
        matrix = _merge(keys, weights, piece.rows, plan, tallies)
    else:
        matrix, beyond = _merge_hub(piece, ids, plan, tallies), listed * (piece.top >= plan.shared)
    sizes = np.abs(matrix.weights) if plan.makes_weights else np.ones(min(matrix.nnz, 1))
    low, high = float(sizes.min(initial=math.inf)), float(sizes.max(initial=0))
    if not math.isfinite(high):
        raise _overflow(matrix, piece.top, plan)
    negatives = int(np.count_nonzero(matrix.weights < 0))
    manifest = write_piece(transaction, number, matrix)
    return PieceReport(manifest, matrix.nnz, negatives, low, high, tallies, beyond)


def _sorted_entries(
    piece: Piece, ids: IdSet, plan: Plan, transaction: Transaction
) -> tuple[np.ndarray, np.ndarray]:
    """Keys with rows counted from the piece's top, ascending. Equal keys keep the input's order."""
    # A key with room for the number of its share can be sorted without its weight.
    common = [share.common_weight for share in piece.shares]
    share_bits = len(common).bit_length()
    is_packed = None not in common and piece.rows.bit_length() + plan.shift + share_bits < 64
    shares = [share._replace(common_weight=None) if is_packed else share for share in piece.shares]
    loaded = transaction.folder.each(Share.load, shares)
    keys, done = np.empty(piece.entries, np.int64), 0
    for number, (listed, _) in enumerate(loaded):
        own = keys[done : done + len(listed)]
        assemble.ranked_keys(listed, *ids, piece.top, plan.shift, own)
        if is_packed:
            own <<= share_bits
            own |= number
        done += len(listed)
    weights = np.concatenate([unit_weights(), *(weights for _, weights in loaded)])
    del loaded
    if not len(weights):
        keys.sort()
        if is_packed:
            weights = np.array(common, np.float64)[keys & (1 << share_bits) - 1]
            keys >>= share_bits
        return keys, weights
    return _radix_sorted(keys, weights)


def _radix_sorted(keys: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bits = max(int(keys.max()).bit_length(), 1)
    digit = math.ceil(bits / math.ceil(bits / _DIGIT_BITS))
    spare_keys, spare_weights = np.empty_like(keys), np.empty_like(weights)
    for shift in range(0, bits, digit):
        starts = np.zeros(2**digit, np.int64)
        assemble.radix_pass(keys, weights, shift, starts, spare_keys, spare_weights)
        keys, weights, spare_keys, spare_weights = spare_keys, spare_weights, keys, weights
    return keys, weights


def _merge(
    keys: np.ndarray, weights: np.ndarray, rows: int, plan: Plan, tallies: np.ndarray
) -> Csr:
    indptr, indices = np.zeros(rows + 1, np.int64), np.empty(len(keys), np.int32)
    merged = np.empty(len(keys) if plan.makes_weights else 0)
    rules = plan.repeats, plan.directions
    made = assemble.merge_sorted(
        keys, weights, plan.shift, *rules, indptr[1:], indices, merged, tallies
    )
    return Csr(np.cumsum(indptr), indices[:made], merged[:made])


def _merge_hub(piece: Piece, ids: IdSet, plan: Plan, tallies: np.ndarray) -> Csr:
    """A row with too many entries to sort: stream them once for each window of columns."""
    parts = []
    width = plan.capacity // 2 * 2  # Both directions of a pair fall into one window.
    for low in range(0, 2 * plan.ids.count, width):
        sums, counts = np.zeros((width, 2)), np.zeros(width, np.int64)
        for listed, weights in map(Share.load, piece.shares):
            assemble.ranked_keys(listed, *ids, piece.top, plan.shift, keys := np.empty_like(listed))
            assemble.fold_window(keys, weights, low, plan.repeats, sums, counts)
        keys = np.flatnonzero(counts) + low
        weights = np.empty(len(keys))
        assemble.settle_window(sums, counts, plan.repeats, weights)
        tallies[assemble.REPEATS] += counts.sum() - len(keys)
        parts.append(_merge(keys, weights, 1, plan, tallies))
    indices = np.concatenate([part.indices for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    return Csr(np.array([0, len(indices)], np.int64), indices, weights)


def _overflow(matrix: Csr, top: int, plan: Plan) -> InputError:
    at = int(np.argmin(np.isfinite(matrix.weights)))
    row = top + int(np.searchsorted(matrix.indptr, at, "right")) - 1
    first, second = plan.ids.at(row), plan.ids.at(int(matrix.indices[at]))
    return InputError(
        f"input.path: the weights between nodes {first} and {second} add "
        "up to more than a 64-bit float can hold. Scale the weights down, or merge them by `max` "
        "(input.repeats, input.directions)."
    )
