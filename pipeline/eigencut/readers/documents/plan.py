"""Edges from the formats that are parsed whole: GML, GraphML, GEXF and Pajek."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.documents.document import Document, Edge
from eigencut.readers.documents.gml import parse_gml
from eigencut.readers.documents.pajek import parse_pajek
from eigencut.readers.documents.xml_graphs import parse_gexf, parse_graphml
from eigencut.readers.edge_tables.weights import choose_weight
from eigencut.readers.edges import EdgeBatch, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.matrices.shapes import check_no_endpoint_settings
from eigencut.readers.sample import Table
from eigencut.readers.text.lines import Text, encoding_warnings, open_text
from eigencut.readers.values import WeightRule, batch_size, to_ids

PARSERS = {"gml": parse_gml, "graphml": parse_graphml, "gexf": parse_gexf, "pajek": parse_pajek}
_SAMPLE_VALUES = 2000


@dataclass(frozen=True)
class DocumentPart:
    """Parses the file again, so that it travels to a worker as a name and not as a graph."""

    text: Text
    kind: str
    attribute: str | None
    rule: WeightRule
    batch_edges: int

    def batches(self) -> Iterator[EdgeBatch]:
        document = PARSERS[self.kind](self.text)
        for first in range(0, len(document.edges), self.batch_edges):
            yield self._convert(document.edges[first : first + self.batch_edges], document.defaults)

    def _convert(self, edges: list[Edge], defaults: dict[str, str]) -> EdgeBatch:
        columns = [[edge.source for edge in edges], [edge.target for edge in edges]]
        if self.attribute is not None:
            default = defaults.get(self.attribute, "")
            columns.append([edge.attributes.get(self.attribute, default).strip() for edge in edges])
        return self.rule.convert(
            list(map(strings, columns)), lambda row: self.text.place(edges[row].line)
        )


def plan_document(
    kind: str, files: Sequence[InputFile], settings: Input, part_bytes: int
) -> Reading:
    text = open_text(files[0], settings.encoding)
    check_no_endpoint_settings(text.file, settings)
    document = PARSERS[kind](text)
    attribute = _weight_attribute(document, text.file.place, settings)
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
        parts=(DocumentPart(text, kind, attribute, rule, batch_size(part_bytes)),),
        weighted=attribute is not None,
        estimated_entries=len(document.edges),
        declared_nodes=nodes,
        description={"format": kind, "weight": attribute},
        warnings=(*guessed, *document.warnings),
    )


plan_gml, plan_graphml, plan_gexf, plan_pajek = (partial(plan_document, kind) for kind in PARSERS)


def _weight_attribute(document: Document, place: str, settings: Input) -> str | None:
    if settings.ignores_weights:
        return None
    values: dict[str, list[str]] = {}
    for edge in document.edges:
        for name, value in edge.attributes.items():
            if len(cells := values.setdefault(name, [])) < _SAMPLE_VALUES:
                cells.append(value.strip())
    names, columns = list(values), list(values.values())
    if settings.weight is None:
        index = choose_weight(place, names, columns, document.warnings)
        return None if index is None else names[index]
    if not names:
        raise InputError(f"{place}: its edges have no attributes. Leave input.weight out")
    return names[Table(place, names, columns).find("input.weight", settings.weight)]
