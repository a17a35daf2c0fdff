"""Writing the results: labels, embedding, summary and report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from eigencut.config.model import Config
from eigencut.job.job import Job
from eigencut.job.records import VECTORS, Agreement, Description, Outcome, Partition, Published
from eigencut.partition.numbering import renumber, to_match
from eigencut.reporting.report import render_report
from eigencut.results import summary as summaries
from eigencut.results import tables
from eigencut.results.earlier import Changes, Earlier
from eigencut.results.warnings import change_warnings, truth_warnings
from eigencut.store.results import publish


def export(
    job: Job,
    config: Config,
    outcome: Outcome,
    described: Description,
    truth: Agreement | None,
    earlier: Earlier | None,
) -> Published:
    partition = outcome.kept.partition
    labels, order, changes = partition.labels, np.arange(partition.k), None
    if earlier:
        order = to_match(labels, earlier.labels, partition.k)
        labels = renumber(labels, order)
        changes = Changes(earlier, labels)
    files = list(_tables(job, labels, changes, config.escape_formulas))
    summary = _summary(job, config, outcome, described, order)
    if changes and not config.escape_formulas:
        summary["warnings"] += changes.formula_warning()
    summary = _with_comparisons(summary, truth, changes) | summaries.provenance(job, "export")
    details = _details(job, partition, described, order, changes)
    files.append(("report.html", [render_report(summary, details).encode()]))
    files.append(("summary.json", summaries.json_bytes(summary)))
    holder = described if VECTORS in described.stored else outcome.kept.relaxation
    embedding = holder.stored.files(VECTORS) if holder and config.keeps_embedding else ()
    publish(config.output, [*embedding, *files])
    return Published(summary=summary)


def _tables(
    job: Job, labels: np.ndarray, changes: Changes | None, escape_formulas: bool
) -> Iterator[tuple[str, list[bytes]]]:
    table = tables.node_table(job.ids, cluster=labels)
    yield "labels.csv", tables.csv_bytes(table, escape_formulas)
    yield "labels.parquet", tables.parquet_bytes(table, summaries.FORMAT_VERSION)
    if changes:
        yield "changes.csv", tables.csv_bytes(changes.table(job.ids), escape_formulas)


def _summary(
    job: Job, config: Config, outcome: Outcome, described: Description, order: np.ndarray
) -> dict[str, Any]:
    answer, partition = summaries.answer(job, outcome), outcome.kept.partition
    if not config.escape_formulas:
        answer["warnings"] += tables.formula_warning(job.ids, "labels.csv")
    return {
        **summaries.graph_summary(job, config),
        **answer,
        "sizes": [answer["sizes"][old] for old in order],
        "disconnected": [new for new, old in enumerate(order) if described.pieces[old] > 1],
        "rounding": {
            **partition.rounding,
            "distance": described.distance,
            "angle": described.angle,
        },
        "refinement": partition.refinement,
    }


def _with_comparisons(
    summary: dict[str, Any], truth: Agreement | None, changes: Changes | None
) -> dict[str, Any]:
    summary["truth"] = truth.meta if truth else None
    summary["alignment"] = changes.alignment() if changes else None
    summary["changes"] = changes.figures(summary) if changes else None
    summary["warnings"] += [*truth_warnings(summary["truth"]), *change_warnings(summary["changes"])]
    return summary


def _details(
    job: Job,
    partition: Partition,
    described: Description,
    order: np.ndarray,
    changes: Changes | None,
) -> dict[str, Any]:
    columns = {**partition.clusters, "value": partition.terms}
    changed = changes.by_cluster(partition.k) if changes else {}
    number, scatter = np.argsort(order).tolist(), described.scatter
    clusters = [
        {
            "cluster": number[old],
            **{name: values[old] for name, values in columns.items()},
            **{name: counts[number[old]] for name, counts in changed.items()},
            "central": [job.ids[node].as_py() for node in described.central[old]],
        }
        for old in order
    ]
    between = described.between
    return {
        "clusters": clusters,
        "between": {"clusters": number[: len(between)], "weights": between},
        "scatter": scatter and {**scatter, "cluster": [number[old] for old in scatter["cluster"]]},
    }
