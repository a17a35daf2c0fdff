"""The four cuts of a partition that comes from a file."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.job.job import Job
from eigencut.methods.communities.modularity import modularity
from eigencut.partition.cuts import Clusters, Objective, measure
from eigencut.partition.numbering import by_falling_size, renumber
from eigencut.readers.files import find_files
from eigencut.reporting.text import plural
from eigencut.results.summary import graph_summary, stage_warnings
from eigencut.results.warnings import truth_warnings
from eigencut.run.routes import analyse_graph, read_graph
from eigencut.run.runner import with_job
from eigencut.spectral.components import count_pieces
from eigencut.stages.labelling import Classes, agreement, classes_of

# As in labels.csv. A table with a gap in its column of integers tends to be saved with floats.
_SET_ASIDE = ("-1", "-1.0")


def score_labels(config: GraphConfig, path: str) -> dict[str, Any]:
    find_files(path)  # Fail on a missing file before a long ingest.
    return with_job(config, lambda job: _score(job, config, path))


def _score(job: Job, config: GraphConfig, path: str) -> dict[str, Any]:
    read_graph(job, config)
    component = analyse_graph(job).component
    classes = classes_of(path, job.ids, config.label_columns, "label_columns")
    is_aside, is_unlabelled = _named(classes, _SET_ASIDE), _named(classes, ("",))
    is_unlabelled |= classes.codes < 0
    labels, names = _number(np.where(is_aside | is_unlabelled, -1, classes.codes), classes.names)
    if not names:
        raise InputError(
            f"{path} puts no node of the graph in a cluster: -1 sets a node aside. "
            "Give the nodes other labels."
        )
    clusters = measure(job.whole.graph, labels, len(names))
    doubts, truth = list(classes.warnings), None
    if config.truth:
        known = classes_of(config.truth, job.ids, config.truth_columns)
        doubts, truth = [*doubts, *known.warnings], agreement(labels, known, config.truth)
    pieces = count_pieces(job.whole.graph, labels, len(names)).tolist()
    columns = {"name": names, **clusters.as_lists()}
    result = {
        **graph_summary(job, config),
        "k": len(names),
        **_cuts(clusters),
        "modularity": None if job.source.signed else modularity(clusters),
        "disconnected": [name for name, count in zip(names, pieces, strict=True) if count > 1],
        "set_aside": int(is_aside.sum()),
        "unlabelled": int(is_unlabelled.sum()),
        "not_in_graph": classes.unknown,
        "columns": classes.columns,
        "truth": truth,
        "clusters": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
    }
    drops_edges = bool(np.isin(component[is_aside], component[labels >= 0]).any())
    warnings = [*stage_warnings(job), *doubts, *_warnings(result, path, drops_edges)]
    return {**result, "warnings": warnings + truth_warnings(truth)}


def _named(classes: Classes, names: tuple[str, ...]) -> np.ndarray:
    """Which nodes have one of these labels."""
    return np.isin(classes.codes, [i for i, name in enumerate(classes.names) if name in names])


def _number(codes: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """Number the labels that are in use by falling size, as labels.csv does."""
    order = by_falling_size(codes, len(names))
    labels = renumber(codes, order)
    return labels, [names[code] for code in order[: labels.max() + 1]]


def _cuts(clusters: Clusters) -> dict[str, float]:
    absolute = replace(clusters, negative_inside=np.zeros(len(clusters.size)))
    normalized, ratio = Objective(normalized=True), Objective(normalized=False)
    return {
        "ncut": absolute.value(normalized),
        "rcut": absolute.value(ratio),
        "sncut": clusters.value(normalized),
        "srcut": clusters.value(ratio),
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
