"""Clustering a graph from its files to its results."""

from typing import Any

from eigencut.config.model import Config
from eigencut.job.job import Job
from eigencut.job.problem import Problem
from eigencut.run import catalog
from eigencut.run.preflight import check_output
from eigencut.run.routes import analyse_graph, find_clusters, read_graph
from eigencut.run.runner import StageRunner, run_stage, with_job


def run_config(config: Config, run: StageRunner = run_stage) -> dict[str, Any]:
    """Cluster a graph, write the results, and return the summary."""
    problem = Problem.of(config)

    def work(job: Job) -> dict[str, Any]:
        read_graph(job, config, run)
        outcome = find_clusters(job, problem, analyse_graph(job, run), run)
        described = run(job, catalog.describe(job, outcome.kept))
        truth = None
        if config.truth:
            truth = run(job, catalog.compare(job, outcome.kept.partition, config.truth))
        return run(job, catalog.export(job, config, outcome, described, truth)).summary

    check_output(config, "clustering")
    return with_job(config, work, problem, problem.eigenvectors)
