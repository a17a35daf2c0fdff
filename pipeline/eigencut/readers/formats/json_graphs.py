"""A graph as one JSON value: node-link objects, lists of edges, and lists of neighbours."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from operator import not_
from typing import Any, NamedTuple

from eigencut.arrow import strings
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.edges import LazyPart, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.formats.documents import Edge, merging_warnings
from eigencut.readers.formats.edge_table import EdgeTable, choose_keys, is_apoc_node, plan_edges
from eigencut.readers.table import Rows, TableReader
from eigencut.readers.tables.records import DECODER, as_rows, flatten, sample_records, spell_json
from eigencut.readers.text.lines import Text, open_text
from eigencut.readers.values import is_integer, to_ids

_MAX_LINE_BYTES = 2**31  # a whole graph is usually on one line
_EDGE_LISTS = ("links", "edges", "relationships", "rels")
_NODE_LISTS = ("nodes", "vertices")
_ENVELOPES = ("graph", "elements", "data", "network")
_NODE_KEYS = ("id", "key", "name", "label")


class JsonGraph(NamedTuple):
    edges: list[dict[str, Any]]
    nodes: list[dict[str, Any]]
    is_directed: bool


def _rows(text: Text, keys: list[str]) -> Iterator[Rows]:
    """The worker parses the file again, which is cheaper than sending it the graph."""
    graph, place = _parse(text), text.file.place
    _name_nodes(graph, keys[:2], place)
    yield as_rows(graph.edges, lambda row: f"{place}, edge {row + 1}", keys)


def plan_json(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    text = replace(open_text(files[0], settings.encoding), max_line_bytes=_MAX_LINE_BYTES)
    graph, place = _parse(text), files[0].place
    table, warnings = sample_records(place, graph.edges), list(text.warnings)
    columns = choose_keys(table, settings, warnings)
    keys = [(table.names or [])[index] for index in columns if index is not None]
    part = LazyPart(_rows, text, keys)
    reader = TableReader(table, [lambda *_: [part]], len(graph.edges), {"format": "json"})
    reading = plan_edges(EdgeTable(reader, settings), columns, part_bytes, warnings)
    nodes = _name_nodes(graph, keys[:2], place)
    if reading.description["bipartite"]:
        return reading
    if nodes or graph.is_directed:  # A bare list of edges declares as little as a table does.
        u, v, *weight = keys
        cells = ({key: spell_json(edge.get(key)) for key in keys} for edge in graph.edges)
        edges = [Edge(row[u], row[v], row, 0, graph.is_directed) for row in cells]
        warnings += merging_warnings(edges, weight[0] if weight else None, settings)
    declared = to_ids(strings(nodes), lambda _: place)
    return replace(
        reading, declared_nodes=declared, warnings=tuple(warnings), may_be_two_sided=not nodes
    )


def _parse(text: Text) -> JsonGraph:
    place = text.file.place
    try:
        value = DECODER.decode(b"".join(chunk.data for chunk in text.chunks()).decode())
    except json.JSONDecodeError as error:
        raise InputError(
            f"{text.place(error.lineno - 1)}: broken JSON: {error.msg}. Save it again"
        ) from None
    except RecursionError:
        raise InputError(f"{place}: the JSON is nested too deeply. Check the file") from None
    edges, nodes = _find(value, place)
    return JsonGraph(
        [flatten(edge, lambda row: f"{place}, edge {row + 1}", i) for i, edge in enumerate(edges)],
        [flatten(n, str, 0) if isinstance(n, dict) else {"id": n} for n in nodes],
        _is_directed(value),
    )


def _is_directed(value: Any) -> bool:
    """As NetworkX, the JSON Graph Format and Graphology declare it."""
    if not isinstance(value, dict):
        return False
    graphs = value["graphs"] if _are_all(value.get("graphs"), dict) else []
    inner = [*graphs, *map(value.get, (*_ENVELOPES, "options"))]
    is_declared = value.get("directed") is True or value.get("type") == "directed"
    return is_declared or any(map(_is_directed, inner))


def _find(value: Any, place: str) -> tuple[list[Any], list[Any]]:
    """The edges and the nodes, wherever the common writers put them."""
    if isinstance(value, list):
        return _from_list(value, place)
    value = value if isinstance(value, dict) else {}
    nodes: Any = next((value[key] for key in _NODE_LISTS if key in value), [])
    if isinstance(nodes, dict):  # JSON Graph Format keeps them by id
        nodes = list(nodes)
    if isinstance(nodes, list):
        for key in _EDGE_LISTS:
            if isinstance(value.get(key), list):
                return value[key], nodes
        if isinstance(lists := value.get("adjacency"), list) and len(lists) == len(nodes):
            return _from_networkx_adjacency(nodes, lists, place), nodes
    if isinstance(value.get("columns"), list) and _are_all(value.get("data"), list):  # pandas
        names = list(map(spell_json, value["columns"]))
        return [dict(zip(names, row, strict=False)) for row in value["data"]], []
    if _are_all(value.get("graphs"), dict) and len(value["graphs"]) == 1:
        return _find(value["graphs"][0], place)
    for key in _ENVELOPES:
        inner = value.get(key)
        if (isinstance(inner, dict) and inner.keys() & {*_EDGE_LISTS}) or _are_all(inner, dict):
            return _find(inner, place)
    return _from_mapping(value, place)


def _are_all(values: Any, kind: type) -> bool:
    return isinstance(values, list) and bool(values) and all(isinstance(v, kind) for v in values)


def _from_list(items: list[Any], place: str) -> tuple[list[Any], list[Any]]:
    if _are_all(items, list) and (len(items[0]) > 3 or len(items[0]) == len(items) == 3):
        raise InputError(
            f"{place}: JSON arrays of {len(items[0])} values may be a matrix, lists of neighbours "
            "or points. Save a matrix as .npy, and edges as objects with a source and a target"
        )
    if _are_all(items, list) and len({len(item) for item in items}) > 1:
        raise _unknown_shape(place)
    # Cytoscape.js and APOC mix their nodes and edges.
    if _are_all(items, dict) and all(isinstance(item.get("data"), dict) for item in items):
        is_node = ["source" not in item["data"] for item in items]
    else:
        is_node = [isinstance(item, dict) and is_apoc_node(item) for item in items]
    return list(compress(items, map(not_, is_node))), list(compress(items, is_node))


def _from_networkx_adjacency(nodes: list[Any], lists: list[Any], place: str) -> list[Any]:
    if not _are_all(nodes, dict) or not all(row == [] or _are_all(row, dict) for row in lists):
        raise _unknown_shape(place)
    return [
        {"source": node.get("id"), "target": other.pop("id", None), **other}
        for node, others in zip(nodes, lists, strict=True)
        for other in others
    ]


def _from_mapping(value: dict[str, Any], place: str) -> tuple[list[Any], list[Any]]:
    """Columns by name, or each node's neighbours as a list or as a mapping to weights."""
    if not value or not all(isinstance(own, list | dict) for own in value.values()):
        raise _unknown_shape(place)
    if known.endpoints(list(value), short=False):
        columns = [list(own.values()) if isinstance(own, dict) else own for own in value.values()]
        if len(set(map(len, columns))) > 1:
            raise _unknown_shape(place)
        return [dict(zip(value, row, strict=True)) for row in zip(*columns, strict=True)], []
    edges = []
    for node, others in value.items():
        for other in others:
            own = others[other] if isinstance(others, dict) else {}
            own = own if isinstance(own, dict) else {"weight": own}
            edges.append({"source": node, "target": other, **own})
    # Features or attributes by node have this shape too, but name few of the nodes.
    if 2 * sum(isinstance(e["target"], str) and e["target"] in value for e in edges) <= len(edges):
        raise _unknown_shape(place)
    return edges, list(value)


