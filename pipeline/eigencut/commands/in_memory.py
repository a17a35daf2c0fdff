"""Clustering a graph that is in memory, with no store and no files."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from eigencut.blocked.pieces import GraphSource
from eigencut.config.model import Settings
from eigencut.job.job import Job
from eigencut.job.problem import Problem, vectors_held
from eigencut.partition.numbering import renumber, to_match
from eigencut.results.summary import answer
from eigencut.run.routes import analyse_graph, find_clusters

# The catalog imports these on first use, which would make a first fit seem slow.
from eigencut.stages import (  # noqa: F401
    analyse,
    carry_on,
    communities,
    discretize,
    eigensolve,
    multilevel,
    refine,
)
from eigencut.stages.embedding import embedding_of


class Clustering(NamedTuple):
    summary: dict[str, Any]  # the fields of summary.json that need no files
    labels: np.ndarray
    embedding: np.ndarray | None
    iterations: int  # of the eigensolver; a direct solve counts as one


def cluster_in_memory(
    source: GraphSource, settings: Settings, problem: Problem, earlier: np.ndarray | None = None
) -> Clustering:
    """`earlier` has a label to continue from for each node, and -1 where there is none."""
    with ExitStack() as resources:
        job = Job(settings, resources, problem, vectors_held(settings, problem), given=source)
        outcome = find_clusters(job, problem, analyse_graph(job), earlier=earlier)
        kept, space, embedding = outcome.kept, job.workspace, None
        if settings.keeps_embedding:
            Z = embedding_of(space, problem, kept, settings.seed)
            embedding = space.to_input(space.graph.layout.fetch(Z), missing=0)
        summary, labels = answer(job, outcome), kept.partition.labels
    if earlier is not None:
        order = to_match(labels, earlier, kept.partition.k)
        labels = renumber(labels, order)
    iterations = kept.relaxation.solver["iterations"] if kept.relaxation else 1
    return Clustering(summary, labels, embedding, max(iterations, 1))
