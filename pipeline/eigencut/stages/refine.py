"""Lowering the cut of the best rounding."""

from dataclasses import replace

from eigencut.config.model import Refine
from eigencut.config.types import unless_auto
from eigencut.job.problem import Problem
from eigencut.job.records import Candidates, Partition
from eigencut.job.workspace import Workspace
from eigencut.methods.multilevel.starts import refine_with_starts
from eigencut.partition.cuts import Clusters
from eigencut.stages.partitions import cut_partition, effort_for, start_at


def refine(
    space: Workspace,
    problem: Problem,
    rounded: Candidates,
    bound: float,
    settings: Refine,
    seed: int,
) -> Partition:
    """No partition has a lower cut than `bound`, so one that meets it is left as it is."""
    best, *others = (space.from_input(rounded.array(name)) for name in rounded.ranked)
    state = start_at(space, problem, best, Clusters.from_lists(rounded.clusters))
    effort = effort_for(space, problem, unless_auto(settings.cycles), seed, state.clusters)
    effort = replace(effort, floor=bound * (1 + 1e-9))
    refine_with_starts(state, others, effort, lambda: space.hierarchy)
    starts = {name: rounded.candidates[name] for name in rounded.ranked}
    return cut_partition(space, problem, state, starts, rounded.k_choice)
