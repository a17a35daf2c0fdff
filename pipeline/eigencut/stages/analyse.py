"""Degrees, components and balance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eigencut import progress
from eigencut.job.job import Stage
from eigencut.job.output import Output
from eigencut.stages.graph import Graph

if TYPE_CHECKING:
    from eigencut.job.subgraph import Subgraph


@dataclass(kw_only=True, eq=False)
class Analysis(Output):
    """Each node's `degree`, `component` and `side`. Components are numbered by falling size."""

    components: int
    balanced: bool
    heaviest: float  # degree

    @property
    def component_sizes(self) -> np.ndarray:
        return self.array("component_sizes")

    @property
    def component_balanced(self) -> np.ndarray:
        return self.array("component_balanced")


@dataclass(frozen=True)
class Analyse(Stage[Analysis]):
    graph: Graph

    kind, record, version = "analyse", Analysis, 2

    @property
    def name(self) -> str:
        return "analyse_joint" if self.graph.given else self.kind

    @property
    def subgraph(self) -> Subgraph:
        return self.graph.opened.subgraph

    def inputs(self) -> Any:
        return self.graph.content

    def compute(self, key: str) -> Analysis:
        from eigencut.partition.components import find_components

        nodes = self.subgraph
        degrees = nodes.graph.degrees()
        found = find_components(nodes.graph, origin=None if nodes.is_input else nodes.origin)
        self._doubt_weights()
        return Analysis(
            components=len(found.sizes),
            balanced=bool(found.balanced.all()),
            heaviest=float(max(nodes.layout.each(_largest, degrees))),
            arrays={"component_sizes": found.sizes, "component_balanced": found.balanced},
            per_node={"degree": degrees, "component": found.label, "side": found.side},
        )

    def _doubt_weights(self) -> None:
        from eigencut.readers.mistaken_weights import mistaken_weights

        if (read := self.graph.read) and "ingest" in self.graph.job.ran and not self.graph.given:
            loops = read.counts.get("self_loops", 0)
            for text in self.subgraph.layout.run(mistaken_weights, self.graph.source, loops):
                progress.warn(text)


def _largest(degrees: np.ndarray) -> float:
    return float(degrees.max(initial=0))
