"""Clustering a graph from its files: checking the output folder, the stages, and the export."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eigencut import progress
from eigencut.commands.acceptance import dated_names
from eigencut.config.load import dated_paths
from eigencut.config.model import Config, GraphConfig
from eigencut.errors import EarlierResultError, EigencutError, InputError
from eigencut.job.job import Job, Stage, StageRunner, provenance, worker_count
from eigencut.job.output import VECTORS, Output
from eigencut.job.problem import Problem, vectors_held
from eigencut.job.runner import run_stage, with_job
from eigencut.readers.files import find_files
from eigencut.readers.windows import input_files
from eigencut.redaction import without_secrets
from eigencut.results.earlier import DatedRun
from eigencut.results.result import json_bytes, table_files
from eigencut.stages.describe import Compare, Describe, in_background
from eigencut.stages.earlier import read_earlier
from eigencut.stages.features import ReadFeatures
from eigencut.stages.graph import Graph, read_graph
from eigencut.stages.node_table import JoinNodes, NodeTable
from eigencut.store.folders import (
    Folder,
    LocalFolder,
    enclosing,
    identity,
    open_folder,
    storage_errors,
)
from eigencut.store.results import POINTER, foreign_names, publish, refuse_foreign
from eigencut.workflow.findings import Findings, search
from eigencut.workflow.result import build_result

_ALWAYS_WRITTEN = {
    "clustering": ("labels.csv", "labels.parquet", "report.html"),
    "drawing": ("positions.csv", "drawing.png", "drawing.svg"),
}
# Earlier releases did not write these, so a job that works may have files of such names beside it.
_DISPENSABLE = ("clusters.csv", "links.csv", "nodes.parquet", "lineage.csv")


def run_config(
    config: Config, runner: StageRunner = run_stage, *, dated: DatedRun | None = None
) -> dict[str, Any]:
    """Cluster a graph, write the results, and return the summary."""
    check_output(config, "clustering")

    def work(job: Job) -> dict[str, Any]:
        try:
            return cluster(job, config, dated)
        finally:
            if dated and config.date and job.cache:
                try:  # Each date has another graph, so the store would grow every night.
                    job.cache.expire(without_secrets(dated.root), config.date)
                except EigencutError as error:
                    progress.notice(f"Warning: The cache was not trimmed: {error}")

    return with_job(config, work, runner)


def cluster(job: Job, config: Config, dated: DatedRun | None) -> dict[str, Any]:
    problem = Problem.of(config)
    graph = read_graph(job, config, vectors_held(config, problem))
    _check_id_type(graph, config)
    has_table = config.nodes.path or config.nodes.weight
    table = job.run(JoinNodes(graph, config)) if has_table else NodeTable()
    start = read_earlier(graph, config, "start_from", config.start_from)
    aligned = read_earlier(graph, config, "align_to", config.align_to) or start
    features = job.run(ReadFeatures(job)) if config.features.path else None
    found = search(graph, problem, table, features, start)
    found.earlier, found.is_continued, found.dated = aligned, bool(start), dated
    instance, kept = found.instance, found.outcome.kept
    found.described = job.run(Describe(instance, kept.partition, kept.relaxation, kept.candidates))
    if config.truth:
        truth = config.truth, config.truth_columns
        found.truth = job.run(Compare(instance.graph, kept.partition, *truth, found.tree))
    found.assess()
    with suppress(EarlierResultError):  # Then new clusters get unused numbers.
        found.successor = read_earlier(graph, config, "output", dated.successor if dated else None)
    return job.run(Export(found, config)).summary


@dataclass(kw_only=True, eq=False)
class Published(Output):
    summary: dict[str, Any]


@dataclass(frozen=True)
class Export(Stage[Published]):
    """Writes the result into the output folder: its tables, embedding, report and summary."""

    found: Findings
    config: Config

    kind, record = "export", Published

    def compute(self, key: str) -> Published:
        found, config = self.found, self.config
        job, dated, compute = found.instance.job, found.dated, config.compute
        result = build_result(found, config.id_type == "string", not config.escape_formulas)
        # The report is Python's work, while Arrow or the workers encode the tables.
        has_thread = worker_count(compute) > 1 or compute.scheduler != "threads"
        with in_background(result.draft_page, has_thread) as draft:
            files = list(table_files(result, config.escape_formulas, job.spill, job.run_calls))
            page = draft()
        result.summary["date"] = config.date
        output = dated.choose_folder(result.summary) if dated else config.output
        if dated and result.changes:
            dated.flows[result.changes.earlier.place] = result.changes.flows()
        made = {path.partition("/")[0] for path, _ in files}
        taken = foreign_names(output).intersection(_DISPENSABLE, made)
        files = [(path, blocks) for path, blocks in files if path.partition("/")[0] not in taken]
        result.summary["tables"] = [name for name in _DISPENSABLE if name in made - taken]
        result.summary["warnings"] += [
            f"The result's {name} was not written, as the output folder has one that no run "
            "wrote. Move that file, or set output to another folder."
            for name in sorted(taken)
        ]
        result.summary.update(provenance(job, self.kind))
        result.summary["config"]["output"] = without_secrets(output)
        files += [("report.html", [page().encode()]), ("summary.json", json_bytes(result.summary))]
        holder = found.described if found.described.has_vectors else found.outcome.kept.relaxation
        vectors = holder.stored.files(VECTORS) if holder and config.keeps_embedding else ()
        publish(output, [*vectors, *files])
        return Published(summary=result.summary)


def _check_id_type(graph: Graph, config: Config) -> None:
    assert graph.read is not None
    if config.id_type == "integer" and "ids" not in graph.read.stored:
        ids = graph.ids.read(max(graph.nodes - 1, 0), graph.nodes)
        raise InputError(
            "id_type is integer, and some of the graph's ids are text. The last in their order is "
            f"{ids[0].as_py()[:60]!r}. Mend the input, or set id_type to string."
        )


def check_output(config: GraphConfig, kind: str) -> None:
    """Finds faults before the solve and not after it. `kind` is a clustering or a drawing."""
    folder = open_folder(config.output)
    if isinstance(folder, LocalFolder):
        _check_is_folder(Path(folder.url))
    if kind == "clustering":
        _check_not_dated(folder)
    with storage_errors(folder.url, "output"):
        names = set(folder.names()) - foreign_names(config.output)
    _check_not_overwritten(config, folder, names.union(*_ALWAYS_WRITTEN.values()))
    refuse_foreign(config.output, ["summary.json", *_ALWAYS_WRITTEN[kind]])
    for other, (table, *_) in _ALWAYS_WRITTEN.items():
        if other != kind and table in names:
            raise InputError(
                f"output: the folder holds a {other}, which this {kind} would remove. Name "
                f"another folder, or remove {table} from it."
            )


def _check_is_folder(output: Path) -> None:
    nearest = next(path for path in (output, *output.parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"output: {nearest} is a file, and the results need a folder. Name one.")


def _check_not_dated(folder: Folder) -> None:
    with storage_errors(folder.url, "output"):
        is_dated = POINTER in folder.names() and dated_names(folder)
    if is_dated:
        raise InputError(
            f"output: {folder.url} holds dated results, and this run would ignore their limits on "
            "change. Add --dated to `eigencut run`, or set output to another folder."
        )


def _check_not_overwritten(config: GraphConfig, folder: Folder, names: set[str]) -> None:
    if isinstance(folder, LocalFolder) and names.isdisjoint(folder.names()):
        return
    results = {identity(folder.locate(name)) for name in names}
    read = {"input.path": input_files(config)}
    read |= {key: find_files(path) for key, path in dated_paths(config).items()}
    for key, files in read.items():
        if results & enclosing(*(file.url for file in files)):
            file = next(file for file in files if results & enclosing(file.url))
            raise InputError(
                f"{key}: the results would replace {file.place}, which this run reads. "
                "Move the file, or set `output` to another folder."
            )
