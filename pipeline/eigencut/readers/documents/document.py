"""A graph as GML, GraphML, GEXF and Pajek describe it: nodes and edges with attributes."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Edge(NamedTuple):
    source: str
    target: str
    attributes: dict[str, str]
    line: int  # from 0


@dataclass
class Document:
    nodes: dict[str, dict[str, str]] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    defaults: dict[str, str] = field(default_factory=dict)  # of edge attributes
    numbered: range | None = None  # in place of `nodes`, where those have nothing but numbers
    changing: set[str] = field(default_factory=set)  # edge attributes with a value for each period
    warnings: list[str] = field(default_factory=list)

    def name_nodes_by(self, attribute: str) -> None:
        """For writers that count the nodes off and keep the user's ids in an attribute."""
        names = {node: values.get(attribute, "") for node, values in self.nodes.items()}
        ends = {end for edge in self.edges for end in edge[:2]}
        if len(set(names.values()) - {""}) < len(names) or not ends <= names.keys():
            return
        self.nodes = {values.pop(attribute): values for values in self.nodes.values()}
        self.edges = [Edge(names[u], names[v], own, line) for u, v, own, line in self.edges]
