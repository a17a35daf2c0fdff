"""Clustering a graph from its files to its results."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from eigencut import progress
from eigencut.commands.preflight import check_output
from eigencut.config.model import Config
from eigencut.errors import EarlierResultError, EigencutError, InputError
from eigencut.job.job import Job, StageRunner
from eigencut.job.problem import Problem, vectors_held
from eigencut.job.runner import run_stage, with_job
from eigencut.redaction import without_secrets
from eigencut.results.earlier import Earlier
from eigencut.results.lineage import DatedRun
from eigencut.stages.compare import Compare
from eigencut.stages.describe import Describe
from eigencut.stages.earlier import read_earlier
from eigencut.stages.export import Export
from eigencut.stages.features import ReadFeatures
from eigencut.stages.graph import Graph, read_graph
from eigencut.stages.levels import Nest
from eigencut.stages.node_table import JoinNodes, NodeTable
from eigencut.store.cache import Cache
from eigencut.workflow.features import measured_on_input, with_features
from eigencut.workflow.numbered import Reserved
from eigencut.workflow.result import Findings, build_result
from eigencut.workflow.routes import find_clusters, instance_of
from eigencut.workflow.trust import Stability, beside_chance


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
    table = (
        job.run(JoinNodes(graph, config))
        if config.nodes.path or config.nodes.weight
        else NodeTable()
    )
    start = _earlier(graph, config, "start_from")
    aligned = _earlier(graph, config, "align_to") or start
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
        reserved = Reserved(dated.unused_numbers, _successor(graph, config, dated))
        found = replace(found, dated=reserved)
    embedding = (
        (described if described.has_vectors else kept.relaxation)
        if config.keeps_embedding
        else None
    )
    options = config.id_type == "string", not config.escape_formulas
    build = partial(build_result, found, *options)
    return job.run(Export(job, config, build, embedding, dated)).summary


def _earlier(graph: Graph, config: Config, key: str) -> Earlier | None:
    place = getattr(config, key)
    return (
        read_earlier(graph, key, place, config.label_columns, bool(config.levels))
        if place
        else None
    )


def _successor(graph: Graph, config: Config, dated: DatedRun) -> Earlier | None:
    with suppress(EarlierResultError):  # Then new clusters get unused numbers.
        if place := dated.successor:
            return read_earlier(graph, "output", place, config.label_columns, bool(config.levels))
    return None


def _check_id_type(graph: Graph, config: Config) -> None:
    assert graph.read is not None
    if config.id_type == "integer" and "ids" not in graph.read.stored:
        ids = graph.ids.read(max(graph.nodes - 1, 0), graph.nodes)
        raise InputError(
            "id_type is integer, and some of the graph's ids are text. The last in their order is "
            f"{ids[0].as_py()[:60]!r}. Mend the input, or set id_type to string."
        )
