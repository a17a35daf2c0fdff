"""The multilevel method: coarsen, cut the coarsest graph, and refine while uncoarsening."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.coarsening.grouping import Bounds
from eigencut.coarsening.hierarchy import Hierarchy, deepen
from eigencut.kernels.moves import BOUNDARY
from eigencut.methods.coarse_spectrum import CoarseSpectrum, coarse_spectrum
from eigencut.refinement.bands import Sweep
from eigencut.refinement.cycles import LocalSearch, absorb_worst, assign, value_of
from eigencut.refinement.refinement import NEAR_BOUND, Refinement, warn_if_in_bands
from eigencut.refinement.search import Effort, search
from eigencut.rounding import yu_shi
from eigencut.rounding.candidates import candidates
from eigencut.rounding.embedding import Embedding

# The coarsest level keeps enough nodes to show small loose groups, and to shape every cluster.
_LEAST_NODES = 3000
_NODES_A_CLUSTER = 10
# With more clusters, a dense solve takes longer than all the rest, and gains a few percent.
MOST_EIGENVECTORS = 128
# Bytes that the coarse levels may take for each entry that one task may hold.
_LEVEL_BYTES = 40
# A level's cycles may read this share of what one pass over the graph does. Three times as much
# lowers cuts by under 1%. The levels share a least budget of a few hundredths of a second.
_SHARE_A_LEVEL = 0.1
_LEAST_BUDGET = 1_500_000
# That of a level which one task has taken over from the blocks, however large the graph is.
_MOST_COARSE_BUDGET = 2_000_000
# A cycle reads a level and all below it, which is about this many times the level's own entries.
_CYCLE_READS = 3
# The width of a boundary band, in hops. Coarser levels have made the long moves.
_HOPS = 2
# A level in bands is swept again if a sweep gains this share, as it does after skipped levels.
_SWEEPS = 4
_SWEEP_GAIN = 0.05
# On fewer nodes the method hardly coarsens, and the search makes fresh starts of its own.
_LEAST_NODES_FOR_START = 5000
# If the cut is far from the bound, the search may make so many passes over the graph, and read at
# most so many entries. That is little beside the eigensolve.
_PASSES = 10
_MOST_BUDGET = 80_000_000


@dataclass(frozen=True)
class Rounding:
    method: str = "best"
    options: yu_shi.Options = field(default_factory=yu_shi.Options)


@dataclass(frozen=True)
class Trace:
    """What the method did, for the summary and the log."""

    level_nodes: list[int]  # of each level, the finest first
    starts: dict[str, float]  # the cut of each, the lowest first
    values: list[float]  # after each level


def multilevel_cut(
    level: WeightedGraph,
    k: int,
    effort: Effort,
    hierarchy: Hierarchy | None = None,
    how: Rounding | None = None,
) -> tuple[Refinement, Trace]:
    """Coarsen, cut the coarsest graph, and refine while uncoarsening.

    The scheme is that of Dhillon, Guan and Kulis (2007), with the survey's relaxation and rounding
    (sections 4.3 and 4.5) on the coarsest graph, and greedy merging as a further start. Nothing of
    size N x K is held, and nothing of size K x K above a few hundred clusters.

    Parameters
    ----------
    level : N nodes, each with an edge
    k : int
        At most N.
    effort : Effort
        With `cycles` None, every level gets a local search, and small levels get cycles too. A
        number adds that many cycles on the whole graph. With 0, nodes move only to meet the limits.
    hierarchy : Hierarchy, optional
        Of the same level, if there is one already.
    """
    budget = int(_SHARE_A_LEVEL * level.entries / level.layout.blocks)
    labels, trace = _labels(level, k, replace(effort, budget=budget), hierarchy, how or Rounding())
    state = Refinement.of(level, labels, k)
    state.run([], replace(effort, cycles=effort.cycles or 0))
    state.values = trace.values + state.values
    return state, trace


def _labels(
    level: WeightedGraph, k: int, effort: Effort, shared: Hierarchy | None, how: Rounding
) -> tuple[NodeArray, Trace]:
    """Several blocks coarsen until one task can take over. That task calls this again."""
    if level.is_on_one_worker:
        return level.in_one_task(_labels, k, effort, shared, how)
    hierarchy = hierarchy_for(level, k, effort, shared)
    coarsest, nodes = hierarchy.coarsest, [each.rows for each in hierarchy.levels]
    if level.layout.is_eager:
        starts, cuts = _starts(coarsest, k, effort, how)
        labels, values = uncoarsen(hierarchy, starts, k, effort)
        return labels, Trace(nodes, cuts, values)
    there = effort_on(coarsest, k, effort) if hierarchy.groups else effort
    # The coarse levels decide the shape of the clusters, but the other blocks wait for them.
    there = replace(there, budget=min(there.budget * level.layout.blocks, _MOST_COARSE_BUDGET))
    start, below = coarsest.in_one_task(_labels, k, there, None, how)
    labels, values = uncoarsen(hierarchy, [start], k, effort)
    return labels, Trace(nodes[:-1] + below.level_nodes, below.starts, below.values + values)


def hierarchy_for(
    level: WeightedGraph, k: int, effort: Effort, shared: Hierarchy | None = None
) -> Hierarchy:
    """Levels down to one that suits k clusters and the size limits, and fits one task if it can."""
    nodes, largest = max(_LEAST_NODES, _NODES_A_CLUSTER * k), np.inf
    memory = _LEVEL_BYTES * effort.task_entries * level.graph.runtime.processes
    if effort.limits.binding:
        # Size limits need finer groups than a hierarchy built without them may have.
        shared, largest = None, effort.limits.largest_group(level.statistics.size, k)
    hierarchy = shared.with_at_least(nodes) if shared else Hierarchy((level,))
    hierarchy = deepen(hierarchy, Bounds(nodes, largest), effort.seed, memory)
    while hierarchy.coarsest.entries > effort.task_entries and nodes > k:
        nodes = max(nodes // 2, k)
        hierarchy = deepen(hierarchy, Bounds(nodes, largest), effort.seed, memory)
    return hierarchy


def rounded(
    spectrum: CoarseSpectrum, Z: np.ndarray, how: Rounding, seed: int
) -> dict[str, np.ndarray]:
    """Labels of the spectrum's groups, from their rows Z."""
    rows = Embedding.in_memory(Z, np.ones(len(spectrum.mass)))
    return candidates(rows, spectrum.mass, how.method, how.options, seed)


