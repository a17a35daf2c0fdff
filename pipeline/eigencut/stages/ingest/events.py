"""The rows of a window's partitions as runs of events: parsed now, or kept from an earlier job.

Stored events have the node numbers of that job's graph, and its ids are their one dictionary.
So reusing them takes a table lookup for each end, where parsing hashes and compares its text.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from eigencut.errors import InputError
from eigencut.kernels.csr import unit_weights
from eigencut.readers.edges import EdgeBatch, Ids, Part
from eigencut.readers.values import canonical_integers, select
from eigencut.readers.windows import NO_DAY, days_of
from eigencut.stages.ingest import runs
from eigencut.stages.ingest.budget import Budget
from eigencut.stages.ingest.numbering import Renumbering
from eigencut.stages.ingest.runs import Buckets, CodedRun, Dictionary, Edges, Parsed, Span, Tally
from eigencut.store.columns import parts
from eigencut.store.entry import Entry
from eigencut.store.graph import StoredIds
from eigencut.store.spill import Segment, SpillStore
from eigencut.store.transaction import Manifest, Transaction


class Source(NamedTuple):
    """A part of a partition."""

    partition: int
    place: str
    day: int | None
    part: Part


def parse(
    sources: Sequence[Source], days: range, zone: str, budget: Budget, spill: SpillStore
) -> Parsed:
    """Partitions share a run, as each further dictionary repeats many of the ids."""
    found, origins = Parsed(), deque[tuple[int, int]]()

    def batches() -> Iterator[EdgeBatch]:
        for source in sources:
            tally = found.tallies[source.partition]
            for day, batch in _by_day(source, days, zone, tally):
                for short in runs.short_batches([batch], budget.run_bytes, tally):
                    origins.append((source.partition, day))
                    yield short

    for run in runs.gathered(batches(), budget):
        stops = np.cumsum([len(batch.source) for batch in run]).tolist()
        spans = [Span(*origins.popleft(), *rows) for rows in zip([0, *stops], stops, strict=False)]
        found.add_coded(run, spill, spans)
    return found


def _by_day(
    source: Source, days: range, zone: str, tally: Tally
) -> Iterator[tuple[int, EdgeBatch]]:
    for batch in source.part.batches():
        if source.day is not None:
            tally.rows[source.day] += len(batch.source)
            yield source.day, batch
            continue
        if batch.times is None:
            raise InputError(
                f"input.time: {source.place} is no table of edges, and so has no column of times. "
                "Save a table, or put {date} in input.path."
            )
        tally.counts.update(batch.counts or {})
        own = days_of(batch.times, zone, source.place)
        order = np.argsort(own, kind="stable")
        present, starts = np.unique(own[order], return_index=True)
        for day, rows in zip(present.tolist(), np.split(order, starts[1:]), strict=False):
            if day == NO_DAY:
                tally.counts.update(missing_times_dropped=len(rows))
                continue
            tally.rows[day] += len(rows)
            if day in days:
                first, second = (_narrowed(select(ids, rows)) for ids in batch[:2])
                weight = None if batch.weight is None else batch.weight[rows]
                yield day, EdgeBatch(first, second, weight)


def _narrowed(ids: Ids) -> Ids:
    """As integers, if the only ids that made them text have left the window."""
    if isinstance(ids, np.ndarray) or (integers := canonical_integers(ids.cast("string"))) is None:
        return ids
    return integers


def stored_runs(entry: Entry, records: dict[int, dict[str, Any]]) -> Iterator[CodedRun]:
    """The events of the partitions with these records, under the partitions' new numbers."""
    spans = defaultdict(list)
    for partition, record in records.items():
        for run, *span in record["spans"]:
            spans[run].append(Span(partition, *span))
    for run, own in spans.items():
        ends, weights = (partial(entry.read, f"{run}/{name}") for name in ("ends", "weights"))
        yield CodedRun(ends, weights if f"{run}/weights" in entry else unit_weights, own)


