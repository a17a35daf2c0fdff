"""Clustering a graph that is in memory, with no store and no files."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from eigencut.arrow import from_numpy, strings
from eigencut.blocked.pieces import GraphSource
from eigencut.config.model import Settings
from eigencut.errors import InputError
from eigencut.job.job import Job, provenance
from eigencut.job.output import VECTORS
from eigencut.job.problem import Problem, vectors_held
from eigencut.job.runner import run_stage
from eigencut.job.stage import InputOrder
from eigencut.kernels.threads import in_parallel, spans
from eigencut.methods import multilevel  # noqa: F401

# The stages import these on first use, which would make a first fit seem slow.
from eigencut.methods.communities import directions, method  # noqa: F401
from eigencut.readers.memory.by_node import labels_by_node
from eigencut.results.earlier import Earlier, EarlierClusters, coded, graph_size
from eigencut.results.result import Result
from eigencut.spectral import eigensolve  # noqa: F401
from eigencut.stages import finishing, separation, workspace  # noqa: F401
from eigencut.stages.analyse import Analyse
from eigencut.stages.describe import Describe, embedding_of
from eigencut.stages.features import features_in_memory
from eigencut.stages.graph import Graph
from eigencut.stages.instance import Instance
from eigencut.stages.joint import Measured
from eigencut.stages.levels import Nest, Tree
from eigencut.stages.node_table import NodeTable
from eigencut.store.columns import HeldColumn
from eigencut.store.spill import Held
from eigencut.workflow.answers import Answer, Outcome
from eigencut.workflow.features import measured_on_input, with_features
from eigencut.workflow.numbered import number_clusters, number_levels
from eigencut.workflow.result import Findings, build_result
from eigencut.workflow.routes import find_clusters, instance_of
from eigencut.workflow.summary import answer_summary
from eigencut.workflow.trust import Scores, Stability, beside_chance

_MOVED_ROWS = 2**16  # at a time


@dataclass(frozen=True, eq=False)
class Names:
    """A column of ids, from nodes that may be any objects."""

    nodes: Sequence[Any]

    @cached_property
    def _kind(self) -> type | None:
        kinds = {int} if isinstance(self.nodes, range) else set(map(type, self.nodes))
        if all(issubclass(kind, int | np.signedinteger) for kind in kinds):
            ends = [self.nodes[0], self.nodes[-1]] if isinstance(self.nodes, range) else self.nodes
            return int if max(map(abs, ends)) < 2**63 else None
        return str if all(issubclass(kind, str) for kind in kinds) else None

    @property
    def objects(self) -> list[Any] | None:
        """The nodes themselves, if Arrow holds only their text."""
        return None if self._kind else list(self.nodes)

    @property
    def ranks(self) -> np.ndarray | None:
        """The rows that put a table of these nodes in the order of the caller's graph."""
        return getattr(self.nodes, "ranks", None)

    def read(self, start: int, stop: int) -> pa.Array:
        nodes = self.nodes[start:stop]
        if self._kind is not int:
            return strings(list(map(str, nodes)))
        if isinstance(nodes, range):
            return from_numpy(np.arange(nodes.start, nodes.stop, nodes.step, dtype=np.int64))
        return from_numpy(np.array(nodes, np.int64))


@dataclass(frozen=True, eq=False)
class Clustering:
    summary: dict[str, Any]  # the fields of summary.json that take no further pass over the graph
    labels: np.ndarray
    levels: np.ndarray | None
    embedding: np.ndarray | None
    iterations: int  # of the eigensolver; a direct solve counts as one
    describe: Callable[[], Result]

    @cached_property
    def result(self) -> Result:
        """Describing the clusters takes a third as long as the quickest method, so it waits."""
        return self.describe()


def cluster_in_memory(
    source: GraphSource,
    nodes: Sequence[Any],
    bipartite: bool,
    settings: Settings,
    problem: Problem,
    table: NodeTable,
    earlier: Earlier | None,
    features: tuple[Any, np.ndarray] | None = None,  # a matrix, and each node's row in it
) -> Clustering:
    job = Job(settings, ExitStack(), run_stage)
    with job.resources:
        vectors = vectors_held(settings, problem)
        graph = Graph(job, source, Names(nodes), vectors, bipartite=bipartite)
        if features:
            graph = with_features(graph, features_in_memory(job, *features))
        instance = instance_of(graph, problem, table)
        outcome = find_clusters(instance, earlier.clusters if earlier else None)
        outcome = beside_chance(instance, outcome)
        kept, tree, embedding, levels = outcome.kept, None, None, None
        if settings.levels:
            tree = job.run(Nest(instance, kept.partition, None if outcome.is_replaced else earlier))
        if settings.keeps_embedding:
            embedding = _embedding(instance, kept)
        stability = job.run(Stability(instance, kept.partition)) if settings.stability else None
        measured = measured_on_input(graph, kept.partition, table)
        _keep_only(job, [kept.partition, tree, stability])
        numbered = number_clusters(instance, kept.partition, earlier)
        if tree:
            columns = (level.column for level in number_levels(instance, tree, numbered, earlier))
            levels = np.column_stack([column.read(0, source.nodes) for column in columns])
        summary = answer_summary(instance, outcome, numbered.order)
    if kept.relaxation and embedding is not None:
        kept.relaxation.columns[VECTORS] = HeldColumn(embedding)
    elif kept.relaxation:
        outcome = replace(outcome, kept=replace(kept, relaxation=None))
    iterations = max(kept.relaxation.solver["iterations"] if kept.relaxation else 1, 1)
    labels = numbered.column.read(0, source.nodes)
    describe = partial(_result, instance, outcome, tree, earlier, measured, stability)
    return Clustering(summary, labels, levels, embedding, iterations, describe)


