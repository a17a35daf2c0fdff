"""The first stage when the input is points: from the user's table to a stored graph."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eigencut import progress
from eigencut.config.input import Input
from eigencut.config.points import Points
from eigencut.errors import InputError
from eigencut.kernels.threads import spans
from eigencut.points.blocks import Blocks, Segment, block_bytes
from eigencut.points.features import dominance_warning, prepare, row_warnings
from eigencut.points.graph import CopyEdges, NeighbourEdges, neighbour_graph
from eigencut.readers.edges import EdgeBatch, Ids, Reading
from eigencut.readers.files import check_unchanged
from eigencut.readers.points.arrays import PointPart, PointReading, batch_rows
from eigencut.readers.points.plan import plan_points
from eigencut.readers.values import first_repeat, join_ids, select
from eigencut.stages.ingest.budget import Budget, check_count, return_freed_memory, table_bytes
from eigencut.stages.ingest.ids import SpilledIds
from eigencut.stages.ingest.shuffle import shuffle
from eigencut.store.entry import Entry
from eigencut.store.spill import SpillStore
from eigencut.store.transaction import Transaction
from eigencut.workers.runtime import Runtime

_TOPIC = "points"


def neighbours(
    files: Any,
    source: Input,
    settings: Points,
    seed: int,
    runtime: Runtime,
    transaction: Transaction,
) -> Entry:
    """Write the neighbour graph into the transaction, as ingest would a graph, and commit it."""
    if isinstance(files, Entry):
        raise InputError(f"{files.url} is a stored graph, and not points. Leave out `points`.")
    budget = Budget.of(runtime, sum(file.size for file in files))
    try:
        table = plan_points(files, source, settings, block_bytes(runtime))
        edges, counts = _edges(table, settings, seed, runtime, budget, transaction)
    except InputError:
        check_unchanged(files)  # A file that is being rewritten also looks malformed.
        raise
    check_unchanged(files)
    return_freed_memory()
    summed = source.model_copy(update={"directions": "sum"})
    meta, manifests = shuffle(edges, summed, runtime, budget, transaction)
    return_freed_memory()
    return transaction.commit(meta | {"counts": counts}, manifests)


@dataclass(frozen=True)
class _EdgePart:
    edges: NeighbourEdges | CopyEdges
    ids: SpilledIds | None

    def batches(self) -> Iterator[EdgeBatch]:
        source, target, weight = self.edges.load()
        ids = self.ids.load() if self.ids else None
        for span in spans(len(source), 2**16):
            ends = (end[span].astype(np.int64) for end in (source, target))
            first, second = (rows if ids is None else select(ids, rows) for rows in ends)
            yield EdgeBatch(first, second, weight[span])


def _edges(
    table: PointReading,
    settings: Points,
    seed: int,
    runtime: Runtime,
    budget: Budget,
    transaction: Transaction,
) -> tuple[Reading, dict[str, int]]:
    """The edges, ready to be sorted as a file's are, and the counts of points."""
    spill = SpillStore(transaction, budget.held_bytes)
    blocks, ids, dropped = _read(table, runtime, spill)
    rows = blocks.rows
    warnings = [*table.warnings, *row_warnings(blocks, table, dropped)]
    check_count(rows)
    text_bytes = 0 if ids is None or isinstance(ids, np.ndarray) else ids.nbytes
    budget.check_fits(table_bytes(rows, text_bytes), f"numbering {rows:,} points")
    if not settings.scale:
        warnings += dominance_warning(blocks, table)
    blocks, prepared = prepare(blocks, settings, seed)
    graph = neighbour_graph(blocks, settings, seed)
    if 2 * graph.distinct < rows:
        warnings.append(
            f"Only {graph.distinct:,} of the {rows:,} points are different. Copies "
            "of a point follow it, and count for little. Keep k below that number"
        )
    if 2 * graph.near_copies > rows:
        warnings.append(
            f"Took {graph.near_copies:,} of the {rows:,} points for near copies of others, which "
            "they follow. Set points.near_copies to false if such tight groups are the clusters"
        )
    names = None if ids is None else SpilledIds.put(spill, _TOPIC, ids)
    parts = tuple(_EdgePart(edges, names) for edges in graph.edges)
    description = {**table.description, "dimensions": table.width, **prepared, **graph.describe()}
    description |= {"near_copies": graph.near_copies} if graph.near_copies else {}
    reading = Reading(parts, True, rows * graph.finder.count, None, description, tuple(warnings))
    copies = {"duplicate_points": rows - graph.distinct, "near_copies": graph.near_copies}
    return reading, {"entries": rows, **copies, **dropped}


class _Block(NamedTuple):
    points: Segment
    rows: int


def _read(
    table: PointReading, runtime: Runtime, spill: SpillStore
) -> tuple[Blocks, Ids | None, Counter[str]]:
    progress.advance(0, "reading points")
    most = min(batch_rows(block_bytes(runtime), table.width), 2**16)
    read = runtime.run([partial(_read_part, part, most, spill) for part in table.parts])
    blocks = [block for own, _, _ in read for block in own]
    bounds = np.cumsum([0, *(block.rows for block in blocks)])
    ids = _joined([column for _, own, _ in read for column in own])
    dropped = sum((counts for _, _, counts in read), Counter[str]())
    return Blocks([b.points for b in blocks], bounds, table.width, runtime, spill), ids, dropped


def _read_part(
    part: PointPart, most: int, spill: SpillStore
) -> tuple[list[_Block], list[Ids], Counter[str]]:
    """Blocks of at most `most` rows, the ids of all, and the counts of dropped rows."""
    blocks: list[_Block] = []
    ids: list[Ids] = []
    waiting: list[np.ndarray] = []
    dropped: Counter[str] = Counter()

    def shelve() -> None:
        points = np.concatenate(waiting)
        blocks.append(_Block(spill.put(_TOPIC, points), len(points)))
        waiting.clear()

    for batch in part.batches():
        dropped.update(batch.counts or {})
        ids += [] if batch.ids is None else [batch.ids]
        for span in spans(batch.points.shape[0], most):
            if sum(map(len, waiting)) + span.stop - span.start > most:
                shelve()
            rows = batch.points[span]
            waiting.append(rows if isinstance(rows, np.ndarray) else rows.toarray())
    if waiting:
        shelve()
    return blocks, ids, dropped


def _joined(columns: list[Ids]) -> Ids | None:
    if not columns:
        return None
    ids = join_ids(columns)
    if rows := first_repeat(ids):
        raise InputError(
            f"input.path: points {rows[0] + 1} and {rows[1] + 1} (from 1) both have the id "
            f"{str(ids[rows[0]])[:60]!r}. Set points.id to a column that tells them apart, or to "
            "none with this column in points.ignore"
        )
    return ids
