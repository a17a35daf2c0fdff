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
    warnings: list[str] = field(default_factory=list)
