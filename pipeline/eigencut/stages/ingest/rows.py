"""The second and third passes: deal each run's edges to pieces, then sort and merge each piece."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eigencut.errors import InputError
from eigencut.kernels import assemble
from eigencut.kernels.csr import Csr, unit_weights
from eigencut.stages.ingest.numbering import Numbering
from eigencut.stages.ingest.runs import Run
from eigencut.store.draft import Draft, Receipt
from eigencut.store.graph import write_piece
from eigencut.store.shelf import Held, Parcel, Shelf

TOPIC = "shares"
_DIGIT_BITS = 11


@dataclass(frozen=True)
class Plan:
    """What every task needs to know once the nodes are numbered."""

    numbering: Numbering
    bounds: np.ndarray  # the first row of each piece, and the number of nodes
    capacity: int  # entries that a task may sort at once
    weighted: bool  # whether the input has weights
    repeats: int
    directions: int

    @property
    def shift(self) -> int:
        """Bits of a key below its row."""
        return int(self.bounds[-1]).bit_length() + 1

    @property
    def makes_weights(self) -> bool:
        return self.weighted or assemble.SUM in (self.repeats, self.directions)


class Share(NamedTuple):
    """The entries that one run has for one piece, in the input's order."""

    entries: int
    keys: Parcel
    weights: Parcel


class PieceReport(NamedTuple):
    receipt: Receipt
    entries: int
    negatives: int
    min_weight: float
    max_weight: float
    tallies: np.ndarray  # in which each pair counts under both of its ends


def cut_rows(degrees: np.ndarray, capacity: int) -> np.ndarray:
    """Bounds of pieces of about equal size. Only a single row can exceed the capacity."""
    ends = degrees + 1  # A row costs something even when it is empty.
    np.cumsum(ends, out=ends)
    bounds, done = [0], 0
    while left := int(ends[-1]) - done:
        share = math.ceil(left / math.ceil(left / capacity))
        bounds.append(max(int(np.searchsorted(ends, done + share, "right")), bounds[-1] + 1))
        done = int(ends[bounds[-1] - 1])
    return np.array(bounds)


def deal_run(run: Run, plan: Plan, shelf: Shelf) -> list[Share]:
    """The run's share of each piece."""
    numbers = plan.numbering.rows_of(run)
    pieces = np.searchsorted(plan.bounds[1:].astype(np.int32), numbers, "right")
    sizes = np.bincount(pieces, run.degrees.load(), len(plan.bounds) - 1).astype(np.int64)
    places = pieces << 32 | numbers
    del numbers, pieces
    cuts = np.r_[0, np.cumsum(sizes)]
    keys, weights = np.empty(cuts[-1], np.int64), np.empty(cuts[-1] if plan.weighted else 0)
    edges = run.source.load(), run.target.load(), run.weights.load()
    assemble.scatter(*edges, places, plan.shift, cuts.copy(), keys, weights)
    key_parcels = shelf.put_slices(TOPIC, keys, cuts.tolist())
    weight_parcels: list[Parcel] = [Held(unit_weights())] * len(sizes)
    if plan.weighted:
        weight_parcels = shelf.put_slices(TOPIC, weights, cuts.tolist())
    return list(map(Share, sizes.tolist(), key_parcels, weight_parcels))


def build_piece(index: int, shares: Sequence[Share], plan: Plan, draft: Draft) -> PieceReport:
    """Merge the shares of one piece, which come in the order of their runs, and store it."""
    top, bottom = (int(row) for row in plan.bounds[index : index + 2])
    tallies = np.zeros(3, np.int64)
    if sum(share.entries for share in shares) <= plan.capacity:
        matrix = _merge(*_sorted_entries(shares, top, plan, draft), bottom - top, plan, tallies)
    else:
        matrix = _merge_hub(shares, top, plan, tallies)
    sizes = np.abs(matrix.weights) if plan.makes_weights else np.ones(min(matrix.nnz, 1))
    low, high = float(sizes.min(initial=math.inf)), float(sizes.max(initial=0))
    if not math.isfinite(high):
        raise _overflow(matrix, top, plan)
    negatives = int(np.count_nonzero(matrix.weights < 0))
    return PieceReport(write_piece(draft, index, matrix), matrix.nnz, negatives, low, high, tallies)


def _sorted_entries(
    shares: Sequence[Share], top: int, plan: Plan, draft: Draft
) -> tuple[np.ndarray, np.ndarray]:
    """Keys with rows counted from `top`, ascending. Equal keys keep the input's order."""
    loaded = draft.folder.each(lambda share: (share.keys.load(), share.weights.load()), shares)
    keys = np.concatenate([np.empty(0, np.int64), *(keys for keys, _ in loaded)])
    weights = np.concatenate([unit_weights(), *(weights for _, weights in loaded)])
    del loaded
    keys -= top << plan.shift
    if not len(weights):
        keys.sort()
        return keys, weights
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


def _merge_hub(shares: Sequence[Share], row: int, plan: Plan, tallies: np.ndarray) -> Csr:
    """A row with too many entries to sort: stream them once for each window of columns."""
    parts = [_merge(*window, 1, plan, tallies) for window in _windows(shares, row, plan, tallies)]
    indices = np.concatenate([part.indices for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    return Csr(np.array([0, len(indices)], np.int64), indices, weights)


def _windows(
    shares: Sequence[Share], row: int, plan: Plan, tallies: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sorted keys of one row, with their repeats merged."""
    width = plan.capacity // 2 * 2  # Both directions of a pair fall into one window.
    for low in range(0, 2 * int(plan.bounds[-1]), width):
        sums, counts = np.zeros((width, 2)), np.zeros(width, np.int64)
        first = (row << plan.shift) + low
        for share in shares:
            keys, weights = share.keys.load(), share.weights.load()
            assemble.fold_window(keys, weights, first, plan.repeats, sums, counts)
        keys = np.flatnonzero(counts) + low
        weights = np.empty(len(keys))
        assemble.settle_window(sums, counts, plan.repeats, weights)
        tallies[assemble.REPEATS] += counts.sum() - len(keys)
        yield keys, weights


def _overflow(matrix: Csr, top: int, plan: Plan) -> InputError:
    at = int(np.argmin(np.isfinite(matrix.weights)))
    row = top + int(np.searchsorted(matrix.indptr, at, "right")) - 1
    ids = plan.numbering.ids.load()
    return InputError(
        f"input.path: the weights between nodes {ids[row]} and {ids[int(matrix.indices[at])]} add "
        "up to more than a 64-bit float can hold. Scale the weights down, or merge them by `max` "
        "(input.repeats, input.directions)."
    )
