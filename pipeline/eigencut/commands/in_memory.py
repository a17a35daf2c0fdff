"""Clustering a graph that is in memory, with no store and no files."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from eigencut.arrow import from_numpy, strings
from eigencut.blocked.pieces import GraphSource, HeldPiece
from eigencut.config.model import Settings
from eigencut.errors import InputError
from eigencut.job.job import InputOrder, Job, provenance
from eigencut.job.output import VECTORS
from eigencut.job.problem import Problem, vectors_held
from eigencut.job.runner import run_stage
from eigencut.kernels.csr import Csr, unit_weights
from eigencut.kernels.threads import in_parallel, spans
from eigencut.readers.memory.by_node import (
    attributes_by_node,
    features_by_node,
    from_callers_order,
    labels_by_node,
    numbers_by_node,
)
from eigencut.readers.memory.graphs import SortedNodes
from eigencut.results.earlier import Earlier, EarlierClusters, graph_size
from eigencut.results.result import Result
from eigencut.stages.analyse import Analyse
from eigencut.stages.describe import Describe, embedding_of
from eigencut.stages.earlier import earlier_clusters
from eigencut.stages.features import features_in_memory
from eigencut.stages.graph import Graph
from eigencut.stages.instance import Instance
from eigencut.stages.node_table import NodeTable, constraints, row_in_memory
from eigencut.store.columns import HeldColumn
from eigencut.store.spill import Held
from eigencut.workflow.choosing import Answer
from eigencut.workflow.findings import search
from eigencut.workflow.numbered import number_clusters
from eigencut.workflow.result import build_result
from eigencut.workflow.summary import answer_summary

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


class HeldGraph(NamedTuple):
    """Its nodes may be sorted. Then the caller's arrays have them in another order."""

    source: GraphSource
    nodes: Sequence[Any]
    bipartite: bool = False

    @property
    def callers_nodes(self) -> Sequence[Any]:
        return self.nodes.given if isinstance(self.nodes, SortedNodes) else self.nodes

    def _callers_rows(self) -> np.ndarray:
        return from_callers_order(np.arange(len(self.nodes)), self.nodes)

    def node_table(self, weights: Any, fixed: Any, objective: str) -> NodeTable:
        def place(row: int) -> str:
            return row_in_memory(self._callers_rows()[row], self.nodes[row])

        weights = None if weights is None else numbers_by_node("node_weight", weights, self.nodes)
        fixed = None if fixed is None else numbers_by_node("fixed", fixed, self.nodes)
        table = constraints(weights, fixed, objective, place)
        table.columns = {name: HeldColumn(values) for name, values in table.arrays.items()}
        return table

    def describe(self, table: NodeTable, attributes: Any, X: Any) -> None:
        """Add the attributes to the table, or else those of the caller's graph X."""
        if described := attributes_by_node(attributes, X, self.callers_nodes):
            table.describe(*described)
            table.columns["attributes"] = HeldColumn(described[0].take(self._callers_rows()))

    def features(self, given: Any) -> tuple[Any, np.ndarray]:
        """A matrix, and each node's row in it."""
        matrix, rows = features_by_node(given, self.callers_nodes, self.bipartite)
        return matrix, from_callers_order(rows, self.nodes)


def source_of(W: sp.csr_array, is_shared: bool) -> GraphSource:
    """Shared arrays are copied, as the caller may change them before `result_` reads them."""
    if not W.nnz:
        raise InputError(f"The graph has no edges (n_samples = {W.shape[0]}), so nothing to cut.")
    is_unit = bool(W.data[0] == 1 and (W.data == 1).all())
    weights = unit_weights() if is_unit else W.data.astype(np.float64, copy=is_shared)
    matrix = Csr(W.indptr.astype(np.int64), W.indices.astype(np.int32, copy=is_shared), weights)
    signed = not is_unit and bool(W.data.min() < 0)
    return GraphSource((HeldPiece(matrix),), weighted=not is_unit, signed=signed)


class Clustering:
    """`summary` has the fields of summary.json that take no further pass over the graph."""

    def __init__(
        self,
        held: HeldGraph,
        settings: Settings,
        problem: Problem,
        table: NodeTable,
        earlier: Earlier | None,
        features: tuple[Any, np.ndarray] | None,
    ) -> None:
        job, vectors = Job(settings, ExitStack(), run_stage), vectors_held(settings, problem)
        with job.resources:
            graph = Graph(job, held.source, Names(held.nodes), vectors, bipartite=held.bipartite)
            reduced = features_in_memory(job, *features) if features else None
            found = self._found = search(graph, problem, table, reduced, earlier)
            kept = found.outcome.kept
            self.embedding = _embedding(found.instance, kept) if settings.keeps_embedding else None
            found.assess()
            _keep_only(job, [kept.partition, found.tree, found.stability])
            numbered, nested = number_clusters(found)
            self.summary = answer_summary(found.instance, found.outcome, numbered.order)
        if kept.relaxation and self.embedding is not None:
            kept.relaxation.columns[VECTORS] = HeldColumn(self.embedding)
        elif kept.relaxation:
            found.outcome = replace(found.outcome, kept=replace(kept, relaxation=None))
        self.iterations = max(kept.relaxation.solver["iterations"] if kept.relaxation else 1, 1)
        self.labels, *columns = (each.column.read(0, graph.nodes) for each in (numbered, *nested))
        self.levels = np.column_stack(columns) if columns else None

    @cached_property
    def result(self) -> Result:
        """Describing the clusters takes a third as long as the quickest method, so it waits."""
        instance, kept = self._found.instance, self._found.outcome.kept
        job = instance.job
        try:
            instance = replace(instance, analysis=job.run(Analyse(instance.graph)))
            described = job.run(Describe(instance, kept.partition, kept.relaxation, None))
            found = replace(self._found, instance=instance)
            found.described = described
            outputs = [described, kept.partition, kept.relaxation, found.tree, found.stability]
            _keep_only(job, outputs)
            contents = build_result(found)
        finally:
            job.release()
        contents.summary.update(provenance(job))
        return Result(contents)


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
    return earlier_clusters(labels, _gone(given, labels), figures, HeldColumn)


def _gone(given: Any, matched: np.ndarray) -> np.ndarray:
    if not hasattr(given, "items"):
        return matched[:0]
    known = (label for _, label in given.items() if isinstance(label, Real))
    left_over = Counter(known) - Counter(matched.tolist())
    labels = np.array(list(left_over.elements()), np.float64)
    return labels[labels >= 0].astype(np.int64)
