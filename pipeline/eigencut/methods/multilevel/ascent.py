"""The way back from the coarsest level to the graph, refining on each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.coarsening.hierarchy import Hierarchy
from eigencut.kernels.moves import BOUNDARY
from eigencut.refinement.cycles import LocalSearch, place, value_of
from eigencut.refinement.refinement import Refinement, say_if_windowed
from eigencut.refinement.search import Effort, search
from eigencut.refinement.windows import Sweep

# A level's cycles may read this share of what one pass over the graph does, so that all levels
# together take about as long as coarsening did. They share a least budget of a few hundredths
# of a second.
SHARE_A_LEVEL = 0.3
_LEAST_BUDGET = 1_000_000
# A cycle reads a level and all below it, which is about this many times the level's own entries.
_CYCLE_READS = 3
# Rings around the boundary that a window takes in. Coarser levels have made the long moves.
_HOPS = 2
# A level in windows is swept again if a sweep gains this share, as it does after skipped levels.
_SWEEPS = 4
_SWEEP_GAIN = 0.05


class _Step(NamedTuple):
    labels: NodeArray
    boundary: np.ndarray | None = None  # the nodes with a share in the cut, if known
    value: float = np.inf


def ascend(
    hierarchy: Hierarchy, starts: list[NodeArray], k: int, effort: Effort
) -> tuple[NodeArray, list[float]]:
    """Labels of the graph from partitions of the coarsest level, and the value after each level.

    `effort.budget` is that of each level. In several blocks, the one start is refined already.
    """
    if effort.cycles == 0:
        return hierarchy.project(starts[0]), []
    entries = [level.entries for level in hierarchy.levels]
    effort = replace(effort, cycles=None, budget=max(effort.budget, _LEAST_BUDGET // len(entries)))
    step, values = _Step(starts[0]), []
    for depth, level in reversed(list(enumerate(hierarchy.levels))):
        here = replace(effort_on(level, k, effort) if depth else effort, seed=effort.seed + depth)
        if level is not hierarchy.coarsest:
            boundary = None if step.boundary is None else hierarchy.project(step.boundary, depth)
            step = _refine(level, _Step(hierarchy.project(step.labels, depth), boundary), k, here)
        elif level.layout.is_eager:
            step = _cycle(level, starts, k, here)
        else:
            continue
        values.append(step.value)
        progress.advance(sum(entries[depth:]) / sum(entries), f"{level.rows:,} nodes")
    return step.labels, values


def effort_on(level: WeightedGraph, k: int, effort: Effort) -> Effort:
    """With limits that suit the nodes of a coarse level."""
    if not effort.limits.binding:
        return effort
    if level.layout.is_eager:
        return replace(effort, limits=effort.limits.loosened_for(level.nodes[0].size, k))
    total = level.figures.size
    return replace(effort, limits=effort.limits.loosened(total, total / level.rows, k))


def _refine(level: WeightedGraph, step: _Step, k: int, effort: Effort) -> _Step:
    """Cycles if the budget allows one, or else a local search, in windows if need be."""
    if not level.layout.is_eager or level.entries > effort.window:
        return _in_windows(level, step.labels, k, effort)
    if _CYCLE_READS * level.entries <= effort.budget:
        return _cycle(level, [step.labels], k, effort)
    local = LocalSearch(level.graph.signed, np.random.default_rng(effort.seed))
    labels, totals, costs = local.descend(
        level.local(), step.labels, k, effort.limits, step.boundary
    )
    return _Step(labels, costs != 0, value_of(totals))


def _in_windows(level: WeightedGraph, labels: NodeArray, k: int, effort: Effort) -> _Step:
    say_if_windowed(level, effort)
    state = Refinement.of(level, labels, k)
    # Levels start at different turns, so that the two sides of a border between blocks alternate.
    for turn in range(effort.seed, effort.seed + _SWEEPS):
        before = state.value
        state.sweep(Sweep(BOUNDARY, _HOPS, turn), replace(effort, cycles=1, seed=0))
        if state.value > (1 - _SWEEP_GAIN) * before:
            break
    return _Step(state.labels, None, state.value)


def _cycle(level: WeightedGraph, starts: list[np.ndarray], k: int, effort: Effort) -> _Step:
    local = level.local()
    with progress.listening(progress.Listener()):
        labels = search(local, starts, k, level.graph.signed, effort)[0]
    _, totals, costs = place(local, labels, k)
    return _Step(labels, costs != 0, value_of(totals))
