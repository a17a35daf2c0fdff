"""How far the clusters can be believed: beside chance, and when the graph is disturbed."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eigencut import progress
from eigencut.blocked.pieces import disturbed
from eigencut.job.job import Job
from eigencut.job.output import Output
from eigencut.job.runner import run_stage
from eigencut.stages.instance import Instance, InstanceStage
from eigencut.stages.partition import Partition
from eigencut.workflow.answers import Outcome
from eigencut.workflow.routes import find_clusters, instance_of


@dataclass(kw_only=True, eq=False)
class Baseline(Output):
    modularity: float  # of a random graph's clusters
    quality: float  # the same at the problem's resolution


@dataclass(frozen=True, eq=False)
class Chance(InstanceStage[Baseline]):
    k: int | None

    kind, record = "chance", Baseline

    def inputs(self) -> Any:
        return self.instance.content, self.k, self.instance.settings.seed

    def compute(self, key: str) -> Baseline:
        from eigencut.methods.communities.chance import chance_modularity
        from eigencut.methods.communities.method import Goal

        space, resolution = self.instance.space, self.instance.problem.resolution
        goal = Goal(self.k, resolution, self.instance.settings.seed, space.limits)
        modularity, quality = chance_modularity(space.level, goal)
        return Baseline(modularity=modularity, quality=quality)


def beside_chance(instance: Instance, outcome: Outcome) -> Outcome:
    """With what chance gives, if the clusters are communities of the input's own edges."""
    if not outcome.by_modularity or outcome.kept.route == "regularized" or instance.graph.given:
        return outcome
    k = None if instance.problem.is_free else outcome.kept.partition.k
    found = instance.job.run(Chance(instance, k))
    return replace(outcome, chance=(found.modularity, found.quality))


@dataclass(kw_only=True, eq=False)
class Scores(Output):
    """Each node's `stability`: the mean Jaccard index of its cluster with its own in a repeat."""

    clusters: list[float]  # the mean Jaccard index of each with its best match (Hennig, 2007)


@dataclass(frozen=True, eq=False)
class Stability(InstanceStage[Scores]):
    partition: Partition

    kind, record = "stability", Scores

    def inputs(self) -> Any:
        settings = self.instance.settings
        how = {"stability", "seed", "method", "regularize", "lowest_cut", "rounding", "refine"}
        asked = settings.model_dump(mode="json", include=how), settings.solver.tol
        return self.partition.content, self.instance.content, self.instance.table.fixed, asked

    def compute(self, key: str) -> Scores:
        instance, k, repeats = self.instance, self.partition.k, self.instance.settings.stability
        assert repeats is not None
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
        found = find_clusters(
            instance_of(graph, instance.problem, replace(instance.table, per_node={}))
        )
        return np.asarray(found.kept.partition.column("labels").read(0, graph.nodes))


def _jaccard(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of each node's two clusters, or 0 if it lacks one."""
    pairs = first.astype(np.int64) + 1 << 32 | second + 1
    _, cell, shared = np.unique(pairs, return_inverse=True, return_counts=True)
    sizes = sum(np.bincount(labels + 1)[labels + 1] for labels in (first, second))
    return shared[cell] / (sizes - shared[cell]) * ((first >= 0) & (second >= 0))
