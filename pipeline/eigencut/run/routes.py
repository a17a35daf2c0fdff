"""The ways from a graph to a partition, and the choice among their answers."""

from dataclasses import replace

from eigencut.config.model import GraphConfig
from eigencut.job.job import Job, Located
from eigencut.job.problem import Problem
from eigencut.job.records import Analysis, Answer, Ingested, Outcome
from eigencut.results.warnings import LOPSIDED
from eigencut.run import catalog
from eigencut.run.runner import StageRunner, run_stage
from eigencut.stages.ingest import locate


def read_graph(job: Job, config: GraphConfig, run: StageRunner = run_stage) -> Ingested:
    job.located = Located(*locate(config.input))
    job.ingested = run(job, catalog.ingest(job, job.located, config.input))
    return job.ingested


def analyse_graph(job: Job, run: StageRunner = run_stage) -> Analysis:
    job.analysis = run(job, catalog.analyse(job))
    return job.analysis


def find_clusters(
    job: Job, problem: Problem, analysis: Analysis, run: StageRunner = run_stage
) -> Outcome:
    plain = _spectral(job, problem, analysis, run)
    if not _is_lopsided(job, plain):
        return Outcome(plain, plain)
    # Only the eigenvalues of the plain solve are still wanted, and the next one needs the room.
    plain.relaxation.vectors = None
    regularized = replace(problem, regularization=plain.partition.mean_degree)
    return Outcome(_spectral(job, regularized, analysis, run, plain), plain)


def _spectral(
    job: Job, problem: Problem, analysis: Analysis, run: StageRunner, plain: Answer | None = None
) -> Answer:
    route = "regularized" if plain else None
    solved = run(job, catalog.eigensolve(job, problem, analysis, route))
    rounded = run(job, catalog.discretize(job, problem, solved, route))
    bound = (plain.relaxation if plain else solved).lower_bound(rounded.k) or 0
    partition = run(job, catalog.refine(job, problem, rounded, bound, route))
    return Answer(route or "plain", solved, rounded, partition)


def _is_lopsided(job: Job, plain: Answer) -> bool:
    """Whether to solve again. For a ratio cut, regularizing would only shift the spectrum."""
    return (
        job.settings.regularize == "auto"
        and job.settings.objective == "ncut"
        and plain.partition.largest_share >= LOPSIDED
        and not plain.candidates.whole_components
    )