def packed_spans(run: CodedRun) -> list[Span]:
    """The rows of its spans, once the events that have left the window are gone."""
    stops = np.cumsum([span.stop - span.start for span in run.spans]).tolist()
    return [
        Span(span.partition, span.day, stop - span.stop + span.start, stop)
        for span, stop in zip(run.spans, stops, strict=True)
    ]


def nodes_in(kept: Sequence[CodedRun], nodes: int, spill: SpillStore) -> Segment:
    """A bitmap of the stored nodes that these runs still name."""
    is_named = np.zeros(nodes, bool)
    for run in kept:
        ends = run.ends().reshape(2, -1)
        for span in run.spans:
            for side in ends[:, span.start : span.stop]:
                is_named[side] = True
    return spill.put(runs.TOPIC, np.packbits(is_named))


def _united(bitmaps: Sequence[Segment], nodes: int) -> np.ndarray:
    bits = np.bitwise_or.reduce([bitmap.load() for bitmap in bitmaps])
    return np.unpackbits(bits, count=nodes).view(bool)


def stored_dictionaries(
    entry: Entry, bitmaps: Sequence[Segment], spill: SpillStore
) -> list[Dictionary]:
    """The ids of the nodes in any bitmap, in their order."""
    is_named, found = _united(bitmaps, entry.meta["nodes"]), []
    for start, stop in parts(len(is_named)):
        if len(rows := np.flatnonzero(is_named[start:stop])):
            ids = StoredIds(entry).read(start, stop)
            own = ids.to_numpy() if "ids" in entry else ids
            found.append(Dictionary.put(spill, _narrowed(select(own, rows))))
    return found


def stored_renumbering(
    nodes: int, bitmaps: Sequence[Segment], renumberings: Sequence[Renumbering], spill: SpillStore
) -> Segment:
    """The row of each stored node, from those of `stored_dictionaries`."""
    rows = np.zeros(nodes, np.int32)
    rows[_united(bitmaps, nodes)] = np.concatenate([own.load() for own in renumberings])
    return spill.put(runs.TOPIC, rows)


def store_and_bucket(
    name: str,
    run: CodedRun,
    renumbering: Renumbering | Segment,
    decays: dict[int, float] | None,
    bits: int,
    spill: SpillStore,
    transaction: Transaction,
) -> tuple[list[Buckets], Manifest]:
    """Keep the run's events for the next night, and put them into buckets with their decays."""
    rows, codes, weights = renumbering.load(), run.ends().reshape(2, -1), run.weights()
    packed = packed_spans(run)
    ends = np.empty((2, packed[-1].stop), np.int32)
    for span, now in zip(run.spans, packed, strict=True):
        for side in 0, 1:
            own = codes[side, span.start : span.stop]
            rows.take(own, out=ends[side, now.start : now.stop], mode="clip")
    del codes
    manifests = [transaction.write(f"{name}/ends", ends.reshape(-1))]
    if weights.size:
        weights = np.concatenate([weights[span.start : span.stop] for span in run.spans])
        manifests.append(transaction.write(f"{name}/weights", weights))
    bucketed = []
    for day in dict.fromkeys(span.day for span in packed):
        rows_of_day = [slice(span.start, span.stop) for span in packed if span.day == day]
        edges = [(ends[0, own], ends[1, own], weights[own]) for own in rows_of_day]
        bucketed += _decayed(edges, decays[day] if decays else None, bits, spill)
    return bucketed, Manifest.total(manifests)


def _decayed(
    edges: list[Edges], decay: float | None, bits: int, spill: SpillStore
) -> list[Buckets]:
    """The events of one day. Those without weights share theirs, which halves the sort's bytes."""
    if decay == 0:  # after more than a thousand half-lives
        return []
    edges = [(u.astype(np.int64), v.astype(np.int64), w * (decay or 1)) for u, v, w in edges]
    buckets = runs.fill_buckets(edges, bits, spill)[0]
    return [buckets if edges[0][2].size else replace(buckets, common_weight=decay)]
