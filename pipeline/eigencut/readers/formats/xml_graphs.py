"""GraphML and GEXF, by a parser that refuses entities and never fetches anything."""

from functools import partial
from typing import Any, NamedTuple
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from eigencut.errors import InputError
from eigencut.readers.formats.documents import Document, Edge, plan_document
from eigencut.readers.text.lines import MAX_LINE_BYTES, Text


class Element(NamedTuple):
    name: str
    attributes: dict[str, str]
    line: int
    children: list["Element"]
    text: list[str]


class _Collector(ContentHandler):
    """Lists the wanted elements as they close, each with its line."""

    def __init__(self, wanted: tuple[str, ...], parser: Any) -> None:
        super().__init__()
        self.wanted, self.parser = wanted, parser
        self.open: list[Element] = []
        self.closed: list[Element] = []
        self.graphs = 0  # at the top; those nested in nodes are part of their parent
        self.bytes_since_tag = 0

    def startElement(self, name: str, attrs: Any) -> None:  # noqa: N802
        self.bytes_since_tag = 0
        line = self.parser.getLineNumber() - 1
        element = Element(name.rpartition(":")[2], dict(attrs), line, [], [])
        if element.name == "edge":  # It inherits the default direction of its graph.
            graph = next((e.attributes for e in reversed(self.open) if e.name == "graph"), {})
            default = graph.get("edgedefault", graph.get("defaultedgetype", ""))
            element.attributes["default"] = default
        self.open.append(element)

    def characters(self, content: str) -> None:
        if self.open[-1].name in ("data", "default"):
            self.open[-1].text.append(content)

    def endElement(self, name: str) -> None:  # noqa: N802
        element = self.open.pop()
        self.graphs += element.name == "graph" and len(self.open) == 1
        if element.name in self.wanted:
            self.closed.append(element)
        elif self.open:
            self.open[-1].children.append(element)


def _elements(text: Text, wanted: tuple[str, ...]) -> list[Element]:
    parser = DefusedExpatParser(forbid_external=False)  # SAX itself leaves external DTDs alone
    collector = _Collector(wanted, parser)
    parser.setContentHandler(collector)
    try:
        for block in text.blocks(2**20):
            collector.bytes_since_tag += len(block)
            parser.feed(block)
            if collector.bytes_since_tag > MAX_LINE_BYTES:
                raise InputError(
                    f"{text.place(parser.getLineNumber() - 1)}: a tag or value is longer than the "
                    f"limit of {MAX_LINE_BYTES >> 20} MiB. Check that this is a graph file"
                )
        parser.close()
    except SAXParseException as error:
        place = text.place((error.getLineNumber() or 1) - 1)
        raise InputError(f"{place}: broken XML: {error.getMessage()}. Save it again") from None
    except DefusedXmlException:
        raise InputError(
            f"{text.file.place} declares XML entities, which are never expanded. Write them out"
        ) from None
    except InputError:
        raise
    except (ValueError, LookupError) as error:  # an encoding that the parser lacks
        raise InputError(f"{text.file.place}: {error}. Save it as UTF-8") from None
    if collector.graphs != 1:
        raise InputError(f"{text.file.place} holds {collector.graphs} graphs. Save one to a file")
    return collector.closed


def _add(document: Document, element: Element, values: dict[str, str]) -> None:
    attrs = element.attributes
    if element.name == "node":
        document.nodes[attrs.get("id", "")] = values
    elif element.name == "edge":
        ends = attrs.get("source", ""), attrs.get("target", "")
        direction = attrs.get("directed", attrs.get("type", attrs["default"]))  # GraphML's, GEXF's
        document.edges.append(Edge(*ends, values, element.line, direction in ("directed", "true")))


def _declare(document: Document, name: str, element: Element) -> None:
    for child in element.children:
        if child.name == "default":
            document.defaults[name] = "".join(child.text)


def parse_graphml(text: Text) -> Document:
    document, names = Document(), {}
    for element in _elements(text, ("key", "node", "edge", "hyperedge")):
        attrs = element.attributes
        if element.name == "hyperedge":
            raise InputError(f"{text.place(element.line)}: a hyperedge. Save it as plain edges")
        if element.name == "key":
            names[attrs.get("id", "")] = name = attrs.get("attr.name", attrs.get("id", ""))
            if attrs.get("for", "all") in ("edge", "all"):
                _declare(document, name, element)
        data = [(c.attributes.get("key", ""), c.text) for c in element.children if c.name == "data"]
        _add(document, element, {names.get(key, key): "".join(value) for key, value in data})
    if "v_name" in names and list(document.nodes) == [f"n{i}" for i in range(len(document.nodes))]:
        document.name_nodes_by(names["v_name"])  # as igraph writes
    return document


def parse_gexf(text: Text) -> Document:
    document = Document(defaults={"weight": "1"})
    names: dict[tuple[str, str], str] = {}
    for element in _elements(text, ("attributes", "node", "edge")):
        attrs = element.attributes
        if element.name == "attributes":
            for child in element.children:
                key = attrs.get("class", "node"), child.attributes.get("id", "")
                names[key] = child.attributes.get("title", key[1])
                if key[0] == "edge":
                    _declare(document, names[key], child)
        values: dict[str, str] = {
            name: attrs[name] for name in ("weight", "label") if name in attrs
        }
        seen = set()
        for item in [i for c in element.children if c.name == "attvalues" for i in c.children]:
            name = item.attributes.get("for", item.attributes.get("id", ""))
            name, value = names.get((element.name, name), name), item.attributes.get("value", "")
            if name in seen and values[name] != value and element.name == "edge":
                document.changing.add(name)
            values[name] = value
            seen.add(name)
        _add(document, element, values)
    return document


plan_graphml = partial(plan_document, "graphml", parse_graphml)
plan_gexf = partial(plan_document, "gexf", parse_gexf)
