"""Writing the results: labels, embedding, summary and report."""

from typing import Any

import numpy as np

from eigencut.errors import InputError
from eigencut.job.job import VECTORS, Job, Output
from eigencut.partition.numbering import renumber, to_match
from eigencut.reporting.report import render_report
from eigencut.results import summary as summaries
from eigencut.results import tables
from eigencut.run.preflight import earlier_labels
from eigencut.store.results import publish


def export(job: Job) -> Output:
    labels = job.final("refine").array("labels")
    order, alignment = np.arange(job.final("discretize").meta["k"]), None
    if earlier := earlier_labels(job.config):
        order, alignment = _align(job, earlier, labels)
        labels = renumber(labels, order)
    table = tables.node_table(job.ids, cluster=labels)
    files = [
        ("labels.csv", tables.csv_bytes(table, job.config.escape_formulas)),
        ("labels.parquet", tables.parquet_bytes(table, summaries.FORMAT_VERSION)),
    ]
    summary = _summary(job, order, alignment)
    files.append(("report.html", [render_report(summary, _details(job, order)).encode()]))
    files.append(("summary.json", summaries.json_bytes(summary)))
    embedding = job.outputs["describe"].stored
    if VECTORS not in embedding:
        embedding = job.final("eigensolve").stored
    publish(job.config.output, [*embedding.files(VECTORS), *files])
    return Output(summary)


def _align(job: Job, path: str, labels: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    from eigencut.stages.labelling import classes_of

    classes = classes_of(path, job.ids)
    try:
        earlier = np.array([*map(int, classes.names), -1], np.int64)[classes.codes]
    except (ValueError, OverflowError):
        raise InputError(
            f"align_to: the clusters in {path} are not whole numbers. Name an earlier result."
        ) from None
    order = to_match(labels, earlier, job.final("discretize").meta["k"])
    both = (labels >= 0) & (earlier >= 0)
    moved = np.count_nonzero(both & (renumber(labels, order) != earlier))
    return order, {"to": job.config.align_to, "moved": int(moved), "compared": int(both.sum())}


def _summary(job: Job, order: np.ndarray, alignment: dict[str, Any] | None) -> dict[str, Any]:
    answer, rounded = summaries.answer(job), job.final("discretize").meta
    described, method = job.outputs["describe"].meta, rounded["ranked"][0]
    truth = job.outputs["compare"].meta if job.config.truth else None
    warnings = [*job.outputs["ingest"].meta["warnings"], *answer["warnings"]]
    if not job.config.escape_formulas:
        warnings += tables.formula_warning(job.ids, "labels.csv")
    return {
        **summaries.graph_summary(job),
        **answer,
        "sizes": [answer["sizes"][cluster] for cluster in order],
        "warnings": warnings + summaries.truth_warnings(truth),
        "truth": truth,
        "alignment": alignment,
        "solver": job.outputs["eigensolve"].meta["solver"],
        "rounding": {
            "method": method,
            "candidates": rounded["candidates"],
            "value": rounded["candidates"][method],
            "distance": described["distance"],
            "angle": described["angle"],
        },
        "refinement": job.final("refine").meta["refinement"],
        **summaries.provenance(job, "export"),
    }


def _details(job: Job, order: np.ndarray) -> dict[str, Any]:
    refined, described = job.final("refine").meta, job.outputs["describe"].meta
    columns = {**refined["clusters"], "value": refined["terms"]}
    number, scatter = np.argsort(order).tolist(), described["scatter"]
    clusters = [
        {
            "cluster": number[old],
            **{name: values[old] for name, values in columns.items()},
            "central": [job.ids[node].as_py() for node in described["central"][old]],
        }
        for old in order
    ]
    between = described["between"]
    return {
        "clusters": clusters,
        "between": {"clusters": number[: len(between)], "weights": between},
        "scatter": {**scatter, "cluster": [number[old] for old in scatter["cluster"]]},
    }
