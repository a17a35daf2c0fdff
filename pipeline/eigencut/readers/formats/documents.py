"""Graphs that are parsed whole, into nodes and edges with attributes, such as GML and Pajek.

NetworkX's parsers refuse repeated edges and text beyond ASCII in GML, and miss Pajek's list
sections and its mixed arcs and edges.
"""

import html
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import dropwhile
from typing import NamedTuple, TypeAlias

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edge_weights import attribute_table, weight_attribute
from eigencut.readers.edges import EdgeBatch, LazyPart, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.formats import check_no_endpoint_settings, check_node_count
from eigencut.readers.messages import merged_edge_warnings
from eigencut.readers.text.lines import Text, open_text
from eigencut.readers.values import WeightRule, is_integer, is_number, to_ids

_GML_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]\n]|[^\s\[\]]+')
_NUMPY_FLOAT = re.compile(r"NP\.FLOAT\d+\((.*)\)")  # NetworkX writes these under NumPy 2
_MAX_LINE_BYTES = 128 * 2**20  # a whole graph may be on one line
_PAJEK_WORD = re.compile(r'"([^"]*)"|(\S+)')
_EDGE_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_STARTS = ("*network", "*vertices", *_EDGE_SECTIONS)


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
        self.edges = [Edge(names[e.source], names[e.target], *e[2:]) for e in self.edges]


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
    kind: str, parse: Parser, files: Sequence[InputFile], settings: Input, part_bytes: int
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
    guessed = text.warnings if kind in ("gml", "pajek") else ()  # XML declares its own encoding.
    nodes = document.numbered or to_ids(strings(list(document.nodes)), lambda _: text.file.place)
    rule = WeightRule(settings.missing_weights, if_no_id="Mend the edge")
    parts, weighted = (LazyPart(_edges, text, parse, attribute, rule),), attribute is not None
    description, warnings = {"format": kind, "weight": attribute}, (*guessed, *document.warnings)
    return Reading(parts, weighted, len(document.edges), nodes, description, warnings)


def merging_warnings(edges: Sequence[Edge], weight: str | None, settings: Input) -> list[str]:
    """Of lost directions and parallel edges, unless a setting already says how to merge them."""
    arcs = {(edge.source, edge.target, weight and edge.attributes.get(weight)) for edge in edges}
    directed = {edge[:2] for edge in edges if edge.is_directed and settings.directions == "mean"}
    one_way = {(u, v) for u, v, w in arcs if (u, v) in directed and (v, u, w) not in arcs}
    repeats = len(edges) - len(arcs) if weight is None and settings.repeats == "auto" else 0
    return merged_edge_warnings(len(one_way), repeats)


def parse_gml(text: Text) -> Document:
    document, graphs, creator = Document(), 0, ""
    for path, values, line in _gml_blocks(text):
        if path == ["graph", "node"]:
            if "id" not in values or values["id"] in document.nodes:
                raise InputError(f"{text.place(line)}: a node needs an id of its own. Mend it")
            document.nodes[values.pop("id")] = values
        elif path == ["graph", "edge"]:
            ends = values.pop("source", ""), values.pop("target", "")
            document.edges.append(Edge(*ends, values, line))
        elif not path:
            creator = values.get("Creator", "")
        elif path == ["graph"]:
            graphs += 1
            if values.get("directed", "0") != "0":
                document.edges = [edge._replace(is_directed=True) for edge in document.edges]
    if graphs != 1:
        raise InputError(f"{text.file.place} holds {graphs} GML graphs. Save one graph to a file")
    if list(document.nodes) == [str(i) for i in range(len(document.nodes))]:
        if not creator:  # NetworkX is the one common writer that does not sign its files
            document.name_nodes_by("label")
        elif creator.startswith("igraph"):
            document.name_nodes_by("name")
    labels = {node: values.get("label", "") for node, values in document.nodes.items()}
    if all(map(is_integer, labels.values())) and any(n != label for n, label in labels.items()):
        document.warnings.append("Nodes go by their GML id, which differs from their numeric label")
    return document