def _embedding(instance: Instance, kept: Answer) -> np.ndarray:
    """In the input's order. Within one block, the columns are cut as the rows move, on threads."""
    nodes, k = instance.space.nodes, kept.partition.k
    if not kept.relaxation or nodes.is_input or not nodes.layout.is_eager:
        return nodes.to_input(embedding_of(instance, kept.relaxation, k))
    vectors = nodes.vectors(kept.relaxation)[:, :k]
    whole = np.zeros((nodes.input_nodes, vectors.shape[1]), vectors.dtype)

    def move(rows: slice) -> None:
        whole[nodes.origin[rows]] = vectors[rows]

    in_parallel(move, spans(len(vectors), _MOVED_ROWS))
    return whole


def _result(
    instance: Instance,
    outcome: Outcome,
    tree: Tree | None,
    earlier: Earlier | None,
    measured: Measured | None,
    stability: Scores | None,
) -> Result:
    job, kept = instance.job, outcome.kept
    try:
        instance = replace(instance, analysis=job.run(Analyse(instance.graph)))
        described = job.run(Describe(instance, kept.partition, kept.relaxation, None))
        _keep_only(job, [described, kept.partition, kept.relaxation, tree, stability])
        found = Findings(instance, outcome, described, tree, None, earlier, True)
        contents = build_result(replace(found, measured=measured, stability=stability))
    finally:
        job.release()
    contents.summary.update(provenance(job))
    return Result(contents)


def _keep_only(job: Job, outputs: list[Any]) -> None:
    """These get their values as plain arrays, and all others let go of the graph's blocks."""
    for output in (ran.output for ran in job.ran.values()):
        kept = output.columns.items() if any(output is each for each in outputs) else ()
        output.columns = {
            name: HeldColumn(c.whole) if isinstance(c, InputOrder) else c for name, c in kept
        }


def earlier_in_memory(init: Any, nodes: Sequence[Any]) -> Earlier | None:
    """The earlier clusters that the estimator's `init` stands for."""
    if init is None:
        return None
    if hasattr(init, "fit"):
        if not hasattr(init, "labels_"):
            raise InputError(
                "init is a model that has not been fitted, or a clone of one. Fit it, and give its "
                "result_ if this model is to be cloned."
            )
        init = init.result_ if hasattr(type(init), "result_") else init.labels_
    if isinstance(init, str | os.PathLike):
        from eigencut.results.loading import load

        init = load(init)
    if not isinstance(init, Result):
        clusters, gone = _clusters(init, nodes, {})
        return Earlier("init", clusters, gone_codes=Held(gone))
    summary, by_node = init.summary, init.nodes.set_index("node")
    figures = summary["levels"] if summary.get("levels") and "level_0" in by_node else []
    levels = [_clusters(by_node[f"level_{i}"], nodes, own)[0] for i, own in enumerate(figures)]
    kept = next((number for number, own in enumerate(figures) if own["kept"]), 0)
    clusters, gone = _clusters(by_node["cluster"], nodes, summary)
    return Earlier("init", clusters, graph_size(summary), levels, kept, gone_codes=Held(gone))


def _clusters(
    given: Any, nodes: Sequence[Any], figures: dict[str, Any]
) -> tuple[EarlierClusters, np.ndarray]:
    """Also the codes of the clustered nodes that have gone."""
    labels = labels_by_node(given, nodes)
    codes, gone, numbers = coded(labels, _gone(given, labels))
    next_number = max(int(numbers.max(initial=-1)) + 1, figures.get("next_number") or 0)
    present = int(codes.max()) + 1
    return EarlierClusters(HeldColumn(codes), numbers, present, next_number, figures), gone


def _gone(given: Any, matched: np.ndarray) -> np.ndarray:
    if not hasattr(given, "items"):
        return matched[:0]
    known = (label for _, label in given.items() if isinstance(label, Real))
    left_over = Counter(known) - Counter(matched.tolist())
    labels = np.array(list(left_over.elements()), np.float64)
    return labels[labels >= 0].astype(np.int64)
