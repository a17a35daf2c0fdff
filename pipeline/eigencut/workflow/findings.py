"""The steps that every clustering takes, from files or in memory, and all that they find."""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.pieces import disturbed
from eigencut.job.job import Job
from eigencut.job.output import Output
from eigencut.job.problem import Problem
from eigencut.job.runner import run_stage
from eigencut.results.earlier import DatedRun, Earlier
from eigencut.stages.analyse import Analyse
from eigencut.stages.communities import Chance
from eigencut.stages.describe import Agreement, Description
from eigencut.stages.features import Features
from eigencut.stages.graph import Graph
from eigencut.stages.instance import Instance, InstanceStage, Partition
from eigencut.stages.joint import JoinFeatures, Measure, Measured
from eigencut.stages.levels import Nest, Tree
from eigencut.stages.node_table import NodeTable
from eigencut.workflow.choosing import Outcome
from eigencut.workflow.routes import find_clusters, instance_of


@dataclass(kw_only=True, eq=False)
class Scores(Output):
    """Each node's `stability`: the mean Jaccard index of its cluster with its own in a repeat."""

    clusters: list[float]  # the mean Jaccard index of each with its best match (Hennig, 2007)


@dataclass(eq=False)
class Findings:
    """A result is built from these. `search` gives the first four, and its caller adds the rest."""

    instance: Instance
    outcome: Outcome
    tree: Tree | None
    earlier: Earlier | None  # whose numbers are kept
    is_continued: bool = True  # whether the run was to start from that
    described: Description = field(init=False, repr=False)
    truth: Agreement | None = None
    stability: Scores | None = None
    measured: Measured | None = None  # on the input, where a joint graph was clustered
    dated: DatedRun | None = None
    successor: Earlier | None = None  # the result that `dated` names as such

    @property
    def partition(self) -> Partition:
        return self.outcome.kept.partition

    def assess(self) -> None:
        """These steps come last, as they make the workers let go of the clustered graph."""
        instance, run = self.instance, self.instance.job.run
        if instance.settings.stability:
            self.stability = run(Stability(instance, self.partition))
        if given := instance.graph.given:
            self.measured = run(Measure(given, self.partition, instance.table))


def search(
    graph: Graph,
    problem: Problem,
    table: NodeTable,
    features: Features | None,
    start: Earlier | None,
) -> Findings:
    """The clusters and their levels. With features, they are those of the joint graph."""
    job, tree = graph.job, None
    if features:
        analysis = job.run(Analyse(graph))
        problem.check_scale(analysis.heaviest, graph.nodes)
        joint = job.run(JoinFeatures(graph, analysis, features))
        if joint.figures["weight"]:
            graph = replace(graph, source=joint.source, made_by=joint, given=graph)
    instance = instance_of(graph, problem, table)
    outcome = find_clusters(instance, start.clusters if start else None)
    kept = outcome.kept.partition
    # Chance is a baseline only for communities of the input's own edges.
    if outcome.by_modularity and outcome.kept.route != "regularized" and not graph.given:
        chance = job.run(Chance(instance, None if problem.is_free else kept.k))
        outcome = replace(outcome, chance=(chance.modularity, chance.quality))
    if job.settings.levels:
        tree = job.run(Nest(instance, kept, None if outcome.is_replaced else start))
    return Findings(instance, outcome, tree, start)


@dataclass(frozen=True, eq=False)
class Stability(InstanceStage[Scores]):
    partition: Partition

    kind, record = "stability", Scores

    def inputs(self) -> Any:
        how = {"stability", "seed", "method", "regularize", "lowest_cut", "rounding", "refine"}
        asked = self.settings.model_dump(mode="json", include=how), self.settings.solver.tol
        return self.partition.content, self.instance.content, self.instance.table.fixed, asked

    def compute(self, key: str) -> Scores:
        instance, k, repeats = self.instance, self.partition.k, self.settings.stability
        labels = self.partition.column("labels").read(0, instance.graph.nodes)
        instance.job.turn_to(None)  # The repeats need the room.
        clusters, nodes = np.zeros(k), np.zeros(len(labels))
        for repeat in range(repeats):
            progress.advance(repeat / repeats, f"repeat {repeat + 1} of {repeats}")
            jaccard, best = _jaccard(labels, _repeated(instance, repeat)), np.zeros(k + 1)
            np.maximum.at(best, labels, jaccard)
            clusters += best[:k]
            nodes += jaccard
        scores = self.subgraph.from_input(nodes / repeats)
        return Scores(clusters=(clusters / repeats).tolist(), per_node={"stability": scores})


def _repeated(instance: Instance, repeat: int) -> np.ndarray:
    """The labels of a fresh run on the same workers, with other weights and another seed."""
    job = instance.job
    seed = int(np.random.default_rng([job.settings.seed, repeat]).integers(2**62))
    again = Job(job.settings.model_copy(update={"seed": seed}), ExitStack(), run_stage)
    again.held("runtime", lambda: job.runtime)
    source = disturbed(instance.graph.source, seed)
    graph = replace(instance.graph, job=again, source=source, read=None)
    with again.resources, progress.muted():
        table = replace(instance.table, per_node={})
        found = find_clusters(instance_of(graph, instance.problem, table))
        return np.asarray(found.kept.partition.column("labels").read(0, graph.nodes))


def _jaccard(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of each node's two clusters, or 0 if it lacks one."""
    pairs = first.astype(np.int64) + 1 << 32 | second + 1
    _, cell, shared = np.unique(pairs, return_inverse=True, return_counts=True)
    sizes = sum(np.bincount(labels + 1)[labels + 1] for labels in (first, second))
    return shared[cell] / (sizes - shared[cell]) * ((first >= 0) & (second >= 0))
