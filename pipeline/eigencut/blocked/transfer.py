"""Moving tall matrices between the nodes of a graph and groups of them, again and again."""

from itertools import pairwise
from typing import NamedTuple

import dask.array as da
import numpy as np

from eigencut.blocked.layout import Layout, PerBlock, task
from eigencut.kernels import tall
from eigencut.kernels.rows import offsets


class RowSums(NamedTuple):
    """A 0/1 matrix: row i of its product is the sum of the rows `rows[starts[i]:starts[i + 1]]`."""

    starts: np.ndarray
    rows: np.ndarray

    @classmethod
    def to_groups(cls, group: np.ndarray) -> "RowSums":
        return cls(offsets(np.bincount(group)), np.argsort(group, kind="stable").astype(np.int32))

    @classmethod
    def to_members(cls, group: np.ndarray) -> "RowSums":
        return cls(np.arange(len(group) + 1), group)

    def __call__(self, terms: list[np.ndarray], factor: float = 1.0) -> np.ndarray:
        return tall.sum_rows(self.starts, self.rows, terms, factor)


class Transfer:
    """`RowSums` from one layout to another. A block receives only the rows that it adds up."""

    def __init__(self, sums: RowSums, source: Layout, target: Layout) -> None:
        self.source, self.target = source, target
        local, self._needs = [], list[list[tuple[int, object]]]()
        for start, stop in pairwise(target.bounds):
            rows = sums.rows[sums.starts[start] : sums.starts[stop]]
            touched = np.zeros(source.rows, bool)
            touched[rows] = True
            place = np.cumsum(touched, dtype=np.int32) - 1
            local.append(RowSums(sums.starts[start : stop + 1] - sums.starts[start], place[rows]))
            parts = [task(np.flatnonzero, part) for part in source.split(touched)]
            senders = [i for i, part in enumerate(source.split(touched)) if part.any()] or [0]
            kept = source.runtime.persist(*(parts[i] for i in senders))
            self._needs.append(list(zip(senders, kept, strict=True)))
        self._sums = PerBlock(target.runtime.persist(*target.tasks(_same, PerBlock(local))))

    def __call__(self, terms: list[da.Array], factor: float = 1.0) -> da.Array:
        X, chunks = terms[0], self.source.tasks(_same, terms)
        received = PerBlock(
            [task(_take, chunks[i], rows) for i, rows in needs] for needs in self._needs
        )
        return self.target.map(_sum, self._sums, received, factor, dtype=X.dtype, width=X.shape[1])


def _same(value: object) -> object:
    return value


def _take(terms: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
    if len(terms) == 1 and len(rows) == len(terms[0]):
        return terms[0]
    return tall.sum_rows(np.arange(len(rows) + 1), rows.astype(np.int32), terms, 1.0)


def _sum(sums: RowSums, received: list[np.ndarray], factor: float) -> np.ndarray:
    X = received[0] if len(received) == 1 else tall.stack(received, 0, received[0].dtype)
    return sums([X], factor)
