"""From a reading to the pieces of a symmetric matrix, in passes of independent tasks."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.kernels import assemble
from eigencut.readers.bipartite import Tail, two_sides_warning
from eigencut.readers.edges import MAX_NODES, EdgeBatch, Ids, LazyPart, Part, Reading
from eigencut.stages.ingest import buckets, runs
from eigencut.stages.ingest.buckets import Buckets, RowRange
from eigencut.stages.ingest.budget import (
    Budget,
    Context,
    check_count,
    return_freed_memory,
    table_bytes,
)
from eigencut.stages.ingest.numbering import IdRanges, NodeIds, lookalike_warning, number_runs
from eigencut.stages.ingest.released import DETECTION_VERSION
from eigencut.stages.ingest.rows import Piece, PieceReport, Plan, build_pieces
from eigencut.stages.ingest.runs import Parsed
from eigencut.store.transaction import Manifest

_RULES = {"sum": assemble.SUM, "mean": assemble.MEAN, "max": assemble.MAX}
# Buckets for each piece, so that pieces come out even and few buckets need to be split.
_BUCKETS = 32
_DECLARED = 2**22  # nodes in one part
_PIECES = 8  # in one task, at most


def shuffle(
    reading: Reading, settings: Input, context: Context, named: IdRanges | None = None
) -> tuple[dict[str, Any], list[Manifest]]:
    """Write the graph into the transaction. Returns its description and the manifests.

    With `named`, the ends of the edges are places among those ids, and each is used.
    """
    bits = bucket_bits(reading.estimated_entries, context.budget)
    parsed = _read(reading, bits, context)
    check_has_edges(settings, parsed.counts)
    return_freed_memory()  # The parser's pages are quicker to reuse than fresh ones to touch.
    bucketed, ids = _numbered(parsed, bits, context)
    ids = NodeIds.of_ranges(named) if named else ids
    return merge_buckets(bucketed, ids, parsed, reading, settings, context)


def bucket_bits(entries: int, budget: Budget) -> int:
    pieces = 2 * entries // budget.piece_entries + 1
    return min((_BUCKETS * pieces).bit_length(), buckets.MOST_BITS)


def check_has_edges(settings: Input, counts: Counter[str]) -> None:
    if counts["entries"] == counts["self_loops"] + counts["zero_weights"]:
        raise _no_edges(settings, counts)


def merge_buckets(
    bucketed: list[Buckets],
    ids: NodeIds,
    parsed: Parsed,
    reading: Reading,
    settings: Input,
    context: Context,
) -> tuple[dict[str, Any], list[Manifest]]:
    """The last pass of `shuffle`. The list of buckets is emptied, to free them."""
    counts, sides, spill = parsed.counts, parsed.sides, context.spill
    spill.clear(runs.TOPIC)
    warnings = list(reading.warnings)
    if ids.numbered and ids.is_text:
        warnings += lookalike_warning(ids.numbered, context)
    may_have_sides = (
        reading.may_be_two_sided and sides.rows == counts["entries"] and not ids.is_text
    )
    shared = context.run([partial(ids.rows_up_to, sides.shorter)])[0] if may_have_sides else 0
    # Where all weights are 1, their maximum counts a pair once.
    automatic = "sum" if reading.weighted else "max"
    rules = automatic if settings.repeats == "auto" else settings.repeats, settings.directions
    repeats, directions = (_RULES[rule] for rule in rules)
    plan = Plan(ids, context.budget.piece_entries, reading.weighted, repeats, directions, shared)
    calls = _builders(_row_ranges(bucketed, plan, context), plan, context)
    bucketed.clear()
    reports = [each for own in context.run(calls, 0.65, 1, "sorting edges") for each in own]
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
    groups += [(part,) for part in declared_parts(reading, budget)]
    # A bitmap of so many ids is small beside the edges, and beside a task's memory.
    small = min(max(8 * reading.estimated_entries, 2**22), budget.task_bytes, MAX_NODES)
    calls = [partial(runs.read_runs, group, small, bits, budget, spill) for group in groups]
    found = context.run(calls, 0, 0.5, "reading edges")
    if any(own.coded for own in found):
        again = [number for number, own in enumerate(found) if own.bucketed]
        calls = [partial(runs.read_runs, groups[i], 0, bits, budget, spill) for i in again]
        for number, own in zip(again, context.run(calls), strict=True):
            found[number] = own
    total = Parsed(counts=Counter(entries=0, self_loops=0, zero_weights=0))
    for own in found:
        total.add(own)
    return total


def declared_parts(reading: Reading, budget: Budget) -> list[Part]:
    if (ids := reading.declared_nodes) is None:
        return []
    count = ids.stop - ids.start if isinstance(ids, range) else len(ids)  # len() may overflow.
    check_count(count)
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
    if parsed.coded:
        bucketed, numbered = number_runs(parsed.coded, bits, context)
        return bucketed, NodeIds.of_ranges(numbered)
    bucketed, bitmaps = map(list, zip(*parsed.bucketed, strict=True))
    parsed.bucketed.clear()
    return bucketed, NodeIds.of_bitmaps(bitmaps, context)


def _row_ranges(bucketed: list[Buckets], plan: Plan, context: Context) -> list[RowRange]:
    """In order. Buckets that are too full are split, until they fit or have one row."""
    done, waiting = list[RowRange](), [(bucketed, 0, plan.ids.limit)]
    while waiting:
        bounds = [buckets.bucket_bounds(*each) for each in waiting]
        (rows,) = context.run([partial(plan.ids.rows_before, np.concatenate(bounds))])
        full: list[RowRange] = []
        for (own, _, _), ids in zip(waiting, bounds, strict=True):
            for each in buckets.row_ranges(own, ids, rows[: len(ids)], plan.capacity):
                fits = each.entries + each.rows <= plan.capacity or each.rows == 1
                (done if fits else full).append(each)
            rows = rows[len(ids) :]
        most, spill = context.budget.run_bytes // 16, context.spill
        calls = [partial(buckets.split, *each[:2], each.shares(), most, spill) for each in full]
        waiting = [(own, *each[:2]) for own, each in zip(context.run(calls), full, strict=True)]
    return sorted(done, key=lambda each: each.top)


def _builders(ranges: list[RowRange], plan: Plan, context: Context) -> list[Any]:
    pieces = [Piece(i, each.top, each.rows, each.shares()) for i, each in enumerate(ranges)]
    step = min(math.ceil(len(pieces) / (2 * context.budget.slots)), _PIECES)
    return [
        partial(build_pieces, pieces[i : i + step], plan, context.transaction)
        for i in range(0, len(pieces), step)
    ]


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
    place = settings.path if isinstance(settings.path, str) else ", ".join(settings.path)
    if not counts["entries"]:
        return InputError(f"{place}: the graph is empty: it lists no edges. Check `input.path`.")
    return InputError(
        f"{place}: the graph is empty: no edges are left of its {counts['entries']:,} entries "
        f"(self loops: {counts['self_loops']:,}, zero weights: {counts['zero_weights']:,}, pairs "
        f"whose weights cancel: {counts['cancelled']:,}). Check the columns (input.source, "
        "input.target, input.weight)."
    )
