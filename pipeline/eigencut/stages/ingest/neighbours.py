"""The first stage when the input is points: from the user's table to a stored graph."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from eigencut import progress
from eigencut.blocked.edges import Edges
from eigencut.config.input import Input, Points
from eigencut.errors import InputError
from eigencut.kernels.threads import spans
from eigencut.points.blocks import Blocks, block_bytes, dominance_warning, prepare, row_warnings
from eigencut.points.graph import neighbour_graph
from eigencut.readers.edges import EdgeBatch, Ids, LazyPart, Reading
from eigencut.readers.files import while_unchanged
from eigencut.readers.points.arrays import PointPart, PointReading, batch_rows
from eigencut.readers.points.plan import plan_points
from eigencut.readers.tables.blocks import Block, Row, Tasks, distinct, id_table, numbered
from eigencut.readers.values import join_ids
from eigencut.stages.ingest import budget
from eigencut.stages.ingest.budget import Context, in_groups
from eigencut.stages.ingest.ids import SpilledIds
from eigencut.stages.ingest.numbering import NodeIds, Renumbering, number_ids
from eigencut.stages.ingest.runs import Dictionary
from eigencut.stages.ingest.shuffle import shuffle
from eigencut.store.entry import Entry
from eigencut.store.spill import Segment, SpillStore
from eigencut.store.transaction import Transaction
from eigencut.workers.runtime import Runtime

_TOPIC = "points"
_BLOCK_ROWS = 2**16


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
    context = Context(runtime, files, transaction)
    with while_unchanged(files):
        table = plan_points(files, source, settings, block_bytes(runtime))
        edges, ids, counts = _edges(table, settings, seed, context)
    budget.return_freed_memory()
    meta, manifests = shuffle(edges, source.model_copy(update={"directions": "sum"}), context, ids)
    return context.commit(meta | {"counts": counts}, manifests)


def _edge_batches(load: Callable[[], Edges], nodes: Segment | None) -> Iterator[EdgeBatch]:
    """`nodes` has the node of each point, unless that is its row."""
    source, target, weight = load()
    if nodes is not None:
        source, target = map(nodes.load().take, (source, target))
    for span in spans(len(source), 2**16):
        yield EdgeBatch(source[span].astype(np.int64), target[span].astype(np.int64), weight[span])


def _edges(
    table: PointReading, settings: Points, seed: int, context: Context
) -> tuple[Reading, NodeIds | None, dict[str, int]]:
    """The edges, ready to be sorted as a file's are, the ids of their ends, and counts."""
    blocks, listed, dropped = _read(table, context)
    nodes, ids = _number(listed, context) if listed else (None, None)
    rows = blocks.rows
    warnings = [*table.warnings, *row_warnings(blocks, table, dropped)]
    budget.check_count(rows)
    context.budget.check_fits(budget.table_bytes(rows), f"numbering {rows:,} points")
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
    parts = tuple(LazyPart(_edge_batches, edges, nodes) for edges in graph.edges)
    description = {**table.description, "dimensions": table.width, **prepared, **graph.describe()}
    description |= {"near_copies": graph.near_copies} if graph.near_copies else {}
    reading = Reading(parts, True, rows * graph.index.count, None, description, tuple(warnings))
    copies = {"duplicate_points": rows - graph.distinct, "near_copies": graph.near_copies}
    return reading, ids, {"entries": rows, **copies, **dropped}


def _read(table: PointReading, context: Context) -> tuple[Blocks, list[Dictionary], Counter[str]]:
    progress.advance(0, "reading points")
    runtime, spill = context.runtime, context.spill
    most = min(batch_rows(block_bytes(runtime), table.width), _BLOCK_ROWS)
    read = runtime.run([partial(_read_part, part, most, spill) for part in table.parts])
    blocks = [block for own, _, _ in read for block in own]
    bounds = np.cumsum([0, *(rows for _, rows in blocks)])
    ids = [each for _, own, _ in read for each in own]
    dropped = sum((counts for _, _, counts in read), Counter[str]())
    return Blocks([own for own, _ in blocks], bounds, table.width, runtime, spill), ids, dropped


def _read_part(
    part: PointPart, most: int, spill: SpillStore
) -> tuple[list[tuple[Segment, int]], list[Dictionary], Counter[str]]:
    """Blocks of at most `most` rows with their lengths, the ids, and the counts of dropped rows."""
    ids, waiting, dropped = list[Dictionary](), list[Ids](), Counter[str]()

    def stretches() -> Iterator[np.ndarray]:
        for batch in part.batches():
            dropped.update(batch.counts or {})
            if batch.ids is not None and len(batch.ids):
                waiting.append(batch.ids)
            if sum(map(len, waiting)) >= _BLOCK_ROWS:
                ids.append(Dictionary.put(spill, join_ids(waiting)))
                waiting.clear()
            for span in spans(batch.points.shape[0], most):
                rows = batch.points[span]
                yield rows if isinstance(rows, np.ndarray) else rows.toarray()

    def put(group: list[np.ndarray]) -> tuple[Segment, int]:
        return spill.put(_TOPIC, np.concatenate(group)), sum(map(len, group))

    blocks = list(map(put, in_groups(stretches(), len, lambda _: most)))
    if waiting:
        ids.append(Dictionary.put(spill, join_ids(waiting)))
    return blocks, ids, dropped


def _number(listed: list[Dictionary], context: Context) -> tuple[Segment, NodeIds]:
    """The node of each point, and the ids of the nodes, by the sample sort that edges have."""
    renumberings, ids = number_ids(listed, context)
    if ids.count < sum(own.ids.count for own in listed):
        blocks = [
            Block(partial(_id_table, own), own.count, 8 * own.count + own.text_bytes)
            for own, _ in listed
        ]
        distinct(numbered(blocks), Tasks(context.runtime.run, context.spill), _repeated_id)
    return context.run([partial(_nodes_of_points, renumberings, context.spill)])[0], ids


def _nodes_of_points(renumberings: list[Renumbering], spill: SpillStore) -> Segment:
    return spill.put(_TOPIC, np.concatenate([own.load() for own in renumberings], dtype=np.int32))


def _id_table(ids: SpilledIds) -> pa.Table:
    return id_table(ids.load())


def _repeated_id(first: Row, again: Row) -> str:
    return (
        f"input.path: points {first['row'] + 1} and {again['row'] + 1} (from 1) both have the id "
        f"{str(first['id'])[:60]!r}. Set points.id to a column that tells them apart, or to none "
        "with this column in points.ignore"
    )
