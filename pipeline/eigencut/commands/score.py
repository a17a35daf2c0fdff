"""The four cuts of a partition that comes from a file."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from eigencut.blocked.weighted import WeightedGraph
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.job.job import Job
from eigencut.job.problem import Problem
from eigencut.job.runner import with_job
from eigencut.partition.components import find_components
from eigencut.partition.cuts import Clusters, measure
from eigencut.partition.numbering import by_falling_size, renumber
from eigencut.readers.files import find_files
from eigencut.readers.joining import Classes, classes_of
from eigencut.results.earlier import labels_file, summary_at
from eigencut.results.report.text import plural
from eigencut.stages.analyse import Analyse
from eigencut.stages.describe import agreement
from eigencut.stages.graph import read_graph
from eigencut.workflow.summary import graph_summary, stage_warnings
from eigencut.workflow.warnings import truth_warnings

# As in labels.csv. A table with a gap in its column of integers tends to be saved with floats.
_SET_ASIDE = ("-1", "-1.0")


def score_labels(config: GraphConfig, path: str) -> dict[str, Any]:
    path = labels_path(path)
    return with_job(config, lambda job: _score(job, config, path))


def _score(job: Job, config: GraphConfig, path: str) -> dict[str, Any]:
    graph = read_graph(job, config)
    component, ids = job.run(Analyse(graph)).array("component"), graph.ids.read(0, graph.nodes)
    labels, names, is_aside, is_unlabelled, classes = clusters_in(path, ids, config)
    whole = graph.opened.subgraph
    level = WeightedGraph.of(whole.graph, Problem.of(config).nodes, whole.graph.degrees(), None, 0)
    clusters = measure(level, blocked := whole.from_input(labels), len(names))
    doubts, truth = list(classes.warnings), None
    if config.truth:
        known = classes_of(config.truth, ids, config.truth_columns)
        doubts, truth = [*doubts, *known.warnings], agreement(labels, known, config.truth).figures
    pieces = np.bincount(find_components(whole.graph, blocked).cluster + 1)[1:].tolist()
    sums = clusters.as_lists()
    keys = "size", "volume", "cut", "negative_inside"
    result = {
        **graph_summary(graph),
        "k": len(names),
        **_cuts(clusters),
        "modularity": clusters.modularity(),
        "disconnected": [name for name, count in zip(names, pieces, strict=True) if count > 1],
        "set_aside": int(is_aside.sum()),
        "unlabelled": int(is_unlabelled.sum()),
        "not_in_graph": classes.unknown,
        "columns": classes.columns,
        "truth": truth,
        "clusters": [
            {"name": name} | {key: sums[key][i] for key in keys} for i, name in enumerate(names)
        ],
    }
    drops_edges = bool(np.isin(component[is_aside], component[labels >= 0]).any())
    warnings = [*stage_warnings(graph), *doubts, *_warnings(result, path, drops_edges)]
    return {**result, "warnings": [*warnings, *truth_warnings(truth)]}


def _cuts(clusters: Clusters) -> dict[str, float]:
    absolute = replace(clusters, cost=clusters.cut)
    signed = replace(clusters, cost=clusters.cut + 2 * clusters.negative_inside)
    return {
        f"{prefix}{name}": float(each.cost_over(mass).sum())
        for prefix, each in (("", absolute), ("s", signed))
        for name, mass in (("ncut", clusters.volume), ("rcut", clusters.size))
    }


def _warnings(result: dict[str, Any], path: str, drops_edges: bool) -> Iterator[str]:
    if count := result["input"]["counts"].get("self_loops"):
        yield (
            f"Dropped {plural(count, 'self loop')}. They count in no volume, so the cuts and the "
            "modularity may differ from those of tools that keep them."
        )
    if count := result["unlabelled"]:
        yield (
            f"{path} has no label for {plural(count, 'node')} of the graph. The cuts leave out "
            "such nodes and their edges."
        )
    if count := result["not_in_graph"]:
        yield (
            f"{path} labels {plural(count, 'node')} that the graph does not have. Check that both "
            "spell their ids alike: Matrix Market and METIS count from 1."
        )
    if drops_edges:
        yield (
            f"The label -1 sets {plural(result['set_aside'], 'node')} aside, and the cuts leave "
            "out their edges to the clusters. If -1 is meant as a cluster, rename it."
        )


class Labelling(NamedTuple):
    labels: np.ndarray  # numbered by falling size, as in labels.csv
    names: list[str]
    is_aside: np.ndarray
    is_unlabelled: np.ndarray
    classes: Classes


def clusters_in(path: str, ids: pa.Array, config: GraphConfig) -> Labelling:
    """The clusters that a file of labels stands for."""
    classes = classes_of(path, ids, config.label_columns, "label_columns")
    is_aside = _named(classes, _SET_ASIDE)
    is_unlabelled = _named(classes, ("",)) | (classes.codes < 0)
    codes = np.where(is_aside | is_unlabelled, -1, classes.codes)
    if codes.max() < 0:
        raise InputError(
            f"{path} puts no node of the graph in a cluster: -1 sets a node aside. "
            "Give the nodes other labels."
        )
    order = by_falling_size(codes, len(classes.names))
    labels = renumber(codes, order)
    names = [classes.names[code] for code in order[: labels.max() + 1]]
    return Labelling(labels, names, is_aside, is_unlabelled, classes)


def _named(classes: Classes, names: tuple[str, ...]) -> np.ndarray:
    """Which nodes have one of these labels."""
    return np.isin(classes.codes, [i for i, name in enumerate(classes.names) if name in names])


def labels_path(place: str) -> str:
    """A folder may be a result, or the parts of one table."""
    path = labels_file(place) if "sizes" in summary_at(place) else place
    find_files(path)  # Fail on a missing file before a long ingest.
    return path