def _starts(
    coarsest: WeightedGraph, k: int, effort: Effort, how: Rounding
) -> tuple[list[np.ndarray], dict[str, float]]:
    """The roundings and the greedy starts, and their cuts, the lowest first."""
    level, starts = coarsest.local(), dict[str, np.ndarray]()
    if k > MOST_EIGENVECTORS:
        progress.chose("coarse start", "greedy merging", f"k is above {MOST_EIGENVECTORS}")
    else:
        spectrum = coarse_spectrum(Hierarchy((coarsest,)), k, effort.seed)
        found = rounded(spectrum, spectrum.vectors, how, effort.seed)
        starts = {name: labels[spectrum.group] for name, labels in found.items()}
    starts["greedy"] = absorb_worst(level, k)
    if (limits := effort.limits.loosened_for(level.size, k)).binding:
        # A start's cut says little before it is within the limits.
        starts["greedy_even"] = absorb_worst(level, k, limits)
        local = LocalSearch(coarsest.graph.signed, np.random.default_rng(effort.seed))
        starts = {n: local.descend(level, s.copy(), k, limits).labels for n, s in starts.items()}
    values = {name: value_of(assign(level, labels, k).totals) for name, labels in starts.items()}
    ranked = sorted(values, key=values.__getitem__)
    return [starts[name] for name in ranked], {name: values[name] for name in ranked}


class _Step(NamedTuple):
    labels: NodeArray
    boundary: np.ndarray | None = None  # the nodes that have a cut edge, if known
    value: float = np.inf


def uncoarsen(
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
    total = level.statistics.size
    return replace(effort, limits=effort.limits.loosened(total, total / level.rows, k))


def _refine(level: WeightedGraph, step: _Step, k: int, effort: Effort) -> _Step:
    """V-cycles if the budget allows, or else a local search, in boundary bands if need be."""
    if not level.layout.is_eager or level.entries > effort.task_entries:
        return _in_bands(level, step.labels, k, effort)
    if _CYCLE_READS * level.entries <= effort.budget:
        return _cycle(level, [step.labels], k, effort)
    local = LocalSearch(level.graph.signed, np.random.default_rng(effort.seed))
    labels, totals, costs = local.descend(
        level.local(), step.labels, k, effort.limits, step.boundary
    )
    return _Step(labels, costs != 0, value_of(totals))


def _in_bands(level: WeightedGraph, labels: NodeArray, k: int, effort: Effort) -> _Step:
    warn_if_in_bands(level, effort)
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
    _, totals, costs = assign(local, labels, k)
    return _Step(labels, costs != 0, value_of(totals))


def refine_with_starts(
    state: Refinement,
    others: Sequence[NodeArray],
    effort: Effort,
    hierarchy: Callable[[], Hierarchy] | None = None,
) -> None:
    """`state.run(others, effort)`, with the multilevel answer among the starts where it can pay.

    `hierarchy` is called only then, for the levels that the solver may have built already.
    """
    if _is_worth_a_start(state, effort):
        level, k, rounded = state.level, state.clusters.k, state.labels
        shared = hierarchy() if hierarchy and not effort.limits.binding else None
        with progress.listening(progress.Listener()):
            labels = multilevel_cut(level, k, replace(effort, cycles=None), shared)[0].labels
        others = [rounded if state.offer(labels, effort) else labels, *others]
        budget = min(_PASSES * level.entries, _MOST_BUDGET)
        effort = replace(effort, budget=max(budget, effort.budget))
    state.run(others, effort)


def _is_worth_a_start(state: Refinement, effort: Effort) -> bool:
    if effort.cycles == 0 or effort.least is not None or state.level.rows < _LEAST_NODES_FOR_START:
        return False
    if not state.violation(effort) and state.value <= NEAR_BOUND * effort.floor:
        progress.chose("multilevel start", "no", "the rounded cut is near the lower bound")
        return False
    progress.chose("multilevel start", "yes", "the rounded cut leaves room for a lower one")
    return True
