"""Every stage, bound to what it reads and to what its cached output depends on.

A key covers the content of the entries that the stage reads, so a stale output is never paired
with a fresh one. The stages' own modules are imported only to compute, so that a cached run stays
quick.
"""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import xxhash

from eigencut import progress
from eigencut.config.input import Input, LabelColumns
from eigencut.config.model import Config
from eigencut.config.points import Points
from eigencut.job.job import Job, Located
from eigencut.job.problem import Problem
from eigencut.job.records import (
    VECTORS,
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
from eigencut.results.earlier import Earlier
from eigencut.run.runner import Stage
from eigencut.stages.ingest import is_current
from eigencut.stages.ingest.released import has_every_warning, is_as_finished

# The keys of graphs in released stores cover these settings. Any other counts only where it is
# set, so that those graphs are still found.
_ALWAYS_IN_KEY = {
    "format", "source", "target", "weight", "missing_weights", "delimiter", "decimal", "header",
    "skip_lines", "comments", "encoding", "bipartite", "variable", "repeats", "directions",
}  # fmt: skip


def _content(*outputs: Output | None) -> list[str]:
    return [getattr(each, "origin", None) or each.stored.seal for each in outputs if each]


def _asked(problem: Problem, analysis: Analysis) -> Any:
    """All that a partition without a relaxation depends on, in the graph and the problem."""
    return _content(analysis), asdict(replace(problem, least_vectors=0))


def _k_range(problem: Problem) -> Any:
    choice = problem.min_k, problem.max_k, problem.earlier_k, problem.min_size, problem.max_size
    return problem.k or choice


def ingest(job: Job, located: Located, settings: Input) -> Stage[Ingested]:
    def compute(key: str) -> Ingested:
        from eigencut.stages.ingest import ingest

        assert job.cache is not None
        with job.cache.draft("ingest", key) as draft:
            return Ingested.of(ingest(located.files, settings, job.runtime, draft))

    def inputs() -> Any:
        changed = settings.model_dump(exclude={"path"}, exclude_defaults=True)
        return located.fingerprint, settings.model_dump(include=_ALWAYS_IN_KEY) | changed

    is_read_alike = partial(is_current, located.files, settings)
    return Stage("ingest", Ingested, compute, inputs, is_current=is_read_alike)


def neighbours(job: Job, located: Located, settings: Input, points: Points) -> Stage[Ingested]:
    """Takes the place of ingest when the input is a table of points."""
    seed = job.settings.seed

    def compute(key: str) -> Ingested:
        from eigencut.stages.neighbours import neighbours

        assert job.cache is not None
        with job.cache.draft("neighbours", key) as draft:
            entry = neighbours(located.files, settings, points, seed, job.runtime, draft)
        return Ingested.of(entry)

    def inputs() -> Any:
        changed = settings.model_dump(exclude={"path"}, exclude_defaults=True)
        return located.fingerprint, changed, points.model_dump(), seed

    is_alike = partial(is_as_finished, located.files, settings)
    return Stage("neighbours", Ingested, compute, inputs, version=2, is_current=is_alike)


def analyse(job: Job) -> Stage[Analysis]:
    def compute(key: str) -> Analysis:
        from eigencut.readers.mistaken_weights import mistaken_weights
        from eigencut.stages.analyse import analyse

        analysis = analyse(job.whole.graph)
        if "ingest" in job.ran and job.ingested:
            for text in mistaken_weights(job.source, job.ingested.counts.get("self_loops", 0)):
                progress.warn(text)
        return analysis

    is_alike = partial(has_every_warning, job.ingested.entry if job.ingested else None)
    return Stage("analyse", Analysis, compute, lambda: _content(job.ingested), is_current=is_alike)


def eigensolve(
    job: Job, problem: Problem, analysis: Analysis, route: str | None = None
) -> Stage[Relaxation]:
    solver, seed = job.settings.solver, job.settings.seed

    def compute(key: str) -> Relaxation:
        from eigencut.stages.eigensolve import Checkpoints, eigensolve, solver_settings
        from eigencut.stages.separation import unresolved_relaxation

        space, checkpoints = job.workspace, None
        if unresolved := unresolved_relaxation(space, problem):
            return unresolved
        if job.cache:
            checkpoints = Checkpoints(space, job.cache, key, solver.checkpoint_seconds)
        return eigensolve(space, problem, solver_settings(space, solver, seed), checkpoints)

    def inputs() -> Any:
        kept = problem.kept_components(analysis.component_sizes)
        pencil = kept, problem.eigenvectors, problem.objective, problem.regularization
        return _content(analysis), pencil, (solver.tol, solver.precision, seed)

    return Stage("eigensolve", Relaxation, compute, inputs, version=2, route=route)


def discretize(
    job: Job, problem: Problem, solved: Relaxation, route: str | None = None
) -> Stage[Candidates]:
    rounding = job.settings.rounding

    def compute(key: str) -> Candidates:
        from eigencut.stages.discretize import discretize

        return discretize(job.workspace, problem, solved, rounding, job.settings.seed)

    def inputs() -> Any:
        return _content(solved), _k_range(problem), rounding.model_dump()

    return Stage("discretize", Candidates, compute, inputs, version=3, route=route)


def refine(
    job: Job, problem: Problem, rounded: Candidates, bound: float, route: str | None = None
) -> Stage[Partition]:
    settings, seed = job.settings.refine, job.settings.seed

    def compute(key: str) -> Partition:
        from eigencut.stages.refine import refine

        return refine(job.workspace, problem, rounded, bound, settings, seed)

    def inputs() -> Any:
        return _content(rounded), settings.cycles, problem.min_size, problem.max_size

    return Stage("refine", Partition, compute, inputs, version=2, route=route)


def multilevel(
    job: Job, problem: Problem, analysis: Analysis, route: str | None = None
) -> Stage[Partition]:
    rounding, refine, seed = job.settings.rounding, job.settings.refine, job.settings.seed

    def compute(key: str) -> Partition:
        from eigencut.stages.multilevel import cut_by_levels

        return cut_by_levels(job.workspace, problem, rounding, refine, seed)

    def inputs() -> Any:
        return _asked(problem, analysis), rounding.model_dump(), refine.cycles, seed

    return Stage("multilevel", Partition, compute, inputs, route=route)


def merge(job: Job, problem: Problem, analysis: Analysis, k: int) -> Stage[Partition]:
    seed = job.settings.seed

    def compute(key: str) -> Partition:
        from eigencut.stages.communities import merge

        return merge(job.workspace, problem, k, seed)

    return Stage("merge", Partition, compute, lambda: (_asked(problem, analysis), k, seed))


def communities(job: Job, problem: Problem, solved: Relaxation, k: int) -> Stage[Partition]:
    solver, seed = job.settings.solver, job.settings.seed

    def compute(key: str) -> Partition:
        from eigencut.stages.communities import communities
        from eigencut.stages.eigensolve import solver_settings

        space = job.workspace
        return communities(space, problem, solved, k, solver_settings(space, solver, seed))

    def inputs() -> Any:
        return _content(solved), k, problem.min_size, problem.max_size

    return Stage("communities", Partition, compute, inputs)


def carry_on(job: Job, problem: Problem, earlier: np.ndarray, fresh: Partition) -> Stage[Partition]:
    """`earlier` is numbered by falling size, as the output is."""

    def compute(key: str) -> Partition:
        from eigencut.stages.carry_on import carry_on

        return replace(carry_on(job.workspace, problem, earlier, fresh), origin=key)

    def inputs_from(labels: np.ndarray) -> Any:
        return _content(fresh), xxhash.xxh3_128_hexdigest(labels.astype(np.int32).data)

    # The output is a fixed point, so the next run on the same graph finds it without computing.
    return Stage(
        "carry_on",
        Partition,
        compute,
        lambda: inputs_from(earlier),
        also_for=lambda carried: inputs_from(carried.labels),
    )


def describe(job: Job, problem: Problem, answer: Answer) -> Stage[Description]:
    settings, solved = job.settings, answer.relaxation

    def compute(key: str) -> Description:
        from eigencut.stages.describe import describe
        from eigencut.stages.embedding import embedding_of

        space, k = job.workspace, answer.partition.k
        has_embedding = solved is not None or settings.keeps_embedding
        Z = embedding_of(space, problem, answer, settings.seed) if has_embedding else None
        # A solve for just K vectors is the embedding to publish as it is.
        is_stored = solved is not None and solved.stored.shape(VECTORS)[1] == k
        publish = settings.keeps_embedding and not is_stored
        return describe(space, answer, Z, settings.rounding.rescale, publish)

    def inputs() -> Any:
        shown = settings.keeps_embedding, settings.rounding.rescale
        return _content(answer.partition, solved), shown

    return Stage("describe", Description, compute, inputs, version=2)


def compare(job: Job, partition: Partition, truth: str, columns: LabelColumns) -> Stage[Agreement]:
    def compute(key: str) -> Agreement:
        from eigencut.stages.labelling import agreement, classes_of

        classes = classes_of(truth, job.ids, columns)
        for text in classes.warnings:
            progress.warn(text)
        return Agreement(**agreement(partition.labels, classes, truth))

    def inputs() -> Any:
        from eigencut.readers.files import find_files, fingerprint
        from eigencut.readers.lakes import folder_keys, unfinished_warnings

        files = find_files(truth)
        folders = folder_keys(files), unfinished_warnings(truth, files)
        return _content(partition), fingerprint(files), folders, columns.model_dump()

    return Stage("compare", Agreement, compute, inputs, version=2)


def export(
    job: Job,
    config: Config,
    outcome: Outcome,
    described: Description,
    truth: Agreement | None,
    earlier: Earlier | None,
) -> Stage[Published]:
    def compute(key: str) -> Published:
        from eigencut.stages.export import export

        return export(job, config, outcome, described, truth, earlier)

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

    return Stage("positions", Positions, compute, inputs, version=2)
