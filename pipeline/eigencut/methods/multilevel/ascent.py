"""The way back from the coarsest level to the graph, refining on each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import task
from eigencut.coarsening.levels import BlockedLevel, Hierarchy
from eigencut.coarsening.local import gathered
from eigencut.kernels.gains import Level
from eigencut.kernels.moves import BOUNDARY
from eigencut.partition.cuts import measure
from eigencut.refinement import windows
from eigencut.refinement.cycles import LocalSearch, place, value_of
from eigencut.refinement.refinement import say_windowed
from eigencut.refinement.search import Effort, search

# A level's cycles may read this share of what one pass over the graph does, so that all levels
# together take about as long as coarsening did. They share a least budget of a few hundredths
# of a second.
_SHARE_A_LEVEL = 0.3
_LEAST_BUDGET = 1_000_000
# A cycle reads a level and all below it, which is about this many times the level's own extent.
_CYCLE_READS = 3
# Rings around the boundary that a window takes in. Coarser levels have made the long moves.
_HOPS = 2
# A level in windows is swept again if a sweep gains this share, as it does after skipped levels.
_SWEEPS = 4
_SWEEP_GAIN = 0.05


class _Step(NamedTuple):
    labels: np.ndarray
    boundary: np.ndarray | None = None  # the nodes with a share in the cut, if known
    value: float = np.inf


def ascend(
    hierarchy: Hierarchy, starts: list[np.ndarray], k: int, effort: Effort
) -> tuple[np.ndarray, list[float]]:
    """Labels of the graph from partitions of the coarsest level, and the value after each level."""
    if effort.cycles == 0:
        return hierarchy.spread(starts[0]), []
    extents = [windows.entries_of(level.graph) for level in hierarchy.levels]
    budget = max(int(_SHARE_A_LEVEL * extents[0]), _LEAST_BUDGET // len(extents))
    step, values = _Step(starts[0]), []
    for depth, level in reversed(list(enumerate(hierarchy.levels))):
        limits = effort.limits.loosened(level.size, k) if depth else effort.limits
        here = replace(effort, cycles=None, seed=effort.seed + depth, limits=limits, budget=budget)
        graph = level.graph
        if depth == len(hierarchy.groups):
            work = task(_cycle, gathered(level), starts, k, graph.signed, here)
            (step,) = graph.runtime.compute(work)
        else:
            step = _refine(level, _spread(step, hierarchy.groups[depth]), k, here)
        values.append(step.value)
        progress.advance(sum(extents[depth:]) / sum(extents), f"{graph.nodes:,} nodes")
    return step.labels, values


def _spread(step: _Step, group: np.ndarray) -> _Step:
    return _Step(step.labels[group], None if step.boundary is None else step.boundary[group])


def _refine(level: BlockedLevel, step: _Step, k: int, effort: Effort) -> _Step:
    """Cycles if the budget allows one, or else a local search, in windows if need be."""
    graph, extent = level.graph, windows.entries_of(level.graph)
    if extent > effort.window:
        return _in_windows(level, step.labels, k, effort)
    if _CYCLE_READS * extent <= effort.budget:
        work = task(_cycle, gathered(level), [step.labels], k, graph.signed, effort)
    else:
        work = task(_descend, gathered(level), step, k, graph.signed, effort)
    return graph.runtime.compute(work)[0]


def _in_windows(level: BlockedLevel, labels: np.ndarray, k: int, effort: Effort) -> _Step:
    say_windowed()
    totals = windows.totals_of(level, labels, measure(level.graph, labels, k))
    for turn in range(_SWEEPS):
        before, boundary = value_of(totals), windows.grade(level, labels, totals) >= BOUNDARY
        labels = windows.sweep(
            level, labels, boundary, _HOPS, replace(effort, seed=effort.seed + turn)
        )
        totals = windows.totals_of(level, labels, measure(level.graph, labels, k))
        if value_of(totals) > (1 - _SWEEP_GAIN) * before:
            break
    return _Step(labels, None, value_of(totals))


def _cycle(level: Level, starts: list[np.ndarray], k: int, signed: bool, effort: Effort) -> _Step:
    with progress.listening(progress.Listener()):
        labels, totals, costs = place(level, search(level, starts, k, signed, effort)[0], k)
    return _Step(labels, costs != 0, value_of(totals))


def _descend(level: Level, step: _Step, k: int, signed: bool, effort: Effort) -> _Step:
    local = LocalSearch(signed, np.random.default_rng(effort.seed))
    # A task may be repeated, so its input stays as it is.
    labels, totals, costs = local.descend(
        level, step.labels.copy(), k, effort.limits, step.boundary
    )
    return _Step(labels, costs != 0, value_of(totals))
