"""Clustering a graph that is in memory, with no store and no files."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from eigencut.blocked.pieces import GraphSource
from eigencut.config.model import Settings
from eigencut.job.job import Job
from eigencut.job.problem import Problem
from eigencut.results.summary import answer
from eigencut.run.routes import analyse_graph, find_clusters

# The catalog imports these on first use, which would make a first fit seem slow.
from eigencut.stages import analyse, discretize, eigensolve, refine  # noqa: F401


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
        job = Job(settings, resources, problem, problem.eigenvectors, given=source)
        outcome = find_clusters(job, problem, analyse_graph(job))
        summary, space, solved = answer(job, outcome), job.workspace, outcome.kept.relaxation
        Z = space.graph.layout.fetch(space.vectors(solved, summary["k"]))
    iterations = max(solved.solver["iterations"], 1)
    return Clustering(summary, outcome.kept.partition.labels, space.to_input(Z, 0), iterations)
