"""Writing the results: labels, embedding, summary and report."""

from typing import Any

import numpy as np

from eigencut.config.model import Config
from eigencut.errors import InputError
from eigencut.job.job import Job
from eigencut.job.records import VECTORS, Agreement, Description, Outcome, Partition, Published
from eigencut.partition.numbering import renumber, to_match
from eigencut.reporting.report import render_report
from eigencut.results import summary as summaries
from eigencut.results import tables
from eigencut.results.earlier import labels_file
from eigencut.results.warnings import truth_warnings
from eigencut.store.results import publish


def export(
    job: Job, config: Config, outcome: Outcome, described: Description, truth: Agreement | None
) -> Published:
    partition = outcome.kept.partition
    order, alignment = np.arange(partition.k), None
    if config.align_to:
        order, alignment = _align(job, config.align_to, partition)
    table = tables.node_table(job.ids, cluster=renumber(partition.labels, order))
    files = [
        ("labels.csv", tables.csv_bytes(table, config.escape_formulas)),
        ("labels.parquet", tables.parquet_bytes(table, summaries.FORMAT_VERSION)),
    ]
    summary = _summary(job, config, outcome, described, truth and truth.meta)
    summary |= {"sizes": [summary["sizes"][old] for old in order], "alignment": alignment}
    summary |= summaries.provenance(job, "export")
    details = _details(job, partition, described, order)
    files.append(("report.html", [render_report(summary, details).encode()]))
    files.append(("summary.json", summaries.json_bytes(summary)))
    embedding = described if VECTORS in described.stored else outcome.kept.relaxation
    publish(config.output, [*embedding.stored.files(VECTORS), *files])
    return Published(summary=summary)


def _align(job: Job, to: str, partition: Partition) -> tuple[np.ndarray, dict[str, Any]]:
    from eigencut.stages.labelling import classes_of

    path, labels = labels_file(to), partition.labels
    classes = classes_of(path, job.ids)
    try:
        earlier = np.array([*map(int, classes.names), -1], np.int64)[classes.codes]
    except (ValueError, OverflowError):
        raise InputError(
            f"align_to: the clusters in {path} are not whole numbers. Name an earlier result."
        ) from None
    order = to_match(labels, earlier, partition.k)
    both = (labels >= 0) & (earlier >= 0)
    moved = np.count_nonzero(both & (renumber(labels, order) != earlier))
    return order, {"to": to, "moved": int(moved), "compared": int(both.sum())}


def _summary(
    job: Job, config: Config, outcome: Outcome, described: Description, truth: Any
) -> dict[str, Any]:
    answer, rounded = summaries.answer(job, outcome), outcome.kept.candidates
    method, warnings = rounded.ranked[0], answer["warnings"]
    if not config.escape_formulas:
        warnings += tables.formula_warning(job.ids, "labels.csv")
    return {
        **summaries.graph_summary(job, config),
        **answer,
        "warnings": warnings + truth_warnings(truth),
        "truth": truth,
        "solver": outcome.lowest.relaxation.solver,
        "rounding": {
            "method": method,
            "candidates": rounded.candidates,
            "value": rounded.candidates[method],
            "distance": described.distance,
            "angle": described.angle,
        },
        "refinement": outcome.kept.partition.refinement,
    }


def _details(
    job: Job, partition: Partition, described: Description, order: np.ndarray
) -> dict[str, Any]:
    columns = {**partition.clusters, "value": partition.terms}
    number, scatter = np.argsort(order).tolist(), described.scatter
    clusters = [
        {
            "cluster": number[old],
            **{name: values[old] for name, values in columns.items()},
            "central": [job.ids[node].as_py() for node in described.central[old]],
        }
        for old in order
    ]
    between = described.between
    return {
        "clusters": clusters,
        "between": {"clusters": number[: len(between)], "weights": between},
        "scatter": {**scatter, "cluster": [number[old] for old in scatter["cluster"]]},
    }
