"""Graphs that are parsed whole, into nodes and edges with attributes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.readers.edge_tables.weights import attribute_table, weight_attribute
from eigencut.readers.edges import EdgeBatch, LazyPart, Reading, check_no_endpoint_settings
from eigencut.readers.files import InputFile
from eigencut.readers.messages import directed_warning, parallel_warning
from eigencut.readers.text.lines import Text, encoding_warnings, open_text
from eigencut.readers.values import WeightRule, to_ids


class Edge(NamedTuple):
    source: str
    target: str
    attributes: dict[str, str]
    line: int  # from 0
    is_directed: bool = False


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
        self.edges = [
            e._replace(source=names[e.source], target=names[e.target]) for e in self.edges
        ]


Parser: TypeAlias = Callable[[Text], Document]


def _edges(text: Text, parse: Parser, weight: str | None, rule: WeightRule) -> Iterator[EdgeBatch]:
    """The worker parses the file again, which is cheaper than sending it the graph."""
    document = parse(text)
    edges = document.edges
    columns = [[edge.source for edge in edges], [edge.target for edge in edges]]
    if weight is not None:
        default = document.defaults.get(weight, "")
        columns.append([edge.attributes.get(weight, default).strip() for edge in edges])
    yield rule.convert([*map(strings, columns)], lambda row: text.place(edges[row].line))


def plan_document(
    kind: str,
    parse: Parser,
    files: Sequence[InputFile],
    settings: Input,
    part_bytes: int,
) -> Reading:
    text = open_text(files[0], settings.encoding)
    check_no_endpoint_settings(text.file, settings)
    document = parse(text)
    table = attribute_table(text.file.place, (edge.attributes for edge in document.edges))
    attribute = weight_attribute(table, settings, document.warnings)
    document.warnings += merging_warnings(document.edges, attribute, settings)
    if attribute in document.changing:
        document.warnings.append(
            f"The weight {attribute!r} changes over time, and each edge keeps only its last value. "
            "Save one period, or the sum over all, if that is not meant"
        )
    # XML declares its own encoding.
    guessed = encoding_warnings(text, settings.encoding) if kind in ("gml", "pajek") else []
    nodes = document.numbered or to_ids(strings(list(document.nodes)), lambda _: text.file.place)
    rule = WeightRule(settings.missing_weights, if_no_id="Mend the edge")
    return Reading(
        parts=(LazyPart(_edges, text, parse, attribute, rule),),
        weighted=attribute is not None,
        estimated_entries=len(document.edges),
        declared_nodes=nodes,
        description={"format": kind, "weight": attribute},
        warnings=(*guessed, *document.warnings),
    )


def merging_warnings(edges: Sequence[Edge], weight: str | None, settings: Input) -> list[str]:
    """What a graph declares and loses, unless a setting shows that the user knows."""
    arcs = {(edge.source, edge.target, weight and edge.attributes.get(weight)) for edge in edges}
    directed = {edge[:2] for edge in edges if edge.is_directed and settings.directions == "mean"}
    one_way = {(u, v) for u, v, w in arcs if (u, v) in directed and (v, u, w) not in arcs}
    repeats = len(edges) - len(arcs) if weight is None and settings.repeats == "auto" else 0
    return directed_warning(len(one_way)) + parallel_warning(repeats)
