"""Adjacency lists, SIF, DIMACS and JSON, against the graph that was written."""

import gzip
import json

import networkx as nx
import pandas as pd
import pytest

from eigencut.errors import InputError
from tests.readers.oracle import ENTRIES, KARATE, PAIRS, read, rows, write

EDGES = nx.to_pandas_edgelist(KARATE)
CLUB = nx.union(KARATE, nx.empty_graph([99]))


def assert_graph(found, graph, name="{}"):
    assert found.nodes == set(map(name.format, graph))
    assert found.pairs == {tuple(sorted(map(name.format, edge))) for edge in graph.edges()}


@pytest.mark.parametrize(
    ("line", "delimiter", "name"),
    [
        ("{} {}", " ", "{}"),
        ("{}\t{}\t", "\t", "n{}"),
        ("{},{}", ",", "member {}"),
        ("{}: {}", " ", "{}"),
        ("{}:{}", ",", "{}"),
        ("{}: {}", ", ", "n{}"),
        ("{}\t{}", ",", "{}"),
        ("{} {}", ",", "{}"),
        ("{}\t{}", " ", "{}"),
        ("{} -> [{}]", ", ", "{}"),
        ("{}\t[{}]", ", ", "{}"),
        ("{0} {2} {1}", " ", "{}"),
        ("{},{}", ";", "n{}"),
    ],
)
@pytest.mark.parametrize("both_ways", [True, False])
def test_adjacency_lists(tmp_path, line, delimiter, name, both_ways):
    lists = {u: [name.format(v) for v in CLUB[u] if both_ways or v > u] for u in CLUB}
    lines = [line.format(name.format(u), delimiter.join(x), len(x)) for u, x in lists.items()]
    path = write(tmp_path, "# friends\n" + "\n".join(lines))
    assert_graph(read(path, 200), CLUB, name)
    assert_graph(read(path, format="adjlist"), CLUB, name)


def test_adjacency_lists_from_networkx_a_sheet_and_beyond_the_sample(tmp_path):
    nx.write_adjlist(nx.path_graph(9), tmp_path / "path")
    assert_graph(read(tmp_path / "path"), nx.path_graph(9))
    padded = "".join(",".join(map(str, [u, *CLUB[u], *[""] * 20][:20])) + "\n" for u in CLUB)
    assert_graph(read(write(tmp_path, padded)), CLUB)
    large = nx.gnm_random_graph(9000, 40_000, seed=0, directed=True)
    found = read(write(tmp_path, "\n".join(nx.generate_adjlist(large))))
    assert_graph(found, large)
    assert "input.format to adjlist" in found.warnings


@pytest.mark.parametrize("name", ["{}", "member {}"])
def test_lists_in_a_column_as_pandas_saves_them(tmp_path, name):
    graph = nx.relabel_nodes(CLUB, name.format) if name != "{}" else CLUB
    frame = pd.DataFrame(nx.to_dict_of_lists(graph).items(), columns=["node", "friends"])
    assert_graph(read(write(tmp_path, frame.to_csv(index=False))), graph)


@pytest.mark.parametrize(("nodes", "k"), [(40, 2), (40, 5), (40, 12), (3000, 3), (3000, 12)])
@pytest.mark.parametrize("name", ["{}", "n{}"])
def test_lists_of_equal_length_ask(tmp_path, nodes, k, name):
    graph = nx.DiGraph((u, (u * 7 + 11 * i + 1) % nodes) for u in range(nodes) for i in range(k))
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    graph.add_edges_from((u, (u + 20) % nodes) for u in range(nodes) if len(graph[u]) < k)
    lines = [" ".join(map(name.format, [u, *graph[u]])) for u in range(nodes)]
    path = write(tmp_path, "\n".join(lines))
    try:
        message = read(path).warnings
    except InputError as error:
        message = str(error)
    assert "input.format to adjlist" in message
    assert_graph(read(path, format="adjlist"), graph, name)


def test_a_path_with_some_weights_missing_is_no_adjacency_list(tmp_path):
    text = "".join(f"{u} {u + 1} {u % 3 + 1 if u % 4 else ''}\n" for u in range(1, 20))
    with pytest.raises(InputError, match="weight is missing"):
        read(write(tmp_path, text))


@pytest.mark.parametrize("item", ["{}:2", "{} 0.5", "{},7"])
def test_weights_are_not_taken_for_neighbours(tmp_path, item):
    text = "".join(f"{u}\t" + "\t".join(map(item.format, KARATE[u])) + "\n" for u in KARATE)
    with pytest.raises(InputError):
        read(write(tmp_path, text))
    with pytest.raises(InputError, match="looks like a weight"):
        read(write(tmp_path, text), format="adjlist")


