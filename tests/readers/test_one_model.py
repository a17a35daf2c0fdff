"""A table or a graph means the same in every form that it can take."""

import json
import random
import re

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from eigencut import InputError, SpectralCut
from eigencut.readers.memory.graphs import as_graph
from tests.readers.oracle import KARATE, read, write
from tests.readers.test_ingest import read as ingest
from tests.readers.test_ingest import stored_weights

EDGES = nx.to_pandas_edgelist(KARATE)
WORDS = {node: a + b for node, (a, b) in enumerate(zip("abcde" * 7, "vwxyzab" * 5, strict=True))}
YEARS, KM = 1990 + EDGES.weight, EDGES.weight + 0.5


def table(*names, ids=None, **others):
    ends = EDGES[["source", "target"]].set_axis(list(names or ("source", "target")), axis=1)
    return (ends.map(ids.get) if ids else ends).assign(**others)


# Each table, its weights, and a part of the warning that every form must give.
TABLES = {
    "plain": (EDGES, EDGES.weight, None),
    "backwards": (EDGES.iloc[:, ::-1], EDGES.weight, None),
    "a score among numbers": (table(km=KM, score=EDGES.weight), EDGES.weight, None),
    "a named time": (table(year=YEARS), 1, None),
    "an id and a kind": (table(edge_id=KM, kind=3), 1, None),
    "flags": (table(weight=True), 1, None),
    "one other column": (table(km=KM), KM, "Took 'km' as the weight"),
    "years": (table(joined=YEARS), YEARS, "looks like dates"),
    "Unix times": (table("a", "b", c=YEARS + 16 * 10**8), YEARS + 16 * 10**8, "looks like dates"),
    "two other columns": (table(km=KM, price=YEARS), 1, "weight 1.*'km', 'price'"),
    "two scores": (table(score=KM, count=KM), 1, "weight 1.*'score', 'count'"),
    "words": (table("who", "whom", ids=WORDS, km=KM, price=KM), 1, "weight 1.*'km', 'price'"),
    "two columns of words": (table("who", "whom", ids=WORDS), 1, ""),
    "weight and w": (table(w=KM, weight=EDGES.weight), EDGES.weight, ""),
    "unknown names": (table("a", "b", kind="x", count=KM), KM, "'a' and column 'b' as the end"),
    "the weight first": (
        table("a", "b", count=YEARS % 9 + 1).iloc[:, [2, 0, 1]],
        YEARS % 9 + 1,
        "",
    ),
    "the weight between the ends": (table("a", "b", w=KM).iloc[:, [0, 2, 1]], KM, ""),
    "an end called weight": (table("node", "weight"), 1, "'weight' as the endpoints"),
}


def forms(frame, folder):
    """The weights by pair, and the warnings."""

    def from_file(path):
        found = read(path)
        return {frozenset(e[:2]): (*e, 1)[2] for e in found.entries}, found.warnings

    def from_frame():
        graph = as_graph(frame)
        pairs = graph.W.todok().items()
        weights = {frozenset(str(graph.nodes[i]) for i in pair): w for pair, w in pairs}
        return weights, " ".join(graph.warnings)

    frame.to_csv(folder / "t.csv", index=False)
    frame.to_parquet(folder / "t.parquet")
    return lambda: from_file(folder / "t.csv"), lambda: from_file(folder / "t.parquet"), from_frame


@pytest.mark.parametrize("name", TABLES)
def test_csv_parquet_and_frame_give_one_graph(tmp_path, name):
    frame, weights, warning = TABLES[name]
    ends = table(ids=WORDS if "who" in frame else None, weight=weights)
    expected = {frozenset((str(u), str(v))): w for u, v, w in ends.itertuples(index=False)}
    for form in forms(frame, tmp_path):
        found, said = form()
        assert found == expected
        assert not said if warning is None else re.search(warning, said)


