"""From a reading to the pieces of a symmetric matrix, in three passes of independent tasks."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.kernels import assemble
from eigencut.readers.edge_tables.sides import Sides, two_sides_warning
from eigencut.readers.edges import Part, Reading
from eigencut.stages.ingest import rows, runs
from eigencut.stages.ingest.budget import Budget, return_freed_memory
from eigencut.stages.ingest.lookalikes import lookalike_warning
from eigencut.stages.ingest.numbering import check_nodes, number_nodes
from eigencut.stages.ingest.released import DETECTION_VERSION
from eigencut.stages.ingest.rows import PieceReport, Plan, Share
from eigencut.stages.ingest.runs import Run
from eigencut.store.draft import Draft, Receipt
from eigencut.store.graph import write_node_ids
from eigencut.store.shelf import Shelf
from eigencut.workers.runtime import Runtime

_RULES = {"sum": assemble.SUM, "mean": assemble.MEAN, "max": assemble.MAX}
_TASKS_PER_SLOT = 8  # In one wave: enough to hide the wait at its end.


def shuffle(
    reading: Reading, settings: Input, runtime: Runtime, budget: Budget, draft: Draft
) -> tuple[dict[str, Any], list[Receipt]]:
    """Write the graph into the draft. Returns its description and the receipts."""
    if reading.declared_nodes is not None:
        check_nodes(reading.declared_nodes, budget)
    waves = _Waves(runtime, budget.slots * _TASKS_PER_SLOT)
    shelf = Shelf(draft, budget.held_bytes)

    pending, counts, sides = _read(reading, budget, shelf, waves)
    if counts["entries"] == counts["self_loops"] + counts["zero_weights"]:
        raise _no_edges(settings, counts)
    return_freed_memory()  # The parser's pages are quicker to reuse than fresh ones to touch.
    nodes, numbering = number_nodes(pending, reading.declared_nodes, budget, shelf)
    budget = check_nodes(nodes.ids, budget)
    id_receipt = write_node_ids(draft, nodes.ids)
    # Where all weights are 1, their maximum counts a pair once.
    automatic = "sum" if reading.weighted else "max"
    plan = Plan(
        numbering,
        rows.cut_rows(nodes.degrees, budget.piece_entries),
        budget.piece_entries,
        reading.weighted,
        _RULES[automatic if settings.repeats == "auto" else settings.repeats],
        _RULES[settings.directions],
    )
    tail = None
    warnings = list(reading.warnings)
    if not isinstance(nodes.ids, np.ndarray):
        warnings += lookalike_warning(nodes.ids)
    elif reading.may_be_two_sided and sides.rows == counts["entries"]:
        tail = sides.tail(nodes.ids, nodes.degrees)
    del nodes

    shares = _deal(pending, plan, shelf, waves)
    shelf.clear(runs.TOPIC)
    calls = [partial(rows.build_piece, i, own, plan, draft) for i, own in enumerate(shares)]
    reports = list(waves.run(calls, 0.65, 1, "sorting edges"))
    shelf.clear()

    meta = _describe(reading, plan, reports, counts)
    if not meta["edges"]:
        raise _no_edges(settings, counts)
    if tail and not any("input.bipartite" in warning for warning in warnings):
        warnings += two_sides_warning(sides, tail, counts, reading.description)
    meta |= {"warnings": warnings, "detection_version": DETECTION_VERSION}
    return meta, [id_receipt, *(report.receipt for report in reports)]


@dataclass(frozen=True)
class _Waves:
    runtime: Runtime
    width: int

    def run(self, calls: list[Any], start: float, stop: float, detail: str) -> Iterator[Any]:
        """Run the calls, and drop each from the list once done, with the data that it holds."""
        total = len(calls)
        while calls:
            progress.advance(stop - (stop - start) * len(calls) / total, detail)
            results = self.runtime.run(calls[: self.width])
            del calls[: self.width]
            yield from results


def _read(
    reading: Reading, budget: Budget, shelf: Shelf, waves: _Waves
) -> tuple[list[Run], Counter[str], Sides]:
    groups = _group_parts(reading, budget)
    calls = [partial(runs.read_runs, group, budget, shelf) for group in groups]
    found: list[Run] = []
    counts = Counter(entries=0, self_loops=0, zero_weights=0)
    sides = Sides()
    for more_runs, more_counts, more_sides in waves.run(calls, 0, 0.5, "reading edges"):
        found += more_runs
        counts.update(more_counts)
        sides.merge(more_sides)
    return found, counts, sides


def _group_parts(reading: Reading, budget: Budget) -> list[Sequence[Part]]:
    """Small files share a task, because every run costs a pass over the table of nodes."""
    tasks = max(budget.slots, math.ceil(reading.estimated_entries * 16 / budget.run_bytes))
    step = max(len(reading.parts) // tasks, 1)
    return [reading.parts[i : i + step] for i in range(0, len(reading.parts), step)]


def _deal(pending: list[Run], plan: Plan, shelf: Shelf, waves: _Waves) -> list[list[Share]]:
    """The shares of each piece. The list of runs is emptied, to free those held in memory."""
    calls = [partial(rows.deal_run, run, plan, shelf) for run in pending]
    pending.clear()
    shares: list[list[Share]] = [[] for _ in plan.bounds[1:]]
    for dealt in waves.run(calls, 0.5, 0.65, "grouping edges by node"):
        for own, share in zip(shares, dealt, strict=True):
            if share.entries:
                own.append(share)
    return shares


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
        "nodes": int(plan.bounds[-1]),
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
