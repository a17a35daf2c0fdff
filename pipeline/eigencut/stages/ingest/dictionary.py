"""Columns of ids as a dictionary of the distinct ones, and a code for each that is listed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from eigencut.arrow import from_numpy, text_buffers
from eigencut.kernels import hashing
from eigencut.readers.edges import Ids
from eigencut.stages.ingest.ids import as_text

if TYPE_CHECKING:
    import pyarrow as pa


def encode(columns: Sequence[Ids]) -> tuple[Ids, np.ndarray]:
    """The distinct ids by first appearance, and the place among them of each one listed."""
    if all(isinstance(ids, np.ndarray) for ids in columns):
        return _encode_by_hashing(columns, sum(map(len, columns)))
    return _encode_text([as_text(ids) for ids in columns])


def _encode_text(columns: Sequence[pa.Array]) -> tuple[pa.Array, np.ndarray]:
    cuts = np.cumsum([0, *map(len, columns)])
    # Two ids that share a hash are found out by the comparison, and parted by another seed.
    for seed in count():
        _, codes = _encode_by_hashing((_hashes(column, seed) for column in columns), cuts[-1])
        shares = np.split(codes, cuts[1:-1])
        ids = _first_appearances(columns, shares)
        known = text_buffers(ids)
        pairs = zip(columns, shares, strict=True)
        if all(hashing.texts_match(*text_buffers(column), own, *known) for column, own in pairs):
            break
    return ids, codes


def _hashes(column: pa.Array, seed: int) -> np.ndarray:
    keys = np.empty(len(column), np.int64)
    hashing.hash_texts(*text_buffers(column), seed, keys)
    return keys


def _first_appearances(columns: Sequence[pa.Array], shares: list[np.ndarray]) -> pa.Array:
    import pyarrow as pa

    parts, highest = [], -1
    for column, codes in zip(columns, shares, strict=True):
        running = np.maximum.accumulate(np.concatenate([[highest], codes], dtype=np.int32))
        parts.append(column.take(from_numpy(np.flatnonzero(running[1:] > running[:-1]))))
        highest = running[-1]
    return pa.concat_arrays(parts)


def _encode_by_hashing(columns: Iterable[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys by first appearance, and the codes."""
    table, known = np.zeros((2**10, 2), np.int64), 0
    codes, start = np.empty(length, np.int32), 0
    for keys in columns:
        done = 0
        while True:
            done, known = hashing.number_keys(keys, done, table, known, codes[start:])
            if done == len(keys):
                break
            distinct, slots = _keys_in(table, known), 2 * len(table)
            del table  # before the next is made
            table = np.zeros((slots, 2), np.int64)
            hashing.number_keys(distinct, 0, table, 0, np.empty(known, np.int32))
        start += len(keys)
    return _keys_in(table, known), codes


def _keys_in(table: np.ndarray, known: int) -> np.ndarray:
    keys = np.empty(known + 1, np.int64)
    keys[table[:, 1]] = table[:, 0]
    return keys[1:]