@pytest.mark.parametrize("names", [("gene1", "gene2"), ("who", "whom")])
def test_a_wide_table_of_edges_is_read_in_every_form(tmp_path, names):
    frame = table(*names, weight=KM, **dict.fromkeys("abcdefgh", YEARS))
    if "whom" in frame:
        frame["whom"] = frame["whom"].map(WORDS)
    expected = {frozenset((str(u), str(v))): w for u, v, w, *_ in frame.itertuples(index=False)}
    for form in forms(frame, tmp_path):
        assert form()[0] == expected


@pytest.mark.parametrize("names", ["abcde", ["V1", "V2", "V3", "V4", "V5"]])
@pytest.mark.parametrize("rows", [4, 50])
def test_points_are_refused_in_every_form(tmp_path, names, rows):
    points = pd.DataFrame(np.random.default_rng(0).random((rows, 5)), columns=list(names))
    for form in forms(points, tmp_path):
        with pytest.raises(InputError, match=r"--points|nearest_neighbors"):
            form()


@pytest.mark.parametrize("label", ["id{}", "Node {}", "vertex_{}"])
@pytest.mark.parametrize("nodes", [4, 12])
@pytest.mark.parametrize("corner", [None, "", "name"])
def test_a_matrix_may_be_labelled_like_the_ends_of_edges(tmp_path, label, nodes, corner):
    graph = nx.relabel_nodes(nx.cycle_graph(nodes), lambda node: label.format(node + 1))
    matrix = nx.to_pandas_adjacency(graph, dtype=int)
    path = write(tmp_path, matrix.to_csv(index=corner is not None, index_label=corner))
    assert read(path).pairs == {tuple(sorted(edge)) for edge in graph.edges}
    assert (as_graph(pd.read_csv(path)).W.toarray() == matrix.to_numpy()).all()


def sides_of(frame):
    graph = as_graph(frame, bipartite=True)
    pairs = graph.W.todok().items()
    return {(graph.nodes[i], graph.nodes[j]): weight for (i, j), weight in pairs if i < j}


RATINGS = {("left:1", "right:7"): 2, ("left:1", "right:8"): 3, ("left:2", "right:9"): 4}
LEFT, RIGHT, STARS = [1, 1, 2], [7, 8, 9], [2, 3, 4]


@pytest.mark.parametrize(
    "columns",
    [
        {"year": LEFT, "team": RIGHT, "weight": STARS},
        {"user": LEFT, "rating": STARS, "item": RIGHT},
        {"a": np.array(LEFT, float), "b": RIGHT, "kind": 0, "score": STARS},
        {"V1": LEFT, "V2": RIGHT, "V3": STARS},
    ],
)
def test_the_first_end_in_a_frame_is_the_left_side(columns):
    assert sides_of(pd.DataFrame(columns)) == RATINGS


def test_a_side_may_be_fractions_beside_words():
    frame = pd.DataFrame({"dose": [0.5, 1.5], "drug": ["a", "b"], "n": 3, "km": 4})
    assert sides_of(frame) == {("left:0.5", "right:a"): 1, ("left:1.5", "right:b"): 1}


@pytest.mark.parametrize("label", ["V{}", "id{}"])
@pytest.mark.parametrize("values", [np.eye(12, 10, dtype=int), np.eye(12, 10) + 0.5])
def test_a_rectangle_may_be_labelled_like_the_ends_of_edges(label, values):
    frame = pd.DataFrame(values, columns=[label.format(i + 1) for i in range(10)])
    assert (as_graph(frame, bipartite=True).W.toarray()[:12, 12:] == values).all()


def test_a_frame_of_edges_may_be_wide_with_the_names_of_r_or_square():
    wide = table("V1", "V2", **{f"V{i}": YEARS for i in range(3, 11)})
    assert as_graph(wide).W.nnz == 2 * len(wide)
    square = table("who", "whom", ids=WORDS, kind="x", weight=2)[:4]
    assert as_graph(square).W.sum() == 2 * 4 * 2


def as_json(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph, edges="links")))


