"""The first pass: parse the input into runs of edges, each with a dictionary of its own ids."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eigencut.kernels import assemble
from eigencut.kernels.csr import unit_weights
from eigencut.readers.edge_tables.sides import Sides
from eigencut.readers.edges import EdgeBatch, Part
from eigencut.stages.ingest.budget import Budget
from eigencut.stages.ingest.dictionary import encode_integers, encode_text
from eigencut.stages.ingest.ids import ShelvedIds, as_text
from eigencut.store.shelf import Parcel, Shelf

TOPIC = "runs"


@dataclass(frozen=True)
class Run:
    """Consecutive edges of the input, without self loops and zero weights."""

    ids: ShelvedIds  # every id that the lines name, once; ascending if they are integers
    degrees: Parcel  # how many of the run's edges touch each id
    source: Parcel  # the ends of each edge, as places in `ids`
    target: Parcel
    weights: Parcel


def read_runs(
    parts: Sequence[Part], budget: Budget, shelf: Shelf
) -> tuple[list[Run], Counter[str], Sides]:
    """The runs of some parts in order, and the tallies of what was seen and dropped."""
    runs, size, sides = [], 0, Sides()
    gathered: list[EdgeBatch] = []
    counts: Counter[str] = Counter()
    for batch in _short_batches(parts, budget.run_bytes, counts):
        sides.add(batch)
        limit = (
            budget.integer_run_bytes if isinstance(batch.source, np.ndarray) else budget.run_bytes
        )
        if size + _bytes_in(batch) > limit and gathered:
            runs.append(_encode(gathered, shelf, counts))
            size = 0
        gathered.append(batch)
        size += _bytes_in(batch)
    if gathered:
        runs.append(_encode(gathered, shelf, counts))
    return runs, counts, sides


def _short_batches(
    parts: Sequence[Part], run_bytes: int, counts: Counter[str]
) -> Iterator[EdgeBatch]:
    """Batches that are not empty, and cut up if the reader's are longer than a run."""
    for part in parts:
        for batch in part.batches():
            counts.update(batch.counts or {})
            length = len(batch.source)
            step = max(length * run_bytes // max(_bytes_in(batch), 1), 1)
            for rows in (slice(start, start + step) for start in range(0, length, step)):
                weight = None if batch.weight is None else batch.weight[rows]
                yield EdgeBatch(batch.source[rows], batch.target[rows], weight)
            if batch.lone is not None and (count := len(batch.lone)):
                # A self loop enters its node and is dropped. These are not the file's own.
                counts.subtract({"entries": count, "self_loops": count})
                weight = None if batch.weight is None else np.ones(count)
                yield EdgeBatch(batch.lone, batch.lone, weight)


def _bytes_in(batch: EdgeBatch) -> int:
    # Text counts its ids as if they were integers too: short ones cost as much to hash.
    text = sum(ids.nbytes for ids in batch[:2] if not isinstance(ids, np.ndarray))
    return text + len(batch.source) * (16 if batch.weight is None else 24)


def _encode(batches: list[EdgeBatch], shelf: Shelf, counts: Counter[str]) -> Run:
    """Make a run of the batches, and empty the list to free them."""
    columns = [batch.weight for batch in batches if batch.weight is not None]
    weights = np.concatenate(columns, dtype=np.float64) if columns else unit_weights()
    ends = [batch.source for batch in batches] + [batch.target for batch in batches]
    del columns, batches[:]
    if all(isinstance(ids, np.ndarray) for ids in ends):
        ids, codes = encode_integers(ends)
    else:
        ids, codes = encode_text([as_text(ids) for ids in ends])
    del ends
    source, target = codes.reshape(2, -1)
    degrees = np.zeros(len(ids), np.int32)
    kept, loops = assemble.drop_and_count(source, target, weights, degrees)
    counts.update(entries=len(source), self_loops=loops, zero_weights=len(source) - kept - loops)
    edges = [source[:kept], target[:kept], weights[:kept]]
    if kept < 0.9 * len(source):  # Views would keep the room of the dropped edges.
        edges = [column.copy() for column in edges]
    return Run(ShelvedIds.put(shelf, TOPIC, ids), *(shelf.put(TOPIC, a) for a in (degrees, *edges)))