def _gml_blocks(text: Text) -> Iterator[tuple[list[str], dict[str, str], int]]:
    """Each bracketed block as it closes: the keys that lead to it, its values and its line."""
    chunks = replace(text, max_line_bytes=_MAX_LINE_BYTES).chunks()
    path: list[str] = []
    blocks: list[tuple[dict[str, str], int]] = [({}, 0)]
    key, line = None, 0
    for match in _GML_TOKEN.finditer(b"".join(chunk.data for chunk in chunks).decode()):
        token = match[0]
        line += token.count("\n")
        if token[0] in "#\n":
            continue
        if key is None and token == "]" and path:
            yield (path, *blocks.pop())
            path.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token == "]":
            raise InputError(f"{text.place(line)}: {token[:40]!r} is not GML here. Mend the line")
        elif token == "[":
            path.append(key.lower())
            blocks.append(({}, line))
            key = None
        else:
            value = re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), token.strip('"'))
            number = _NUMPY_FLOAT.fullmatch(token)
            blocks[-1][0][key], key = number[1] if number else value, None
    if path or key:
        raise InputError(f"{text.file.place} ends before its brackets close. Copy the file again")
    yield ([], *blocks[0])


def parse_pajek(text: Text) -> Document:
    """Nodes go by their labels if every one has its own, and else by their numbers."""
    labels: dict[str, str] = {}
    edges: list[Edge] = []
    section, nodes, left, row = "", 0, 0, 0

    def node(word: str, line: int) -> str:
        if not is_integer(word) or not 1 <= int(word) <= nodes:
            raise InputError(
                f"{text.place(line)}: {word[:40]!r} is not a node number from 1 to {nodes}. "
                "Mend the line or *Vertices"
            )
        return str(int(word))

    def add(source: str, target: str, line: int, **values: str) -> None:
        is_directed = not section.startswith("*edges") and not left  # two modes have no direction
        edges.append(Edge(node(source, line), node(target, line), values, line, is_directed))

    relations = set()
    # People write a title or notes above the first section.
    lines = dropwhile(lambda item: item[1][0].lower() not in _STARTS, _pajek_lines(text))
    for line, words in lines:
        if len(words) > 2 and section != "*vertices" and re.fullmatch(r"\d+:", words[0]):
            relations.add(words.pop(0)[:-1])
        if words[0].startswith("*"):
            section, row = words[0].lower(), 0
            if section in _EDGE_SECTIONS and (number := re.match(r": ?(\d+)", " ".join(words[1:]))):
                relations.add(number[1])
            if section in ("*partition", "*vector", "*permutation", "*cluster"):
                break  # a project file goes on with data about the nodes
            if section == "*vertices" and not nodes and words[1:] and is_integer(words[1]):
                nodes = int(words[1])
                left = int(words[2]) if words[2:] and is_integer(words[2]) else 0
                check_node_count(nodes, text.file)
            elif section not in ("*network", *_EDGE_SECTIONS):
                raise InputError(
                    f"{text.place(line)}: expected *Vertices N once, and then *Edges, *Arcs, "
                    "their lists or *Matrix. Save one network to a file"
                )
        elif section == "*vertices":
            labels[node(words[0], line)] = words[1] if words[1:] else ""
        elif section == "*matrix":
            row += 1
            if len(words) != (width := nodes - left):
                raise InputError(f"{text.place(line)}: expected {width} values. Mend the row")
            for column, word in enumerate(words, left + 1):
                if not re.fullmatch(r"[0.]+", word):
                    add(str(row), str(column), line, weight=word)
        elif section.endswith("list"):
            for word in words[1:]:
                add(words[0], word, line)
        else:
            source, target, weight = [*words, "", ""][:3]
            # What follows may be drawing options, such as "c Blue", and no weight.
            is_weight = is_number(weight) or weight.lower() == "nan" or len(words) == 3
            add(source, target, line, **({"weight": weight} if is_weight else {}))
    document = Document({number: {"label": label} for number, label in labels.items()}, edges)
    document.defaults["weight"] = "1"
    if len(set(labels.values()) - {""}) == nodes:
        document.name_nodes_by("label")
    else:
        document.numbered = range(1, nodes + 1)
    if len(relations) > 1:
        document.warnings.append(
            f"The {len(relations)} relations of the Pajek file were merged into one graph. "
            "Save the one to cluster as a file of its own if that is not meant"
        )
    return document


def _pajek_lines(text: Text) -> Iterator[tuple[int, list[str]]]:
    for chunk in text.chunks():
        for line, content in enumerate(chunk.data.decode().split("\n"), chunk.lines_before):
            if content.strip()[:1] not in "%#":
                yield line, [quoted or bare for quoted, bare in _PAJEK_WORD.findall(content)]


plan_gml = partial(plan_document, "gml", parse_gml)
plan_pajek = partial(plan_document, "pajek", parse_pajek)
