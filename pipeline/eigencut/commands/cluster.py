"""Clustering a graph from its files to its results."""

from functools import partial
from typing import Any

from eigencut.config.model import Config
from eigencut.job.job import Job
from eigencut.job.problem import Problem, vectors_held
from eigencut.results.earlier import Earlier, earlier_errors
from eigencut.run import catalog
from eigencut.run.preflight import check_output
from eigencut.run.routes import analyse_graph, find_clusters, read_graph
from eigencut.run.runner import StageRunner, run_stage, with_job


def run_config(config: Config, run: StageRunner = run_stage) -> dict[str, Any]:
    """Cluster a graph, write the results, and return the summary."""
    problem = Problem.of(config)

    def work(job: Job) -> dict[str, Any]:
        read_graph(job, config, run)
        with earlier_errors():
            start, aligned = _earlier(job, config)
        analysis = analyse_graph(job, run)
        outcome = find_clusters(job, problem, analysis, run, start.labels if start else None)
        described = run(job, catalog.describe(job, problem, outcome.kept))
        truth = None
        if config.truth:
            known = config.truth, config.truth_columns
            truth = run(job, catalog.compare(job, outcome.kept.partition, *known))
        return run(job, catalog.export(job, config, outcome, described, truth, aligned)).summary

    check_output(config, "clustering")
    return with_job(config, work, problem, vectors_held(config, problem))


def _earlier(job: Job, config: Config) -> tuple[Earlier | None, Earlier | None]:
    """The result to continue from, and the one whose cluster numbers are kept."""
    if not (config.start_from or config.align_to):
        return None, None
    from eigencut.stages.labelling import read_earlier

    read = partial(read_earlier, ids=job.ids, chosen=config.label_columns)
    start = read("start_from", config.start_from) if config.start_from else None
    return start, read("align_to", config.align_to) if config.align_to else start
