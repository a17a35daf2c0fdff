"""Ingest for a window of days. It parses only the partitions that the store does not have."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import date
from functools import partial
from typing import Any

from eigencut import progress
from eigencut.config.input import Input
from eigencut.config.model import GraphConfig
from eigencut.config.types import as_timedelta
from eigencut.errors import InputError
from eigencut.job.job import Job
from eigencut.job.startup import check_input_is_shared
from eigencut.readers.bipartite import Sides
from eigencut.readers.detect import PART_BYTES, plan_reading
from eigencut.readers.edges import Reading
from eigencut.readers.files import NoDataError, while_unchanged
from eigencut.readers.messages import distinct_warnings
from eigencut.readers.windows import Partition, missing_days
from eigencut.stages.ingest import events, shuffle
from eigencut.stages.ingest.budget import Budget, Context, return_freed_memory
from eigencut.stages.ingest.events import Source
from eigencut.stages.ingest.numbering import NodeIds, Renumbering, number_ids
from eigencut.stages.ingest.reuse import KIND, Window
from eigencut.stages.ingest.runs import Buckets, CodedRun, Parsed, Tally
from eigencut.store.entry import Entry
from eigencut.store.spill import Segment
from eigencut.store.transaction import Transaction

# What an entry of events says of one partition: see `_record`.
Record = dict[str, Any]
_ROLES = ("source", "target", "weight", "bipartite")
_NOTHING = Reading((), False, 0)
_Runs = list[tuple[CodedRun, Renumbering | Segment]]  # each with the row of every code in it


class WindowIngest:
    """One run of the stage. Its passes are those of `shuffle`, with every id in a dictionary."""

    def __init__(self, job: Job, config: GraphConfig, window: Window, graph: Transaction) -> None:
        assert job.cache is not None
        self.runtime, self.cache = job.runtime, job.cache
        self.config, self.window = config, window
        best, self.decays = window.best_stored(), _decays(config.input, window.days)
        is_usable = best and self._fits(best) and self.cache.hold(best, job.run_calls)
        self.stored = best if is_usable else None
        self.reused = window.reusable(self.stored) if self.stored else {}
        self.fresh = {i: own for i, own in enumerate(window.partitions) if i not in self.reused}
        self.files = [file for own in self.fresh.values() for file in own.partition.files]
        self.context = Context(self.runtime, self.files, graph)
        self.budget, self.spill = self.context.budget, self.context.spill

    def _fits(self, stored: Entry) -> bool:
        """A job with more memory may have made longer runs than a task can now hold."""
        arrays = stored.record.arrays.items()
        longest = max(array.shape[0] for name, array in arrays if name.endswith("/ends"))
        return 8 * longest <= Budget(self.runtime, 0).run_bytes

    def write(self) -> Entry:
        reason = f"the store has the other {len(self.reused):,}"
        progress.chose("partitions to parse", len(self.fresh), reason)
        missing_days(self.config, self.window.missing)  # An error need not wait for the parse.
        with while_unchanged(self.files):
            parsed, fresh = self._parse()
        known = self.reused | fresh
        records = [
            known[i] | {"identity": own.identity, "content": own.content, "stamp": own.stamp}
            for i, own in enumerate(self.window.partitions)
        ]
        reading, tally = self._summed(records)
        settings = self.config.input
        shuffle.check_has_edges(settings, tally.counts)
        return_freed_memory()
        runs, ids = self._number(parsed)
        bucketed = self._store_and_bucket(runs, ids, records, reading)
        if self.stored:
            self.cache.release(self.stored)
        reading = replace(reading, weighted=reading.weighted or bool(self.decays))
        meta, written = shuffle.merge_buckets(bucketed, ids, tally, reading, settings, self.context)
        return self.context.commit(meta | {"rows": [*map(self._rows_in_window, records)]}, written)

    def _parse(self) -> tuple[Parsed, dict[int, Record]]:
        readings, sources = {}, []
        settings, part_bytes = self.config.input, self.budget.part_bytes
        for number, own in self.fresh.items():
            path, files, day = own.partition
            check_input_is_shared(self.runtime, files, own.content)
            readings[number] = reading = plan_partition(own.partition, settings, part_bytes)
            parts = *reading.parts, *shuffle.declared_parts(reading, self.context)
            sources += [Source(number, path, day.toordinal() if day else None, p) for p in parts]
        entries = sum(reading.estimated_entries for reading in readings.values())
        step = math.ceil(len(sources) / self.budget.parsers(entries)) or 1
        shared = self.window.days, str(self.config.time_zone), self.budget, self.spill
        groups = (sources[i : i + step] for i in range(0, len(sources), step))
        calls = [partial(events.parse, group, *shared) for group in groups]
        parsed = Parsed.joined(self.context.run(calls, 0, 0.5, "reading edges"))
        return parsed, {i: _record(reading, parsed.tallies[i]) for i, reading in readings.items()}

    def _rows_in_window(self, record: Record) -> dict[str, int]:
        rows = ((day, count) for day, count in record["rows"] if day in self.window.days and count)
        return {date.fromordinal(day).isoformat(): count for day, count in rows}

    def _summed(self, records: list[Record]) -> tuple[Reading, Tally]:
        """What a reading of all the partitions at once would have said and counted."""
        partitions = [own.partition for own in self.window.partitions]
        every = list(zip(partitions, records, strict=True))
        pairs = [(own, record) for own, record in every if self._rows_in_window(record)]
        empty = [own for own, record in every if not record["rows"]]
        warnings = missing_days(self.config, self._without_rows(empty, records))
        total = Tally()
        for partition, record in pairs:
            _check_alike(partition, record, *pairs[-1])
            total.add(Tally(Counter(record["counts"]), Sides(**record["sides"])))
            warnings += record["warnings"]
        if dropped := total.counts["missing_times_dropped"]:
            warnings.append(f"Left out {dropped:,} rows that have no {self.config.input.time!r}")
        last = pairs[-1][1] if pairs else _record(_NOTHING, Tally())
        reading = Reading((), last["weighted"], total.counts["entries"], None, last["reading"])
        warned = distinct_warnings(warnings)
        return replace(reading, warnings=warned, may_be_two_sided=last["sides_open"]), total

    def _without_rows(self, empty: list[Partition], records: list[Record]) -> list[Partition]:
        missing = [own for own in (*self.window.missing, *empty) if own.day]
        seen = {day for record in records for day, _ in record["rows"]}
        seen.update(own.day.toordinal() for own in missing if own.day)
        missing += [Partition("", [], date.fromordinal(day)) for day in {*self.window.days} - seen]
        return sorted(missing, key=lambda own: str(own.day))

    def _number(self, parsed: Parsed) -> tuple[_Runs, NodeIds]:
        """The runs are taken out of `parsed`, so that they can be freed."""
        spill, run, slots = self.spill, self.context.run, self.budget.slots
        stored, dictionaries = self.stored, parsed.dictionaries
        kept = list(events.stored_runs(stored, self.reused)) if stored else []
        if stored and kept:
            nodes, shares = stored.meta["nodes"], (kept[i::slots] for i in range(slots))
            bitmaps = run([partial(events.nodes_in, own, nodes, spill) for own in shares])
            dictionaries += run([partial(events.stored_dictionaries, stored, bitmaps, spill)])[0]
        renumberings, ids = number_ids(dictionaries, self.context)
        runs: _Runs = list(zip(parsed.coded, renumberings, strict=False))
        if kept:
            rest = renumberings[len(runs) :]
            (rows,) = run([partial(events.stored_renumbering, nodes, bitmaps, rest, spill)])
            runs = [*((own, rows) for own in kept), *runs]
        del parsed.coded[:], dictionaries[:]
        return runs, ids

    def _store_and_bucket(
        self, runs: _Runs, ids: NodeIds, records: list[Record], reading: Reading
    ) -> list[Buckets]:
        days = self.window.days
        records = [record | {"spans": []} for record in records]
        for number, (run, _) in enumerate(runs):
            for partition, *span in events.packed_spans(run):
                records[partition]["spans"].append([f"runs/{number}", *span])
        bits = self.budget.bucket_bits(reading.estimated_entries)
        with self.cache.transaction(KIND, self.window.key) as transaction:
            shared = self.decays, bits, self.spill, transaction
            calls = [
                partial(events.store_and_bucket, f"runs/{number}", run, rows, *shared)
                for number, (run, rows) in enumerate(runs)
            ]
            runs.clear()
            done = self.context.run(calls, 0.5, 0.65, "grouping edges by node")
            manifests = [own for _, own in done] + self.context.run(ids.writers(transaction))
            meta = {"nodes": ids.count, "days": [days.start, days.stop], "partitions": records}
            transaction.commit(meta, manifests)
        return [each for own, _ in done for each in own]


def plan_partition(partition: Partition, settings: Input, part_bytes: int = PART_BYTES) -> Reading:
    changes = {"path": partition.path, "time": None if partition.day else settings.time}
    with suppress(NoDataError):
        return plan_reading(partition.files, settings.model_copy(update=changes), part_bytes)
    return _NOTHING


def _record(reading: Reading, tally: Tally) -> Record:
    rows = sorted((+tally.rows).items())
    return {
        "reading": reading.description,
        "weighted": reading.weighted,
        "warnings": list(reading.warnings),
        "sides_open": reading.may_be_two_sided,
        "sides": asdict(tally.sides),
        "counts": dict(tally.counts),
        "rows": rows,
        "days": [rows[0][0], rows[-1][0] + 1] if rows else [0, 0],
    }


def _check_alike(partition: Partition, record: Record, other: Partition, its: Record) -> None:
    """Each partition's columns are detected apart, so that it can be parsed without the others."""
    own, others = ({key: each["reading"].get(key) for key in _ROLES} for each in (record, its))
    if differing := [key for key in _ROLES if own[key] != others[key]]:
        key = differing[0]
        fault = f"its {key} is {own[key]!r}, and not {others[key]!r}. Set input.{key} (or header)"
    elif record["weighted"] != its["weighted"]:
        fault = "only one of them has weights. Set input.weight to none"
    else:
        return
    raise InputError(f"{partition.path} is not read as {other.path} is: {fault}, or mend the files")


def _decays(settings: Input, days: Sequence[int]) -> dict[int, float] | None:
    if not (settings.window and settings.window.half_life):
        return None
    half_life = as_timedelta(settings.window.half_life).total_seconds() / 86400
    return {day: 0.5 ** ((days[-1] - day) / half_life) for day in days}
