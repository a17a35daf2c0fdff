"""The ways from a graph to a partition. Each is a few stages, and `choosing` picks among them."""

from dataclasses import dataclass, replace

import numpy as np

from eigencut.config.model import GraphConfig
from eigencut.job.job import Job, Located
from eigencut.job.problem import Problem
from eigencut.job.records import Analysis, Answer, Ingested, Outcome, Relaxation
from eigencut.partition.numbering import by_falling_size, renumber
from eigencut.run import catalog, choosing
from eigencut.run.runner import R, Stage, StageRunner, run_stage
from eigencut.stages.ingest import locate


def read_graph(job: Job, config: GraphConfig, run: StageRunner = run_stage) -> Ingested:
    job.located = Located(*locate(config.input))
    if config.points is None:
        stage = catalog.ingest(job, job.located, config.input)
    else:
        stage = catalog.neighbours(job, job.located, config.input, config.points)
    job.ingested = run(job, stage)
    return job.ingested


def analyse_graph(job: Job, run: StageRunner = run_stage) -> Analysis:
    job.analysis = run(job, catalog.analyse(job))
    return job.analysis


def find_clusters(
    job: Job,
    problem: Problem,
    analysis: Analysis,
    run: StageRunner = run_stage,
    earlier: np.ndarray | None = None,
) -> Outcome:
    """`earlier` has a label to continue from for each node, and -1 where there is none."""
    kept = problem.kept_components(analysis.component_sizes)
    problem.check_scale(analysis.degrees)
    # Limits that cannot be met are refused before any work.
    problem.k_range(int(analysis.component_sizes[:kept].sum()))
    if earlier is None:
        return _Routes(job, problem, analysis, run).afresh()
    earlier = _by_size(np.where(analysis.component < kept, earlier, -1))
    if problem.k is None:
        problem = replace(problem, earlier_k=int(earlier.max()) + 1)
    routes = _Routes(job, problem, analysis, run)
    return routes.continued(routes.afresh(), earlier)


def _by_size(labels: np.ndarray) -> np.ndarray:
    """Numbered as a partition is, so that equal partitions are equal arrays. -1 stays."""
    names, codes = np.unique(np.append(labels.clip(min=-1), -1), return_inverse=True)
    codes = codes[:-1] - 1
    return renumber(codes, by_falling_size(codes, len(names) - 1))


@dataclass(frozen=True)
class _Routes:
    job: Job
    problem: Problem
    analysis: Analysis
    run: StageRunner

    def afresh(self) -> Outcome:
        first, signed = self._cut(self.problem), self.job.source.signed
        if reason := choosing.why_first_stands(self.job.settings, signed, first):
            is_regularized = self.problem.regularization > 0 and not signed
            return Outcome((first,), first, reason, by_modularity=is_regularized)
        if signed:
            return choosing.after_regularizing(first, self._regularized(first))
        answers = [first]
        if not choosing.is_near_best_possible(first):
            answers.append(self._merged(first))
            if first.relaxation and choosing.is_worth_more_vectors(first, answers[1]):
                answers.insert(1, self._communities(first, first.relaxation))
        return choosing.most_useful(answers)

    def continued(self, fresh: Outcome, earlier: np.ndarray) -> Outcome:
        partition = fresh.kept.partition
        if np.array_equal(earlier, partition.labels):
            return fresh
        carried = self._run(catalog.carry_on(self.job, self.problem, earlier, partition))
        continued = Answer("continued", carried, fresh.kept.relaxation)
        return choosing.steadiest(fresh, continued, self.job.settings.start_margin)

    def _cut(self, problem: Problem, first: Answer | None = None) -> Answer:
        """The lowest cut, or that of a regularized problem, by the job's method."""
        job, name = self.job, "regularized" if problem.regularization else "plain"
        suffix = name if first else None
        if job.settings.method == "multilevel":
            return Answer(name, self._run(catalog.multilevel(job, problem, self.analysis, suffix)))
        solved = self._run(catalog.eigensolve(job, problem, self.analysis, suffix))
        rounded = self._run(catalog.discretize(job, problem, solved, suffix))
        bound = ((first and first.relaxation) or solved).lower_bound(rounded.k) or 0
        partition = self._run(catalog.refine(job, problem, rounded, bound, suffix))
        return Answer(name, partition, solved, rounded)

    def _regularized(self, first: Answer) -> Answer:
        if first.relaxation:
            # Only its eigenvalues are still wanted, and the next solve needs the room.
            first.relaxation.vectors = None
        return self._cut(replace(self.problem, regularization=first.partition.mean_degree), first)

    def _merged(self, first: Answer) -> Answer:
        stage = catalog.merge(self.job, self.problem, self.analysis, first.partition.k)
        return Answer("merged", self._run(stage), first.relaxation)

    def _communities(self, first: Answer, solved: Relaxation) -> Answer:
        stage = catalog.communities(self.job, self.problem, solved, first.partition.k)
        return Answer("communities", self._run(stage), solved)

    def _run(self, stage: Stage[R]) -> R:
        return self.run(self.job, stage)
