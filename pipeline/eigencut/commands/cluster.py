"""Clustering a graph from its files to its results, after a check of the output folder."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from eigencut import progress
from eigencut.commands.acceptance import POINTER, dated_names
from eigencut.config.dates import DATED_KEYS
from eigencut.config.load import value_of
from eigencut.config.model import Config, GraphConfig
from eigencut.errors import EarlierResultError, EigencutError, InputError
from eigencut.job.job import Job, StageRunner
from eigencut.job.problem import Problem, vectors_held
from eigencut.job.runner import run_stage, with_job
from eigencut.readers.files import find_files
from eigencut.readers.windows import input_files
from eigencut.redaction import without_secrets
from eigencut.results.earlier import DatedRun, Earlier
from eigencut.stages.compare import Compare
from eigencut.stages.describe import Describe
from eigencut.stages.earlier import read_earlier
from eigencut.stages.export import Export
from eigencut.stages.features import ReadFeatures
from eigencut.stages.graph import Graph, read_graph
from eigencut.stages.levels import Nest
from eigencut.stages.node_table import JoinNodes, NodeTable
from eigencut.store.cache import Cache
from eigencut.store.folders import Folder, LocalFolder, open_folder, storage_errors
from eigencut.store.results import published_names, refuse_foreign
from eigencut.workflow.features import measured_on_input, with_features
from eigencut.workflow.numbered import Reserved
from eigencut.workflow.result import Findings, build_result
from eigencut.workflow.routes import find_clusters, instance_of
from eigencut.workflow.trust import Stability, beside_chance

# The files of a result that could also be read as a graph or as labels.
_RESULT_TABLES = ("labels.csv", "labels.parquet", "positions.csv")
_LATER_TABLES = ("nodes.parquet", "clusters.csv", "links.csv")  # replaced only if a run wrote them
_ALWAYS_WRITTEN = {
    "clustering": ("labels.csv", "labels.parquet", "report.html"),
    "drawing": ("positions.csv", "drawing.png", "drawing.svg"),
}
_KINDS = {"clustering": "labels.csv", "drawing": "positions.csv"}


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
                _expire(job.cache, dated.root, config.date)

    return with_job(config, work, runner)


def _expire(cache: Cache, series: str, date: str) -> None:
    """Each date has another graph, so without this the store would grow every night."""
    try:
        cache.expire(without_secrets(series), date)
    except EigencutError as error:
        progress.notice(f"Warning: The cache was not trimmed: {error}")


def cluster(job: Job, config: Config, dated: DatedRun | None) -> dict[str, Any]:
    problem = Problem.of(config)
    graph = read_graph(job, config, vectors_held(config, problem))
    _check_id_type(graph, config)
    has_table = config.nodes.path or config.nodes.weight
    table = job.run(JoinNodes(graph, config)) if has_table else NodeTable()
    start = _earlier(graph, config, "start_from", config.start_from)
    aligned = _earlier(graph, config, "align_to", config.align_to) or start
    if config.features.path:
        graph = with_features(graph, job.run(ReadFeatures(job)))
    instance = instance_of(graph, problem, table)
    outcome = beside_chance(instance, find_clusters(instance, start.clusters if start else None))
    kept, tree, truth = outcome.kept, None, None
    if config.levels:
        tree = job.run(Nest(instance, kept.partition, None if outcome.is_replaced else start))
    described = job.run(Describe(instance, kept.partition, kept.relaxation, kept.candidates))
    if config.truth:
        truth = job.run(Compare(graph, kept.partition, config.truth, config.truth_columns, tree))
    found = Findings(instance, outcome, described, tree, truth, aligned, bool(start))
    if config.stability:
        found = replace(found, stability=job.run(Stability(instance, kept.partition)))
    found = replace(found, measured=measured_on_input(graph, kept.partition, table))
    if dated:
        successor = None
        with suppress(EarlierResultError):  # Then new clusters get unused numbers.
            successor = _earlier(graph, config, "output", dated.successor)
        found = replace(found, dated=Reserved(dated.unused_numbers, successor))
    vectors = described if described.has_vectors else kept.relaxation
    embedding = vectors if config.keeps_embedding else None
    options = config.id_type == "string", not config.escape_formulas
    build = partial(build_result, found, *options)
    return job.run(Export(job, config, build, embedding, dated)).summary


def _earlier(graph: Graph, config: Config, key: str, place: str | None) -> Earlier | None:
    if not place:
        return None
    return read_earlier(graph, key, place, config.label_columns, bool(config.levels))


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
    _check_not_overwritten(config, folder)
    names = published_names(config.output)
    refuse_foreign(config.output, ["summary.json", *_ALWAYS_WRITTEN[kind]])
    for other, table in _KINDS.items():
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


def _check_not_overwritten(config: GraphConfig, folder: Folder) -> None:
    later = published_names(config.output).intersection(_LATER_TABLES)
    results = [folder.locate(name) for name in (*_RESULT_TABLES, *later)]
    existing = list(filter(os.path.exists, results))
    if not existing and isinstance(folder, LocalFolder):
        return
    read = {"input.path": input_files(config)}
    read |= {key: find_files(path) for key in DATED_KEYS if (path := value_of(config, key))}
    for key, files in read.items():
        for file in files:
            is_local = "://" not in file.url
            if file.url in results or any(
                is_local and os.path.samefile(file.url, result) for result in existing
            ):
                raise InputError(
                    f"{key}: the results would replace {file.place}, which this run reads. "
                    "Move the file, or set `output` to another folder."
                )