def _unknown_shape(place: str) -> InputError:
    return InputError(
        f"{place} is JSON, but holds no one list of links or edges, nor each node's neighbours. "
        "Save the graph as node-link JSON, or as an edge list"
    )


def _name_nodes(graph: JsonGraph, keys: list[str], place: str) -> list[str]:
    """The ids of the listed nodes. Links that give positions in that list get ids instead."""
    ends = {spell_json(edge.get(name)) for edge in graph.edges for name in keys} - {""}
    spellings = [[spell_json(node.get(key)) for node in graph.nodes] for key in _NODE_KEYS]
    spellings = [ids for ids in spellings if ids and len(set(ids) - {""}) == len(ids)]
    if named := next((ids for ids in spellings if ends <= set(ids)), None):
        return named
    # D3's links give positions.
    if ends and all(is_integer(end) and 0 <= int(end) < len(graph.nodes) for end in ends):
        ids = spellings[0] if spellings else [str(i) for i in range(len(graph.nodes))]
        if spellings and ends & set(ids):
            raise InputError(
                f"{place}: its links may give the ids of nodes or their positions. List every "
                "node that a link names"
            )
        for edge in graph.edges:
            edge.update({n: ids[int(edge[n])] for n in keys if edge.get(n)})
        return ids
    return next((ids for ids in spellings if ends & set(ids)), [])
