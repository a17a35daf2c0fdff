"""How far the clusters can be believed: beside chance, and when the graph is disturbed."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut import progress
from eigencut.blocked.pieces import GraphSource, disturbed
from eigencut.job.job import Job
from eigencut.job.output import Output
from eigencut.job.runner import run_stage
from eigencut.partition.numbering import Overlap
from eigencut.stages.instance import Instance, InstanceStage
from eigencut.stages.partition import Partition
from eigencut.workflow.answers import Outcome
from eigencut.workflow.routes import find_clusters, instance_of

if TYPE_CHECKING:
    from eigencut.blocked.layout import NodeArray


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
    """Each node's `stability`: the share of the repeats in which it is in its cluster's match."""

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
        clusters, nodes = np.zeros(k), np.zeros(len(labels), np.int32)
        for repeat in range(repeats):
            progress.advance(repeat / repeats, f"repeat {repeat + 1} of {repeats}")
            other = _repeated(instance, repeat)
            match, jaccard = _best_matches(Overlap.of(labels, other), k)
            clusters += jaccard
            nodes += (other == match[labels]) & (other >= 0)
        shares: NodeArray = self.subgraph.from_input(nodes / repeats)
        return Scores(clusters=(clusters / repeats).tolist(), per_node={"stability": shares})


def _repeated(instance: Instance, repeat: int) -> np.ndarray:
    """The labels of a fresh run on the same workers, with other weights and another seed."""
    job = instance.job
    seed = int(np.random.default_rng([job.settings.seed, repeat]).integers(2**62))
    again = Job(job.settings.model_copy(update={"seed": seed}), ExitStack(), run_stage)
    again.held("runtime", lambda: job.runtime)
    source: GraphSource = disturbed(instance.graph.source, seed)
    graph = replace(instance.graph, job=again, source=source, read=None)
    with again.resources, progress.muted():
        found = find_clusters(
            instance_of(graph, instance.problem, replace(instance.table, per_node={}))
        )
        return np.asarray(found.kept.partition.column("labels").read(0, graph.nodes))


def _best_matches(cells: Overlap, k: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of the first k clusters, the second one with the highest Jaccard index, and that."""
    sizes = [np.bincount(side + 1, cells.nodes)[side + 1] for side in (cells.first, cells.second)]
    jaccard = cells.nodes / (sizes[0] + sizes[1] - cells.nodes) * (cells.second >= 0)
    order = np.flatnonzero(cells.first >= 0)
    order = order[np.argsort(jaccard[order], kind="stable")]  # The highest is written last.
    match, best = np.full(k, -1), np.zeros(k)
    match[cells.first[order]], best[cells.first[order]] = cells.second[order], jaccard[order]
    return match, best