WRITERS = [nx.write_graphml, nx.write_gml, nx.write_gexf, nx.write_pajek, as_json]


def warnings_of(graph, folder, writers=WRITERS):
    for writer in writers:
        writer(graph, folder / "graph")
        yield read(folder / "graph").warnings
    for form in (graph, igraph.Graph.from_networkx(graph)):
        yield " ".join(as_graph(form).warnings)


def test_a_lost_direction_is_pointed_out(tmp_path):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("a", "b", 1), ("b", "a", 1), ("b", "c", 1), ("c", "c", 1)])
    graph.add_weighted_edges_from([("c", "d", 1), ("d", "c", 2)])
    assert all("undirected: 3 of its edges" in said for said in warnings_of(graph, tmp_path))
    for same in (graph.to_undirected(), graph.to_undirected().to_directed()):
        assert not any(warnings_of(same, tmp_path))


def test_parallel_edges_count_once_unless_they_have_weights(tmp_path):
    graph = nx.MultiGraph([("a", "b"), ("b", "a"), ("b", "c")])
    without_pajek = [
        writer for writer in WRITERS if writer is not nx.write_pajek
    ]  # It adds weights.
    assert all("count once" in said for said in warnings_of(graph, tmp_path, without_pajek))
    for weight in (1, 2):
        for form in (graph, igraph.Graph.from_networkx(graph), nx.to_pandas_edgelist(graph)):
            assert as_graph(form).W.toarray()[1].tolist() == [weight, 0, 1]
        nx.set_edge_attributes(graph, 1, "weight")
    assert not any(warnings_of(graph, tmp_path))


def shuffled(graph):
    other, rng = nx.Graph(), random.Random(0)
    other.add_nodes_from(rng.sample(list(graph), len(graph)))
    other.add_edges_from(rng.sample(list(graph.edges), len(graph.edges)))
    return other


NOISE = nx.gnm_random_graph(120, 500, seed=1)  # which has many answers that are about as good


@pytest.mark.filterwarnings("ignore:These clusters are no better than chance")
@pytest.mark.parametrize("convert", [lambda graph: graph, igraph.Graph.from_networkx])
@pytest.mark.parametrize("name", [int, str, lambda n: (n % 3, n) if n % 2 else n])
def test_the_order_in_which_a_graph_was_built_does_not_matter(convert, name):
    graph, found = nx.relabel_nodes(NOISE, name), []
    for form in (graph, shuffled(graph)):
        model = SpectralCut(None).fit(convert(form))
        assert model.nodes_ == list(form) == model.result_.nodes["node"].tolist()
        assert model.labels_.tolist() == model.result_.nodes["cluster"].tolist()
        found.append(dict(zip(model.nodes_, model.labels_, strict=True)))
    assert found[0] == found[1]


@pytest.mark.parametrize("writer", WRITERS)
def test_nor_does_the_order_in_a_document(tmp_path, writer):
    graph, stored = nx.relabel_nodes(NOISE, "n{}".format), []
    for number, form in enumerate((graph, shuffled(graph))):
        writer(form, tmp_path / f"graph{number}")
        stored.append(list(stored_weights(ingest(tmp_path, tmp_path / f"graph{number}")).items()))
    assert stored[0] == stored[1]


def test_arrays_by_node_follow_the_order_of_the_graph():
    graph = shuffled(nx.barbell_graph(6, 0))
    side = np.array([node < 6 for node in graph], int)
    fixed = np.where([node in (0, 11) for node in graph], side, -1)
    model = SpectralCut(2).fit(graph, fixed=fixed)
    assert model.labels_.tolist() == side.tolist()
    assert len(set(np.sign(model.embedding_[side == 1, 1]))) == 1
    for init in (side, model):
        assert SpectralCut(2, init=init).fit_predict(graph).tolist() == side.tolist()
    with pytest.raises(InputError, match="init is a model that has not been fitted"):
        SpectralCut(2, init=SpectralCut(2)).fit(graph)
