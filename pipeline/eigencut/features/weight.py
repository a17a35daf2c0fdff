"""The weight of the features beside the graph, chosen without any classes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eigencut.blocked.weighted import WeightedGraph
from eigencut.features.smoothing import Homophily
from eigencut.methods.communities.chance import chance_modularity
from eigencut.methods.communities.method import Goal, find_communities, with_volumes
from eigencut.partition.agreement import is_chance
from eigencut.partition.cuts import measure

# The weight rises from 0 to its most while the features explain from the first to the second of
# these shares of the graph's modularity. The graph always keeps a part.
_SHARES, _MOST = (0.15, 0.5), 0.8
# K clusters in fewer than K - 1 directions lie between one another, where a weak graph's smoothing
# would carry nodes into the wrong one.
_IF_CROWDED = 0.9
# Weights are rounded to this, so that they stay the same from one night to the next.
_STEP = 0.05


class Structure(NamedTuple):
    """Of the graph alone."""

    modularity: float
    chance: float
    is_chance: bool
    communities: int  # the number of equal ones that would be as diverse

    @classmethod
    def of(cls, graph: WeightedGraph, goal: Goal) -> "Structure":
        clusters = measure(graph, *find_communities(with_volumes(graph), goal))
        modularity = clusters.modularity(goal.resolution)
        chance = chance_modularity(graph, goal)[1]
        shares = clusters.volume / clusters.volume.sum()
        verdict = is_chance(modularity, chance, graph.graph.nnz // 2)
        return cls(modularity, chance, verdict, max(round(1 / float(shares @ shares)), 2))


def expected_clusters(graph: Structure, homophily: Homophily) -> int:
    """The communities that a search finds by chance say nothing of that."""
    if graph.is_chance and homophily.significant:
        return homophily.significant + 1
    return graph.communities


def choose_weight(
    structure: Callable[[], Structure], homophily: Homophily, k: int
) -> tuple[float, str]:
    """The weight, and the reason for it.

    The indicators of K communities span K - 1 directions, whose correlation between neighbours is
    about their modularity. The features' best K - 1 directions are held against that.
    """
    least = float(homophily.correlations[: k - 1].sum()) / max(k - 1, 1)
    if homophily.significant >= k - 1 and least >= _SHARES[1]:  # No modularity is above 1.
        return _MOST, f"The features of linked nodes have a high correlation, {least:.2f}."
    graph = structure()
    communities = f"a modularity of {graph.modularity:.2f}, where chance gives {graph.chance:.2f}"
    if not homophily.significant:
        unrelated = "Linked nodes have features no more alike than other nodes do"
        if graph.is_chance:
            return 1.0, f"{unrelated}, and the graph has no communities: {communities}."
        return 0.0, f"{unrelated}, and the graph has communities: {communities}."
    directions = max(min(k, graph.communities) - 1, 1)
    correlation = float(homophily.correlations[:directions].sum()) / directions
    found = f"The features of linked nodes have a correlation of {correlation:.2f}"
    if graph.is_chance:
        weight = _IF_CROWDED if homophily.significant < k - 1 else _MOST
        return weight, f"{found}, and the graph has no communities: {communities}."
    weight = float(np.interp(correlation / graph.modularity, _SHARES, (0, _MOST)))
    weight = round(_STEP * round(weight / _STEP), 2)
    return weight, f"{found}, and the graph's communities have {communities}."
