"""Exported graphs, as NetworkX and igraph read them."""

import io
import shutil
from pathlib import Path

import fsspec
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from eigencut import load
from eigencut.results.palette import NO_CLUSTER, PALETTE
from tests.oracles import random_graph
from tests.results import saved

RELEASES = Path(__file__).parents[1] / "release"
READERS = {"gexf": nx.read_gexf, "graphml": nx.read_graphml}
PATH = "source,target,weight\na,b,3\nb,c,3\nc,d,1\nd,e,3\ne,f,3\n"
each_format = pytest.mark.parametrize("kind", READERS)


@pytest.fixture
def export(eigencut):
    def run(*arguments, kind="graphml", result="out"):
        finished = eigencut("export", result, "-o", f"new/g.{kind}", *arguments)
        assert finished.status == 0, finished.err
        return READERS[kind](f"new/g.{kind}")

    return run


@pytest.fixture
def path_graph(cluster):
    Path("edges.csv").write_text(PATH)
    cluster("edges.csv", 2)


def looks(node):
    """The colour and the position."""
    values = node["viz"]["color"] | node["viz"]["position"] if "viz" in node else node
    return "#{r:02x}{g:02x}{b:02x}".format(**values), (values["x"], values["y"])


def refusal(eigencut, *arguments):
    status, _, err = eigencut("export", *arguments)
    assert status == 2
    return err


@each_format
def test_the_file_has_every_edge_and_every_column(cluster, export, monkeypatch, kind):
    monkeypatch.setattr("eigencut.results.graph_files._BATCH", 16)
    monkeypatch.setattr("eigencut.blocked.edges._RUN_ENTRIES", 64)
    W = sp.block_diag([random_graph(0, 60, negative=0.2), np.zeros((1, 1))], "csr")
    given = pd.DataFrame({"id": range(59), "label": [f"N{i}" for i in range(59)]})
    given = given.assign(x=np.inf, big=2**60 + 1, odd=given["id"] % 2 == 1, cluster="mine")
    given.to_parquet("nodes.parquet")
    cluster(saved(W), 3, "--nodes=nodes.parquet", "--levels=2", id_type="string")
    graph, nodes = export(kind=kind), load("out").nodes.set_index("node")
    assert type(graph) is nx.Graph and list(graph) == nodes.index.tolist()
    assert (nx.to_scipy_sparse_array(graph) != W).nnz == 0
    for name in ("cluster", "level_0", "level_1", "strength", "odd", "cluster_given"):
        assert nx.get_node_attributes(graph, name) == nodes[name].dropna().to_dict()
    first = graph.nodes["0"]
    assert (first["label"], first["x_given"], first["big"]) == ("N0", np.inf, 2**60 + 1)
    assert graph.nodes["59"]["label"] == "59"
    colours, points = zip(*map(looks, graph.nodes.values()), strict=True)
    assert list(colours) == [*(PALETTE[own] for own in nodes["cluster"][:60]), NO_CLUSTER]
    distances = np.linalg.norm(np.array(points)[:, None] - points, axis=2) + 1e9 * np.eye(61)
    nearest = nodes["cluster"].to_numpy()[distances.argmin(axis=1)]
    assert distances.min() > 10 and nearest[:60].tolist() == nodes["cluster"][:60].tolist()


@each_format
def test_no_column_is_mistaken_for_another_or_for_a_property(cluster, export, kind):
    names = ["Cluster", "age", "AGE", "name", "selected", "color", "Z", "xpos", "ypos", "d3"]
    Path("edges.csv").write_text(PATH)
    rows = [",".join([node, *(str(i) for i in range(10))]) for node in "abcdef"]
    Path("nodes.csv").write_text("\n".join([",".join(["id", *names]), *rows]))
    cluster("edges.csv", 2, "--nodes=nodes.csv")
    result, node = load("out"), export(kind=kind).nodes["a"]
    for columns in list(result.nodes), list(result.clusters), list(node):
        assert len({name.lower() for name in columns}) == len(columns)
    assert result.nodes.loc[0, ["Cluster_given", "age", "AGE_given"]].tolist() == [0, 1, 2]
    ending = "_given" if kind == "graphml" else ""
    assert [node[name + ending] for name in names[3:]] == list(range(3, 10))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_igraph_reads_a_two_sided_graph(cluster, export):
    Path("edges.csv").write_text("source,target,weight\n1,1,2.5\n1,2,2\n2,2,0.1\n2,3,4\n")
    cluster("edges.csv", 2, input__bipartite=True)
    export()
    graph, nodes = igraph.Graph.Read_GraphML("new/g.graphml"), load("out").nodes
    assert not graph.is_directed() and sorted(graph.es["weight"]) == [0.1, 2, 2.5, 4]
    for theirs, ours in {
        "id": "node",
        "cluster": "cluster",
        "side": "side",
        "id_given": "id",
    }.items():
        assert graph.vs[theirs] == nodes[ours].tolist()


