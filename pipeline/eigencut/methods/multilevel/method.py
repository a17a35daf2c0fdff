"""The multilevel method from end to end."""

from dataclasses import dataclass, field, replace

import numpy as np

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.blocked.weighted import WeightedGraph
from eigencut.coarsening.grouping import Bounds
from eigencut.coarsening.hierarchy import Hierarchy, deepen
from eigencut.methods.multilevel.ascent import SHARE_A_LEVEL, ascend, effort_on
from eigencut.methods.multilevel.coarsest import CoarseSpectrum, coarse_spectrum
from eigencut.refinement.cycles import LocalSearch, place, value_of
from eigencut.refinement.refinement import Refinement
from eigencut.refinement.regrouping import absorb_worst
from eigencut.refinement.search import Effort
from eigencut.rounding import yu_shi
from eigencut.rounding.candidates import candidates
from eigencut.rounding.embedding import Embedding

# The coarsest level keeps enough nodes to show small loose groups, and to shape every cluster.
_LEAST_NODES = 3000
_NODES_A_CLUSTER = 10
# With more clusters, a dense solve takes longer than all the rest, and gains a few percent.
MOST_EIGENVECTORS = 128
# Of the bytes that a window allows for each entry, the levels may take these.
_LEVEL_BYTES = 40


@dataclass(frozen=True)
class Rounding:
    method: str = "best"
    options: yu_shi.Options = field(default_factory=yu_shi.Options)


@dataclass(frozen=True)
class Trace:
    """How the method went."""

    level_nodes: list[int]  # the graph's first
    starts: dict[str, float]  # the cut of each, the lowest first
    values: list[float]  # after each level


def multilevel_cut(
    level: WeightedGraph,
    k: int,
    effort: Effort,
    hierarchy: Hierarchy | None = None,
    how: Rounding | None = None,
) -> tuple[Refinement, Trace]:
    """Coarsen, cut the coarsest graph, and refine on the way back.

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
    budget = int(SHARE_A_LEVEL * level.entries / level.layout.blocks)
    labels, trace = _labels(level, k, replace(effort, budget=budget), hierarchy, how or Rounding())
    state = Refinement.of(level, labels, k)
    state.run([], replace(effort, cycles=effort.cycles or 0))
    state.values = trace.values + state.values
    return state, trace


def _labels(
    level: WeightedGraph, k: int, effort: Effort, shared: Hierarchy | None, how: Rounding
) -> tuple[NodeArray, Trace]:
    """Several blocks coarsen until one task can take over. That task calls this again."""
    if level.layout.blocks == 1 and not level.layout.is_eager:
        return level.in_one_task(_labels, k, effort, shared and shared.whole(), how)
    hierarchy = hierarchy_for(level, k, effort, shared)
    coarsest, nodes = hierarchy.coarsest, [each.rows for each in hierarchy.levels]
    if level.layout.is_eager:
        starts, cuts = _starts(coarsest, k, effort, how)
        labels, values = ascend(hierarchy, starts, k, effort)
        return labels, Trace(nodes, cuts, values)
    there = effort_on(coarsest, k, effort) if hierarchy.groups else effort
    # The coarse levels decide the shape of the clusters, so they get the budget of all blocks.
    there = replace(there, budget=there.budget * level.layout.blocks)
    start, below = coarsest.in_one_task(_labels, k, there, None, how)
    labels, values = ascend(hierarchy, [start], k, effort)
    return labels, Trace(nodes[:-1] + below.level_nodes, below.starts, below.values + values)


def hierarchy_for(
    level: WeightedGraph, k: int, effort: Effort, shared: Hierarchy | None = None
) -> Hierarchy:
    """Levels down to one that suits k clusters and the size limits, and fits one task if it can."""
    nodes, grain = max(_LEAST_NODES, _NODES_A_CLUSTER * k), np.inf
    memory = _LEVEL_BYTES * effort.window * level.graph.runtime.processes
    if effort.limits.binding:
        # Size limits need finer groups than a hierarchy built without them may have.
        shared, grain = None, effort.limits.grain(level.figures.size, k)
    hierarchy = shared.with_at_least(nodes) if shared else Hierarchy((level,))
    hierarchy = deepen(hierarchy, Bounds(nodes, grain), effort.seed, memory)
    while hierarchy.coarsest.entries > effort.window and nodes > k:
        nodes = max(nodes // 2, k)
        hierarchy = deepen(hierarchy, Bounds(nodes, grain), effort.seed, memory)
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
    values = {name: value_of(place(level, labels, k).totals) for name, labels in starts.items()}
    ranked = sorted(values, key=values.__getitem__)
    return [starts[name] for name in ranked], {name: values[name] for name in ranked}
