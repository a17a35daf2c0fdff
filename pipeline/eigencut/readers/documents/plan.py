"""Edges from the formats that are parsed whole: GML, GraphML, GEXF and Pajek."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.readers.documents.gml import parse_gml
from eigencut.readers.documents.pajek import parse_pajek
from eigencut.readers.documents.xml_graphs import parse_gexf, parse_graphml
from eigencut.readers.edge_tables.weights import weight_attribute
from eigencut.readers.edges import EdgeBatch, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.matrices.shapes import check_no_endpoint_settings
from eigencut.readers.text.lines import Text, encoding_warnings, open_text
from eigencut.readers.values import WeightRule, to_ids

PARSERS = {"gml": parse_gml, "graphml": parse_graphml, "gexf": parse_gexf, "pajek": parse_pajek}


@dataclass(frozen=True)
class DocumentPart:
    """Parses the file again, so that it travels to a worker as a name and not as a graph."""

    text: Text
    kind: str
    attribute: str | None
    rule: WeightRule

    def batches(self) -> Iterator[EdgeBatch]:
        document = PARSERS[self.kind](self.text)
        edges, name = document.edges, self.attribute
        columns = [[edge.source for edge in edges], [edge.target for edge in edges]]
        if name is not None:
            default = document.defaults.get(name, "")
            columns.append([edge.attributes.get(name, default).strip() for edge in edges])
        yield self.rule.convert([*map(strings, columns)], lambda i: self.text.place(edges[i].line))


def plan_document(
    kind: str, files: Sequence[InputFile], settings: Input, part_bytes: int
) -> Reading:
    text = open_text(files[0], settings.encoding)
    check_no_endpoint_settings(text.file, settings)
    document = PARSERS[kind](text)
    attributes = (edge.attributes for edge in document.edges)
    attribute = weight_attribute(text.file.place, attributes, settings, document.warnings)
    if attribute in document.changing:
        document.warnings.append(
            f"The weight {attribute!r} changes over time, and each edge keeps only its last value. "
            "Save one period, or the sum over all, if that is not meant"
        )
    # XML declares its own encoding.
    guessed = encoding_warnings(text, settings.encoding) if kind in ("gml", "pajek") else []
    nodes = document.numbered or to_ids(strings(list(document.nodes)), lambda _: text.file.place)
    rule = WeightRule(settings.missing_weights)
    return Reading(
        parts=(DocumentPart(text, kind, attribute, rule),),
        weighted=attribute is not None,
        estimated_entries=len(document.edges),
        declared_nodes=nodes,
        description={"format": kind, "weight": attribute},
        warnings=(*guessed, *document.warnings),
    )


plan_gml, plan_graphml, plan_gexf, plan_pajek = (partial(plan_document, kind) for kind in PARSERS)
