"""Degrees, components and balance."""

import numpy as np

from eigencut.blocked.graph import BlockedGraph
from eigencut.job.records import Analysis
from eigencut.spectral.components import components_of, odd_cycle, spanning_forest


def analyse(graph: BlockedGraph) -> Analysis:
    degrees = graph.layout.fetch(graph.degrees())
    forest = spanning_forest(graph, degrees)
    components = components_of(forest)
    arrays = {
        "degree": degrees,
        "component": components.label,
        "side": components.side,
        "component_sizes": components.sizes,
        "component_balanced": components.balanced,
    }
    if cycle := odd_cycle(forest):
        arrays["odd_cycle"] = np.array(cycle)
    return Analysis(components=len(components.sizes), balanced=not cycle, arrays=arrays)
