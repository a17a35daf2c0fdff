"""The multilevel method as one stage, from choosing K to the refined partition."""

from typing import Any

import numpy as np

from eigencut import progress
from eigencut.config.model import Refine, Rounding
from eigencut.config.types import unless_auto
from eigencut.job.problem import Problem
from eigencut.job.records import Partition
from eigencut.job.workspace import Workspace
from eigencut.methods.multilevel import method
from eigencut.partition.cuts import Objective
from eigencut.refinement.refinement import Refinement
from eigencut.rounding import candidates as rounding
from eigencut.rounding.embedding import Embedding, unit_rows
from eigencut.stages.discretize import k_choice, options_of
from eigencut.stages.embedding import coarse_relaxation
from eigencut.stages.partitions import cut_partition, effort_for, limits_of, start_at
from eigencut.stages.separation import separate_clusters

# Eigenvalues behind the last gap that K may take, to judge that gap by.
_FOLLOWING = 8


def cut_by_levels(
    space: Workspace, problem: Problem, settings: Rounding, refine: Refine, seed: int
) -> Partition:
    choice = None if problem.k else _choose_k(space, problem, seed)
    k = choice["candidates"][0]["k"] if choice else problem.largest_k
    how, cycles = method.Rounding(settings.method, options_of(settings)), unless_auto(refine.cycles)
    separate = separate_clusters(space, problem, k)
    if separate and not limits_of(space, problem).violation(np.bincount(separate[1])):
        state = start_at(space, problem, separate[1])
        starts = {separate[0]: state.value}
    elif problem.regularization:
        state, starts = _regularized(space, problem, k, how, seed)
        state.run([], effort_for(space, problem, cycles, seed, state.clusters))
    else:
        objective, effort = Objective(problem.normalized), effort_for(space, problem, cycles, seed)
        cut = method.multilevel_cut(space.graph, space.degrees, objective, k, effort, how=how)
        state, starts = start_at(space, problem, cut.labels, cut.clusters), cut.choices.candidates
        state.values = cut.values
        sizes = " > ".join(f"{nodes:,}" for nodes in cut.choices.level_nodes)
        progress.chose("levels", sizes, f"the last leaves room to shape {k:,} clusters")
    return cut_partition(space, problem, state, starts, choice)


def _choose_k(space: Workspace, problem: Problem, seed: int) -> dict[str, Any]:
    spectrum = coarse_relaxation(space, problem, problem.max_k + 1 + _FOLLOWING, seed)
    overlaps = None
    if space.graph.signed:
        overlaps = spectrum.mass @ spectrum.vectors / np.sqrt(spectrum.mass.sum())
    return k_choice(problem, space.graph.nodes, spectrum.values, overlaps)


def _regularized(
    space: Workspace, problem: Problem, k: int, how: method.Rounding, seed: int
) -> tuple[Refinement, dict[str, float]]:
    """The best rounding of the regularized coarse eigenvectors, and the cuts of all."""
    spectrum = coarse_relaxation(space, problem, k, seed)
    rows = Embedding.in_memory(unit_rows(spectrum.vectors), np.ones(len(spectrum.mass)))
    found = rounding.candidates(rows, spectrum.mass, how.method, how.options, seed)
    states = {name: start_at(space, problem, each[spectrum.group]) for name, each in found.items()}
    ranked = sorted(states, key=lambda name: states[name].value)
    return states[ranked[0]], {name: states[name].value for name in ranked}
