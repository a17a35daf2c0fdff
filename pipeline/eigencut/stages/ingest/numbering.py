"""The table of nodes: all ids in ascending order, so that no cut of the input shows in it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from eigencut.readers.edges import Ids
from eigencut.stages.ingest.budget import Budget
from eigencut.stages.ingest.ids import as_numpy, as_text, is_dense
from eigencut.stages.ingest.runs import Run


class Nodes(NamedTuple):
    ids: Ids  # distinct; ascending if they are integers
    degrees: np.ndarray  # listed edges at each node, repeats included


def number_nodes(
    runs: Iterable[Run], declared: range | Ids | None, budget: Budget
) -> tuple[Nodes, Budget]:
    """Merge the runs' dictionaries, holding little more than the result at any time."""
    tables: list[Nodes] = []
    for table in _tables(runs, declared):
        tables.append(table)
        # Merging when the newcomers match the table in size keeps the total work linear.
        if sum(len(ids) for ids, _ in tables[1:]) >= len(tables[0].ids):
            tables = [_merge(tables)]
            check_nodes(tables[0].ids, budget)
    nodes = _merge(tables or [Nodes(np.empty(0, np.int64), np.empty(0, np.int64))])
    budget = check_nodes(nodes.ids, budget)
    if isinstance(nodes.ids, np.ndarray):
        return nodes, budget
    import pyarrow.compute as pc

    order = pc.sort_indices(nodes.ids)
    return Nodes(nodes.ids.take(order), nodes.degrees[as_numpy(order)]), budget


def check_nodes(ids: range | Ids, budget: Budget) -> Budget:
    if isinstance(ids, range):
        return budget.with_nodes(ids.stop - ids.start)  # len() overflows on absurd sizes.
    return budget.with_nodes(len(ids), 0 if isinstance(ids, np.ndarray) else ids.nbytes)


def numbers_of(ids: Ids, table: Ids) -> np.ndarray:
    """The place in the table of each of a run's ids."""
    if isinstance(table, np.ndarray):
        if int(table[-1]) - int(table[0]) == len(table) - 1:
            return (ids - table[0]).astype(np.int32)
        return np.searchsorted(table, ids).astype(np.int32)
    import pyarrow.compute as pc

    # Backwards, so that the hash table has the size of the run and not of the graph.
    places = pc.index_in(table, value_set=as_text(ids))
    numbers = np.empty(len(ids), np.int32)
    numbers[as_numpy(places.drop_null())] = as_numpy(pc.indices_nonzero(places.is_valid()))
    return numbers


def _tables(runs: Iterable[Run], declared: range | Ids | None) -> Iterator[Nodes]:
    if isinstance(declared, range):
        declared = np.arange(declared.start, declared.stop, declared.step, dtype=np.int64)
    elif isinstance(declared, np.ndarray):
        declared = np.unique(declared.astype(np.int64))
    elif declared is not None:
        declared = as_text(declared).unique()
    if declared is not None and len(declared):
        yield Nodes(declared, np.zeros(len(declared), np.int64))
    del declared
    for run in runs:
        yield Nodes(run.ids.load(), run.degrees.load())


def _merge(tables: list[Nodes]) -> Nodes:
    if len(tables) == 1:
        return Nodes(tables[0].ids, tables[0].degrees.astype(np.int64, copy=False))
    if not all(isinstance(ids, np.ndarray) for ids, _ in tables):
        return _merge_text(tables)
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
        total[places] += degrees
        is_seen[places] = True
    return Nodes(np.flatnonzero(is_seen) + low, total[is_seen])


def _merge_text(tables: list[Nodes]) -> Nodes:
    import pyarrow as pa

    chunks = pa.chunked_array([as_text(ids) for ids, _ in tables]).dictionary_encode().chunks
    total = np.zeros(len(chunks[-1].dictionary), np.int64)
    for chunk, (_, degrees) in zip(chunks, tables, strict=True):
        total[as_numpy(chunk.indices)] += degrees
    return Nodes(chunks[-1].dictionary, total)
