"""The multilevel answer as one more start for refining a spectral one."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from eigencut import progress
from eigencut.blocked.layout import NodeArray
from eigencut.coarsening.hierarchy import Hierarchy
from eigencut.methods.multilevel.method import multilevel_cut
from eigencut.refinement.refinement import NEAR_BOUND, Refinement
from eigencut.refinement.search import Effort

# On fewer nodes the method hardly coarsens, and the search makes fresh starts of its own.
_FEWEST_NODES = 5000
# Far from the bound, a large graph's search may read it this many times, which is little beside
# the solve, and up to a few seconds' worth.
_PASSES = 10
_MOST_BUDGET = 80_000_000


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
    if effort.cycles == 0 or effort.least is not None or state.level.rows < _FEWEST_NODES:
        return False
    if not state.violation(effort) and state.value <= NEAR_BOUND * effort.floor:
        progress.chose("multilevel start", "no", "the rounded cut is near the lower bound")
        return False
    progress.chose("multilevel start", "yes", "the rounded cut leaves room for a lower one")
    return True
