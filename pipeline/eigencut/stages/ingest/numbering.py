"""The table of nodes: all ids in ascending order, so that no cut of the input shows in it.

The runs' dictionaries are merged a few at a time, once they match the table in size. That keeps
the total work linear, and little more than the table is ever held.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eigencut.arrow import from_numpy, to_numpy
from eigencut.readers.edges import Ids
from eigencut.stages.ingest.budget import Budget
from eigencut.stages.ingest.dictionary import encode_text
from eigencut.stages.ingest.ids import ShelvedIds, as_text, is_dense, ranks_in
from eigencut.stages.ingest.runs import TOPIC, Run
from eigencut.store.shelf import Parcel, Shelf

if TYPE_CHECKING:
    import pyarrow as pa


class Nodes(NamedTuple):
    ids: Ids  # distinct; ascending if they are integers
    degrees: np.ndarray  # listed edges at each node, repeats included


@dataclass(frozen=True)
class Numbering:
    """Tells any task the rows of a run's ids."""

    ids: ShelvedIds  # of each row
    ranks: Parcel | None  # for text: the row of each id, by its order of appearance

    def rows_of(self, run: Run) -> np.ndarray:
        listed = run.ids.values.load()
        if self.ranks is not None:
            return self.ranks.load()[listed]
        table = self.ids.values.load()
        if int(table[-1]) - int(table[0]) == len(table) - 1:
            return (listed - table[0]).astype(np.int32)
        return np.searchsorted(table, listed).astype(np.int32)


def number_nodes(
    runs: list[Run], declared: range | Ids | None, budget: Budget, shelf: Shelf
) -> tuple[Nodes, Numbering]:
    """Number all ids. If any is text, the runs' ids are replaced by their order of appearance."""
    known = _distinct(declared)
    if isinstance(known, np.ndarray) and all(run.ids.offsets is None for run in runs):
        nodes, ranks = _number_integers(runs, known, budget), None
    else:
        nodes, rows = _number_text(runs, as_text(known), budget, shelf)
        ranks = shelf.put("nodes", rows)
    return nodes, Numbering(ShelvedIds.put(shelf, "nodes", nodes.ids), ranks)


def check_nodes(ids: range | Ids, budget: Budget) -> Budget:
    """The budget that is left beside these nodes. Too many are refused."""
    if isinstance(ids, range):
        return budget.with_nodes(ids.stop - ids.start)  # len() overflows on absurd sizes.
    return budget.with_nodes(len(ids), 0 if isinstance(ids, np.ndarray) else ids.nbytes)


def _distinct(declared: range | Ids | None) -> Ids:
    if declared is None or not len(declared):
        return np.empty(0, np.int64)
    if isinstance(declared, range):
        return np.arange(declared.start, declared.stop, declared.step, dtype=np.int64)
    if isinstance(declared, np.ndarray):
        return np.unique(declared.astype(np.int64))
    return as_text(declared).unique()


def _load_until(runs: Iterator[Run], size: int) -> list[Nodes]:
    """The next dictionaries, until they hold more than `size` ids."""
    tables = []
    while size >= 0 and (run := next(runs, None)):
        tables.append(Nodes(run.ids.load(), run.degrees.load()))
        size -= len(tables[-1].ids)
    return tables


def _number_integers(runs: list[Run], known: np.ndarray, budget: Budget) -> Nodes:
    nodes, waiting = Nodes(known, np.zeros(len(known), np.int64)), iter(runs)
    while tables := _load_until(waiting, len(nodes.ids)):
        nodes = _merge_integers([nodes, *tables] if len(nodes.ids) else tables)
        check_nodes(nodes.ids, budget)
    return nodes


def _merge_integers(tables: list[Nodes]) -> Nodes:
    low = min(int(ids[0]) for ids, _ in tables)
    high = max(int(ids[-1]) for ids, _ in tables)
    if is_dense(low, high, max(len(ids) for ids, _ in tables)):
        return _merge_dense(tables, low, high)
    merged = np.concatenate([ids for ids, _ in tables])
    merged.sort()
    merged = merged[np.r_[True, merged[1:] != merged[:-1]]]
    total = np.zeros(len(merged), np.int64)
    for ids, degrees in tables:
        total[np.searchsorted(merged, ids)] += degrees
    return Nodes(merged, total)


def _merge_dense(tables: list[Nodes], low: int, high: int) -> Nodes:
    total, is_seen = np.zeros(high - low + 1, np.int64), np.zeros(high - low + 1, bool)
    for ids, degrees in tables:
        places = ids - low
        np.add.at(total, places, degrees.astype(np.int64, copy=False))
        is_seen[places] = True
    return Nodes(np.flatnonzero(is_seen) + low, total[is_seen])


def _number_text(
    runs: list[Run], known: pa.Array, budget: Budget, shelf: Shelf
) -> tuple[Nodes, np.ndarray]:
    import pyarrow.compute as pc

    nodes, waiting, done = Nodes(known, np.zeros(len(known), np.int64)), iter(runs), 0
    while tables := _load_until(waiting, len(nodes.ids)):
        nodes, places = _extend_text(nodes, tables)
        check_nodes(nodes.ids, budget)
        for own in places:
            runs[done] = replace(runs[done], ids=ShelvedIds.put(shelf, TOPIC, own.copy()))
            done += 1
    order = to_numpy(pc.sort_indices(nodes.ids), np.int64)
    return Nodes(nodes.ids.take(from_numpy(order)), nodes.degrees[order]), ranks_in(order)


def _extend_text(nodes: Nodes, tables: list[Nodes]) -> tuple[Nodes, list[np.ndarray]]:
    """Append the ids that are new. Also returns where each table's ids are found."""
    # Ids are numbered by first appearance, so the known ones keep their places.
    columns = [nodes.ids, *(as_text(ids) for ids, _ in tables)]
    ids, codes = encode_text(columns)
    places = np.split(codes, np.cumsum([len(column) for column in columns[:-1]]))[1:]
    total = np.zeros(len(ids), np.int64)
    total[: len(nodes.degrees)] = nodes.degrees
    for own, (_, degrees) in zip(places, tables, strict=True):
        total[own] += degrees
    return Nodes(ids, total), places