@each_format
def test_hostile_ids_and_names_stay_text(cluster, export, eigencut, kind):
    ids = ['"/><node id="x', "&amp;", "]]>", "a\nb\tc\rd", " é😀 ", "{}", "<!--", "bell\x07"]
    pd.DataFrame({"source": ids[1:], "target": ids[:-1]}).to_parquet("edges.parquet")
    pd.DataFrame({"id": ids[:4], '<"{}&>': ids[4:]}).to_parquet("nodes.parquet")
    cluster("edges.parquet", 2, "--nodes=nodes.parquet")
    graph, shown = export(kind=kind), [*ids[:-1], "bell\N{SYMBOL FOR BELL}"]
    assert nx.utils.edges_equal(graph.edges(), nx.path_graph(shown).edges())
    assert nx.get_node_attributes(graph, '<"{}&>') == dict(zip(ids, shown[4:], strict=False))
    assert "XML forbids" in eigencut("export", "out", "-o", f"g.{kind}").err
    if kind == "graphml":
        assert set(igraph.Graph.Read_GraphML("g.graphml").vs["label"]) == set(shown)


def test_ids_that_xml_cannot_tell_apart_are_refused(cluster, eigencut):
    pd.DataFrame({"source": ["\x07", "a"], "target": ["a", "\u2407"]}).to_parquet("edges.parquet")
    cluster("edges.parquet", 2)
    assert "would be alike" in refusal(eigencut, "out", "-o", "g.gexf")


@pytest.mark.usefixtures("path_graph")
def test_only_an_earlier_export_is_replaced(cluster, export, eigencut):
    export()
    cluster("edges.csv", 3)
    assert max(nx.get_node_attributes(export(), "cluster").values()) == 2
    nx.write_graphml(export(), "edited.graphml")
    cluster("new/g.graphml", 2)
    for name, cause in (("edited.graphml", "no export wrote"), ("new/g.graphml", "is the input")):
        before = Path(name).read_bytes()
        assert cause in refusal(eigencut, "out", "-o", name)
        assert Path(name).read_bytes() == before
    assert ".gexf or .graphml" in refusal(eigencut, "out", "-o", "edges.csv")
    assert "holds no clustering" in refusal(eigencut, "new", "-o", "g.gexf")


@pytest.mark.usefixtures("path_graph")
def test_the_file_may_be_at_a_url(eigencut, tmp_path):
    url = f"memory://{tmp_path.name}/g.gexf"
    assert [eigencut("export", "out", "-o", url).status for _ in range(2)] == [0, 0]
    with fsspec.open(url) as file:
        assert nx.read_gexf(io.BytesIO(file.read())).number_of_edges() == 5


@pytest.mark.usefixtures("path_graph")
def test_the_graph_comes_from_the_store_or_from_an_unchanged_input(export, eigencut):
    Path("edges.csv").rename("moved.csv")
    assert export()["c"]["d"]["weight"] == 1
    # Twice the weights have the same normalized cut.
    Path("edges.csv").write_text(PATH.replace("3", "6").replace("1", "2"))
    assert export()["c"]["d"]["weight"] == 1
    shutil.rmtree(".eigencut")
    assert "has changed" in refusal(eigencut, "out", "-o", "g.gexf")
    Path("edges.csv").unlink()
    assert "edges.csv: no such file" in refusal(eigencut, "out", "-o", "g.gexf")
    assert export("--set=input.path=moved.csv")["c"]["d"]["weight"] == 1
    assert not Path(".eigencut").exists() and not Path("g.gexf").exists()


@pytest.mark.parametrize(
    ("release", "job", "store"),
    [
        ("v1", "quickstart", "integers"),
        ("v1", "signed", "signed"),
        ("v1", "dated", "signed"),
        *(("v1.1", job, job) for job in ("communities", "multilevel", "points")),
    ],
)
def test_a_result_of_an_earlier_release_is_exported_from_its_store(export, release, job, store):
    shutil.copytree(RELEASES / release / "stores" / store, "store")
    folder = RELEASES / release / "results" / job
    graph, result = export("--set=store=store", result=folder), load(folder)
    assert graph.number_of_edges() == result.summary["edges"]
    clusters = result.nodes.astype({"node": str}).set_index("node")["cluster"]
    assert nx.get_node_attributes(graph, "cluster") == clusters.to_dict()


def test_the_input_of_an_earlier_release_must_give_the_same_cut(export, eigencut):
    edges, folder = pd.read_csv(RELEASES / "v1/configs/graphs/karate.csv", comment="#"), "result"
    shutil.copytree(RELEASES / "v1/results/quickstart", folder)
    edges.to_csv("edges.csv", index=False)
    arguments = "--set=input.path=edges.csv", "--set=store=none"
    assert export(*arguments, result=folder).size("weight") == edges["weight"].sum()
    edges.assign(weight=edges["weight"] + (edges.index == 0)).to_csv("edges.csv", index=False)
    assert "has changed" in refusal(eigencut, folder, "-o", "g.gexf", *arguments)
