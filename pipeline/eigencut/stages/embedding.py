"""The eigenvectors that go with an answer: those of its solve, or those of a coarse graph."""

import dask.array as da
import numpy as np

from eigencut.coarsening.levels import build_hierarchy
from eigencut.job.problem import Problem
from eigencut.job.records import Answer
from eigencut.job.workspace import Workspace
from eigencut.kernels import tall
from eigencut.methods.multilevel.coarsest import CoarseSpectrum, coarse_spectrum


def embedding_of(space: Workspace, problem: Problem, answer: Answer, seed: int) -> da.Array:
    """N x K, in the workspace's blocks."""
    k, layout = answer.partition.k, space.graph.layout
    if answer.relaxation:
        return space.vectors(answer.relaxation, k)
    spectrum = coarse_relaxation(space, problem, k, seed)
    groups = layout.split(spectrum.group)
    return layout.map(tall.take, spectrum.vectors, groups, dtype=np.float64, width=k)


def coarse_relaxation(space: Workspace, problem: Problem, count: int, seed: int) -> CoarseSpectrum:
    if not problem.regularization:
        return coarse_spectrum(space.hierarchy, count, seed)
    pencil = problem.diagonal(space.degrees), problem.mass(space.degrees)
    hierarchy = build_hierarchy(space.graph, *pencil, seed=seed, memory=space.plan.hierarchy_bytes)
    return coarse_spectrum(hierarchy, count, seed)
