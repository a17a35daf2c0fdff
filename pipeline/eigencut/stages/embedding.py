"""The eigenvectors that go with an answer: those of its solve, or those of a coarse graph."""

import dask.array as da
import numpy as np

from eigencut.hierarchy.levels import build_hierarchy
from eigencut.job.problem import Problem
from eigencut.job.records import Answer
from eigencut.job.workspace import Workspace
from eigencut.kernels import tall
from eigencut.multilevel.coarsest import CoarseSpectrum, coarse_spectrum

_LEAST_NODES = 3000
_NODES_A_VECTOR = 8


def embedding_of(space: Workspace, problem: Problem, answer: Answer, seed: int) -> da.Array:
    """N x K, in the workspace's blocks."""
    k, layout = answer.partition.k, space.graph.layout
    if answer.relaxation:
        return space.vectors(answer.relaxation, k)
    spectrum = coarse_relaxation(space, problem, k, seed)
    groups = layout.split(spectrum.group)
    return layout.map(tall.take, spectrum.vectors, groups, dtype=np.float64, width=k)


def coarse_relaxation(space: Workspace, problem: Problem, count: int, seed: int) -> CoarseSpectrum:
    pencil = problem.diagonal(space.degrees), problem.mass(space.degrees)
    smallest = max(_LEAST_NODES, _NODES_A_VECTOR * count)
    memory = space.plan.vector_bytes / 2
    hierarchy = build_hierarchy(space.graph, *pencil, seed=seed, smallest=smallest, memory=memory)
    return coarse_spectrum(hierarchy, count, seed)
