"""Every stage, bound to what it reads and to what its cached output depends on.

A key covers the content of the entries that the stage reads, so a stale output is never paired
with a fresh one. The stages' own modules are imported only to compute, so that a cached run stays
quick.
"""

from typing import Any

from eigencut.config.input import Input
from eigencut.config.model import Config
from eigencut.job.job import Job, Located
from eigencut.job.problem import Problem
from eigencut.job.records import (
    Agreement,
    Analysis,
    Answer,
    Candidates,
    Description,
    Ingested,
    Outcome,
    Output,
    Partition,
    Positions,
    Published,
    Relaxation,
)
from eigencut.run.runner import Stage

# The keys of graphs in released stores cover these settings. Any other counts only where it is
# set, so that those graphs are still found.
_ALWAYS_IN_KEY = {
    "format", "source", "target", "weight", "missing_weights", "delimiter", "decimal", "header",
    "skip_lines", "comments", "encoding", "bipartite", "variable", "repeats", "directions",
}  # fmt: skip


def _content(*outputs: Output | None) -> list[str]:
    return [output.stored.seal for output in outputs if output]


def ingest(job: Job, located: Located, settings: Input) -> Stage[Ingested]:
    def compute(key: str) -> Ingested:
        from eigencut.stages.ingest import ingest

        assert job.cache is not None
        with job.cache.draft("ingest", key) as draft:
            return Ingested.of(ingest(located.files, settings, job.runtime, draft))

    def inputs() -> Any:
        changed = settings.model_dump(exclude={"path"}, exclude_defaults=True)
        return located.fingerprint, settings.model_dump(include=_ALWAYS_IN_KEY) | changed

    return Stage("ingest", Ingested, compute, inputs)


def analyse(job: Job) -> Stage[Analysis]:
    def compute(key: str) -> Analysis:
        from eigencut.stages.analyse import analyse

        return analyse(job.whole.graph)

    return Stage("analyse", Analysis, compute, lambda: _content(job.ingested))


def eigensolve(
    job: Job, problem: Problem, analysis: Analysis, route: str | None = None
) -> Stage[Relaxation]:
    solver, seed = job.settings.solver, job.settings.seed

    def compute(key: str) -> Relaxation:
        from eigencut.stages.eigensolve import Checkpoints, eigensolve, solver_settings

        space, checkpoints = job.workspace, None
        if job.cache:
            checkpoints = Checkpoints(space, job.cache, key, solver.checkpoint_seconds)
        return eigensolve(space, problem, solver_settings(space, solver, seed), checkpoints)

    def inputs() -> Any:
        kept = problem.kept_components(analysis.component_sizes)
        pencil = kept, problem.eigenvectors, problem.objective, problem.regularization
        return _content(analysis), pencil, (solver.tol, solver.precision, seed)

    return Stage("eigensolve", Relaxation, compute, inputs, route=route)


def discretize(
    job: Job, problem: Problem, solved: Relaxation, route: str | None = None
) -> Stage[Candidates]:
    rounding = job.settings.rounding

    def compute(key: str) -> Candidates:
        from eigencut.stages.discretize import discretize

        return discretize(job.workspace, problem, solved, rounding, job.settings.seed)

    def inputs() -> Any:
        return _content(solved), (problem.k, problem.largest_k, rounding.model_dump())

    return Stage("discretize", Candidates, compute, inputs, version=2, route=route)


def refine(
    job: Job, problem: Problem, rounded: Candidates, bound: float, route: str | None = None
) -> Stage[Partition]:
    settings, seed = job.settings.refine, job.settings.seed

    def compute(key: str) -> Partition:
        from eigencut.stages.refine import refine

        return refine(job.workspace, problem, rounded, bound, settings, seed)

    return Stage(
        "refine", Partition, compute, lambda: (_content(rounded), settings.cycles), route=route
    )


def describe(job: Job, answer: Answer) -> Stage[Description]:
    def compute(key: str) -> Description:
        from eigencut.stages.describe import describe

        return describe(job.workspace, answer, job.settings.rounding.rescale)

    return Stage("describe", Description, compute, lambda: _content(answer.partition))


def compare(job: Job, partition: Partition, truth: str) -> Stage[Agreement]:
    def compute(key: str) -> Agreement:
        from eigencut.stages.labelling import agreement, classes_of

        return Agreement(**agreement(partition.labels, classes_of(truth, job.ids), truth))

    def inputs() -> Any:
        from eigencut.readers.files import find_files, fingerprint

        return _content(partition), fingerprint(find_files(truth))

    return Stage("compare", Agreement, compute, inputs)


def export(
    job: Job, config: Config, outcome: Outcome, described: Description, truth: Agreement | None
) -> Stage[Published]:
    def compute(key: str) -> Published:
        from eigencut.stages.export import export

        return export(job, config, outcome, described, truth)

    return Stage("export", Published, compute)


def positions(job: Job, analysis: Analysis, dim: int, bipartite: bool) -> Stage[Positions]:
    solver, seed = job.settings.solver, job.settings.seed

    def compute(key: str) -> Positions:
        from eigencut.stages.eigensolve import solver_settings
        from eigencut.stages.positions import find_positions

        space = job.workspace
        return find_positions(space, analysis, dim, bipartite, solver_settings(space, solver, seed))

    def inputs() -> Any:
        return (analysis.stored.seal, solver.tol, solver.precision, seed), dim, bipartite

    return Stage("positions", Positions, compute, inputs)
