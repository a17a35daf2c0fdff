"""From a reading to the pieces of a symmetric matrix, in passes of independent tasks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from eigencut.config.input import Input
from eigencut.config.types import as_paths
from eigencut.errors import InputError
from eigencut.kernels import assemble
from eigencut.readers.bipartite import Tail, two_sides_warning
from eigencut.readers.edges import MAX_NODES, EdgeBatch, Ids, LazyPart, Part, Reading
from eigencut.stages.ingest import runs
from eigencut.stages.ingest.budget import Context, check_count, return_freed_memory, table_bytes
from eigencut.stages.ingest.numbering import NodeIds, Renumbering, lookalike_warning, number_ids
from eigencut.stages.ingest.reuse import DETECTION_VERSION
from eigencut.stages.ingest.rows import PieceReport, Plan, write_pieces
from eigencut.stages.ingest.runs import Buckets, CodedRun, Parsed, Tally
from eigencut.store.spill import SpillStore
from eigencut.store.transaction import Manifest

_RULES = {"sum": assemble.SUM, "mean": assemble.MEAN, "max": assemble.MAX}
_DECLARED = 2**22  # nodes in one part


def shuffle(
    reading: Reading, settings: Input, context: Context, named: NodeIds | None = None
) -> tuple[dict[str, Any], list[Manifest]]:
    """Write the graph into the transaction. Returns its description and the manifests.

    With `named`, the ends of the edges are already rows of those ids, and every row has an edge.
    """
    bits = context.budget.bucket_bits(reading.estimated_entries)
    parsed = _read(reading, bits, context)
    check_has_edges(settings, parsed.tallies[0].counts)
    return_freed_memory()  # The parser's pages are quicker to reuse than fresh ones to touch.
    bucketed, ids = _numbered(parsed, bits, context)
    return merge_buckets(bucketed, named or ids, parsed.tallies[0], reading, settings, context)


def check_has_edges(settings: Input, counts: Counter[str]) -> None:
    if counts["entries"] == counts["self_loops"] + counts["zero_weights"]:
        raise _no_edges(settings, counts)


def merge_buckets(
    bucketed: list[Buckets],
    ids: NodeIds,
    tally: Tally,
    reading: Reading,
    settings: Input,
    context: Context,
) -> tuple[dict[str, Any], list[Manifest]]:
    """The last pass of `shuffle`. The list of buckets is emptied, to free them."""
    counts, sides, spill = tally.counts, tally.sides, context.spill
    spill.clear(runs.TOPIC)
    warnings = list(reading.warnings)
    if ids.is_text:
        warnings += lookalike_warning(ids, context)
    may_have_sides = (
        reading.may_be_two_sided and sides.rows == counts["entries"] and not ids.is_text
    )
    shared = context.run([partial(ids.rows_up_to, sides.shorter)])[0] if may_have_sides else 0
    # Where all weights are 1, their maximum counts a pair once.
    automatic = "sum" if reading.weighted else "max"
    rules = automatic if settings.repeats == "auto" else settings.repeats, settings.directions
    repeats, directions = (_RULES[rule] for rule in rules)
    plan = Plan(ids, context.budget.piece_entries, reading.weighted, repeats, directions, shared)
    reports = write_pieces(bucketed, plan, context)
    manifests = context.run(ids.writers(context.transaction))
    spill.clear()

    meta = _describe(reading, plan, reports, counts)
    if not meta["edges"]:
        raise _no_edges(settings, counts)
    if may_have_sides and not any("input.bipartite" in warning for warning in warnings):
        tail = Tail(shared, sum(report.beyond for report in reports))
        warnings += two_sides_warning(sides, tail, counts, reading.description)
    meta |= {"warnings": warnings, "detection_version": DETECTION_VERSION}
    return meta, [*manifests, *(report.manifest for report in reports)]


def _read(reading: Reading, bits: int, context: Context) -> Parsed:
    """Small integer ids are bucketed directly. If any run has other ids, all are encoded."""
    parts, budget, spill = reading.parts, context.budget, context.spill
    step = max(len(parts) // budget.parsers(reading.estimated_entries), 1)
    groups = [parts[i : i + step] for i in range(0, len(parts), step)]
    groups += [(part,) for part in declared_parts(reading, context)]
    # A bitmap of so many ids is small beside the edges, and beside a task's memory.
    small = min(max(8 * reading.estimated_entries, 2**22), budget.task_bytes, MAX_NODES)
    calls = [partial(runs.read_runs, group, small, bits, budget, spill) for group in groups]
    found = context.run(calls, 0, 0.5, "reading edges")
    if any(own.coded for own in found):
        again = [number for number, own in enumerate(found) if own.buckets]
        calls = [partial(runs.read_runs, groups[i], 0, bits, budget, spill) for i in again]
        for number, own in zip(again, context.run(calls), strict=True):
            found[number] = own
    return Parsed.joined(found)


def declared_parts(reading: Reading, context: Context) -> list[Part]:
    if (ids := reading.declared_nodes) is None:
        return []
    count = ids.stop - ids.start if isinstance(ids, range) else len(ids)  # len() may overflow.
    check_count(count)
    budget = context.budget
    # A wrong header must not fill the disk with empty rows.
    isolated = (count - 2 * reading.estimated_entries) * budget.threads // budget.slots
    budget.check_fits(table_bytes(isolated), f"numbering {count:,} nodes")
    starts = range(0, count, _DECLARED)
    return [LazyPart(_declared, ids[i : i + _DECLARED], reading.weighted) for i in starts]


def _declared(ids: range | Ids, weighted: bool) -> Iterator[EdgeBatch]:
    """Nodes that exist even without an edge."""
    lone = np.arange(ids.start, ids.stop, ids.step) if isinstance(ids, range) else ids
    none = np.empty(0, np.int64)
    yield EdgeBatch(none, none, np.empty(0) if weighted else None, lone=lone)


def _numbered(parsed: Parsed, bits: int, context: Context) -> tuple[list[Buckets], NodeIds]:
    """The runs are taken out of `parsed`, so that they can be freed."""
    if not parsed.coded:
        ids = NodeIds.of_bitmaps(parsed.bitmaps, context)
        parsed.bitmaps.clear()
        return parsed.buckets, ids
    renumberings, ids = number_ids(parsed.dictionaries, context)
    calls = [
        partial(_renumbered_buckets, run, rows, bits, context.spill)
        for run, rows in zip(parsed.coded, renumberings, strict=True)
    ]
    del parsed.coded[:], parsed.dictionaries[:], renumberings
    return context.run(calls, 0.5, 0.65, "grouping edges by node"), ids


def _renumbered_buckets(run: CodedRun, rows: Renumbering, bits: int, spill: SpillStore) -> Buckets:
    source, target = rows.load().astype(np.int64)[run.ends()].reshape(2, -1)
    return runs.fill_buckets([(source, target, run.weights())], bits, spill)[0]


def _describe(
    reading: Reading, plan: Plan, reports: list[PieceReport], counts: Counter[str]
) -> dict[str, Any]:
    tallies = np.sum([report.tallies for report in reports], axis=0) // 2
    counts.update(
        repeats=int(tallies[assemble.REPEATS]),
        both_directions=int(tallies[assemble.BOTH_DIRECTIONS]),
        cancelled=int(tallies[assemble.CANCELLED]),
    )
    negatives = sum(report.negatives for report in reports) // 2
    low = min(report.min_weight for report in reports)
    high = max(report.max_weight for report in reports)
    return {
        "nodes": plan.ids.count,
        "edges": sum(report.entries for report in reports) // 2,
        "signed": negatives > 0,
        "weighted": negatives > 0 or (low, high) != (1, 1),
        "negative_edges": negatives,
        "min_weight": low,
        "max_weight": high,
        "reading": reading.description,
        "counts": dict(sorted(counts.items())),
    }


def _no_edges(settings: Input, counts: Counter[str]) -> InputError:
    place = ", ".join(as_paths(settings.path))
    if not counts["entries"]:
        return InputError(f"{place}: the graph is empty: it lists no edges. Check `input.path`.")
    return InputError(
        f"{place}: the graph is empty: no edges are left of its {counts['entries']:,} entries "
        f"(self loops: {counts['self_loops']:,}, zero weights: {counts['zero_weights']:,}, pairs "
        f"whose weights cancel: {counts['cancelled']:,}). Check the columns (input.source, "
        "input.target, input.weight)."
    )