@pytest.mark.parametrize(("delimiter", "name"), [(" ", "{}"), ("\t", "gene {}")])
def test_sif_with_several_targets_and_lone_nodes(tmp_path, delimiter, name):
    lists = {name.format(u): [name.format(v) for v in CLUB[u] if v > u] for u in CLUB}
    lines = [delimiter.join([u, "pp", *own] if own else [u]) for u, own in lists.items()]
    assert_graph(read(write(tmp_path, "\n".join(lines), "club.sif"), 200), CLUB, name)


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("source\tinteraction\ttarget\n" + rows("{}\tpp\t{}"), {}, PAIRS),
        (rows("{} pp {} {}.0"), {}, ENTRIES),
        (rows("{} pp {}"), {"source": 2, "target": 0}, [(v, u) for u, v in PAIRS]),
        (rows("{} {}"), {}, PAIRS),
        (rows("{} {} {}"), {}, ENTRIES),
        ("a 1 b\nb -1 c\n", {"weight": 1}, [("a", "b", 1), ("b", "c", -1)]),
    ],
)
def test_tables_under_the_extension_of_sif(tmp_path, text, settings, expected):
    assert read(write(tmp_path, text, "club.sif"), **settings).entries == expected


@pytest.mark.parametrize(
    ("top", "line", "weighted"),
    [
        ("c note\nc\np edge 40 78\n", "e {} {}", False),
        ("p col 40 156\nn 1 5\n", "e {} {}\nc between", False),
        ("p sp 40 78\n", "a {} {} {}", True),
        ("p max 40 78\nn 1 s\nn 2 t\n", "a {} {} {}", True),
        ("p tw 40 78\n", "{} {}", False),
    ],
)
def test_dimacs(tmp_path, top, line, weighted):
    entries = [(str(int(u) + 1), str(int(v) + 1), w) for u, v, w in ENTRIES]
    lines = [line.format(*entry) + "\n" for entry in entries]
    found = read(write(tmp_path, top + "".join(lines)), 300)
    assert found.entries == [entry[: 2 + weighted] for entry in entries]
    assert len(found.nodes) == 40
    assert ("lengths" in found.warnings) == ("sp" in top)
    with pytest.raises(InputError, match="has 70 edges"):
        read(write(tmp_path, top + "".join(lines[:70])))


@pytest.mark.parametrize(
    "line",
    [
        '{{"source": {}, "target": {}, "weight": {}}}',
        '{{"w": "{2}", "dst": "{1}", "src": "{0}", "tags": [1], "at": 1700000000}}',
        '{{"start": {{"id": {}}}, "end": {{"id": {}}}, "properties": {{"weight": {}}}}}\n',
    ],
)
def test_json_lines(tmp_path, line):
    assert read(write(tmp_path, rows(line)), 500).entries == ENTRIES
    write(tmp_path, gzip.compress(rows(line).encode()), "more.json.gz")
    assert read(tmp_path).entries == 2 * ENTRIES


def test_json_ids_are_exact_and_faults_name_their_line(tmp_path):
    top = rows('{{"from": {}, "to": {}}}')
    odd = [("007", str(2**70)), ("2020-01-01", "1.50")]
    text = top + f'{{"from": "007", "to": {2**70}}}\n{{"from": "2020-01-01", "to": 1.50}}\n'
    assert read(write(tmp_path, text), 400).entries == PAIRS + odd
    for line, message in [('{"from": 1}', "id is missing"), ('{"from": 1,', "not one JSON")]:
        with pytest.raises(InputError, match=f"line 79: .*{message}"):
            read(write(tmp_path, top + line), 400)


def by_position(graph):
    places = {node: index for index, node in enumerate(graph)}
    edges = graph.edges(data="weight")
    links = [{"source": places[u], "target": places[v], "value": w} for u, v, w in edges]
    return {"nodes": [{"name": node} for node in graph], "links": links}


@pytest.mark.parametrize(
    "export",
    [
        lambda graph: nx.node_link_data(graph, edges="links"),
        lambda graph: {"graph": nx.node_link_data(graph, edges="edges")},
        nx.adjacency_data,
        nx.cytoscape_data,
        nx.to_dict_of_dicts,
        by_position,
    ],
)
@pytest.mark.parametrize("indent", [None, 1])
def test_json_graphs(tmp_path, export, indent):
    graph = nx.relabel_nodes(CLUB, "Zoë {}".format)
    found = read(write(tmp_path, json.dumps(export(graph), indent=indent)), 1000)
    assert_graph(found, graph)
    assert all(graph[u][v]["weight"] == w for u, v, w in found.entries)


@pytest.mark.parametrize("orient", ["records", "columns", "split", "values", "table"])
def test_json_from_pandas(tmp_path, orient):
    EDGES.to_json(tmp_path / "edges.json", orient=orient)
    assert read(tmp_path / "edges.json").entries == ENTRIES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"0": [71, 72], "1": [73]}', "no one list of links"),
        ("[[0, 1, 1], [1, 0, 1], [1, 1, 0]]", "may be a matrix"),
        ('{"links": [{"source": 1, "target": 2}\n,]}', "line 2: broken JSON"),
        ('{"links": [{"source": 1, "target": 2}, {"source": 1}]}', "edge 2: a node id is missing"),
        ('{"links": [{"source": 1, "target": 2}, 5]}', "edge 2: expected"),
        ('[{"a": 1, "b": 2, "c": 3, "d": 4}]', "input.source and input.target"),
        ('{"id": 1, "vector": [0.5, 1]}\n{"id": 2, "vector": [1, 1]}', "--points"),
        ("[" * 10**5, "nested too deeply"),
    ],
    ids=lambda value: value[:12],
)
def test_json_that_is_no_graph_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, text))
