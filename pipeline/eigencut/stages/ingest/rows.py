"""The last pass: sort and merge the entries of each range of rows into a stored piece."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eigencut.errors import InputError
from eigencut.kernels import assemble
from eigencut.kernels.csr import Csr, unit_weights
from eigencut.kernels.id_sets import IdSet
from eigencut.stages.ingest.buckets import Share
from eigencut.stages.ingest.numbering import NodeIds
from eigencut.store.graph import write_piece
from eigencut.store.transaction import Manifest, Transaction

_DIGIT_BITS = 11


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
    number: int
    top: int
    rows: int
    shares: Sequence[Share]  # in the order of their runs


class PieceReport(NamedTuple):
    manifest: Manifest
    entries: int
    negatives: int
    min_weight: float
    max_weight: float
    tallies: np.ndarray  # in which each pair counts under both of its ends
    beyond: int  # listed entries in the rows that are not shared


def build_pieces(
    pieces: Sequence[Piece], plan: Plan, transaction: Transaction
) -> list[PieceReport]:
    ids = plan.ids.in_buckets()
    return [_build(piece, ids, plan, transaction) for piece in pieces]


def _build(piece: Piece, ids: IdSet, plan: Plan, transaction: Transaction) -> PieceReport:
    tallies, listed = np.zeros(3, np.int64), sum(share.entries for share in piece.shares)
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
    manifest = write_piece(transaction, piece.number, matrix)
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
    keys, done = np.empty(sum(share.entries for share in piece.shares), np.int64), 0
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
    parts = [_merge(*window, 1, plan, tallies) for window in _windows(piece, ids, plan, tallies)]
    indices = np.concatenate([part.indices for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    return Csr(np.array([0, len(indices)], np.int64), indices, weights)


def _windows(
    piece: Piece, ids: IdSet, plan: Plan, tallies: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sorted keys of one row, with their repeats merged."""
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
        yield keys, weights


def _overflow(matrix: Csr, top: int, plan: Plan) -> InputError:
    at = int(np.argmin(np.isfinite(matrix.weights)))
    row = top + int(np.searchsorted(matrix.indptr, at, "right")) - 1
    first, second = plan.ids.at(row), plan.ids.at(int(matrix.indices[at]))
    return InputError(
        f"input.path: the weights between nodes {first} and {second} add "
        "up to more than a 64-bit float can hold. Scale the weights down, or merge them by `max` "
        "(input.repeats, input.directions)."
    )
