"""The tables of a result, against pandas and dense matrices."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp

from eigencut import load
from tests.oracles import dense, random_graph
from tests.results import cliques, contents, saved

SIGNS = {"unsigned": 0, "signed": 0.3}


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr("eigencut.store.columns.PART_ROWS", 32)


def read(name):
    return pd.read_parquet(f"out/{name}") if "parquet" in name else pd.read_csv(f"out/{name}")


def check_strengths(W, nodes):
    W, labels = dense(W), nodes["cluster"].to_numpy()
    numbers = np.unique(labels)
    inside = labels[:, None] == numbers
    agreeing = np.maximum(W, 0) @ inside + np.maximum(-W, 0) @ ~inside
    shares = agreeing / np.abs(W).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(nodes["strength"], shares[inside], atol=1e-12)
    pull = np.where(inside, 0, W @ inside)
    has_other, other = pull.max(axis=1) > 0, pull.argmax(axis=1)
    assert nodes["runner_up"].tolist() == np.where(has_other, numbers[other], -1).tolist()
    expected = shares[np.arange(len(W)), other] * has_other
    np.testing.assert_allclose(nodes["runner_up_strength"], expected, atol=1e-12)


@pytest.mark.parametrize("kind", SIGNS)
@pytest.mark.parametrize("blocks", [1, 5])
def test_the_tables_hold_the_sums_of_the_graph(cluster, kind, blocks):
    W = random_graph(0, 150, negative=SIGNS[kind]).toarray()
    summary = cluster(saved(W), 5, method="multilevel", compute__blocks=blocks)
    nodes, clusters, links = map(read, ["nodes.parquet", "clusters.csv", "links.csv"])
    assert nodes[["node", "cluster"]].equals(read("labels.parquet"))
    check_strengths(W, nodes)
    X = np.eye(5)[nodes["cluster"]]
    positive, negative = (X.T @ np.maximum(sign * W, 0) @ X for sign in (1, -1))
    volume = (positive + negative).sum(axis=1)
    expected = {"cluster": range(5), "size": X.sum(axis=0), "volume": volume}
    expected["cut"] = volume - np.diag(positive + negative)
    expected["value"] = (expected["cut"] + 2 * np.diag(negative)) / volume
    ends = np.nonzero(np.triu(positive + negative, 1))
    pairs = {"source": ends[0], "target": ends[1], "weight": (positive - negative)[ends]}
    for name, sums in {"positive": positive, "negative": negative}.items() if SIGNS[kind] else ():
        expected[f"{name}_inside"] = np.diag(sums)
        expected[f"{name}_cut"] = sums.sum(axis=1) - np.diag(sums)
        pairs[name] = sums[ends]
    if SIGNS[kind]:
        between, inside = 1 - negative.trace() / negative.sum(), positive.trace() / positive.sum()
        assert list(summary["signs"].values()) == pytest.approx([between, inside])
    np.testing.assert_allclose(clusters[list(expected)].T, list(expected.values()), atol=1e-9)
    pd.testing.assert_frame_equal(links, pd.DataFrame(pairs))
    assert clusters["name"].tolist() == np.where(X, W @ X, -np.inf).argmax(axis=0).tolist()


def test_a_large_result_is_a_folder_of_parts_with_the_same_rows(cluster, request):
    W = random_graph(1, 150)
    ages = pd.DataFrame({"id": range(150), "name": [f"n{i}" for i in range(150)]})
    ages.assign(age=ages["id"] ** 0.5, group=ages["id"] % 3).to_csv("nodes.csv", index=False)
    arguments = saved(W), 4, "--nodes=nodes.csv", "--levels=2,8"
    cluster(*arguments)
    whole, labels = load("out"), Path("out/labels.csv").read_bytes()
    request.getfixturevalue("small_parts")
    cluster(*arguments, store="other")
    assert len(list(Path("out/nodes.parquet").iterdir())) == 5
    assert read("nodes.parquet").equals(whole.nodes) and load("out").nodes.equals(whole.nodes)
    pd.testing.assert_frame_equal(load("out").clusters, whole.clusters)
    assert Path("out/labels.csv").read_bytes() == labels
    shutil.copytree("out", "before")
    assert cluster(*arguments, "--start-from=before", store="other")["alignment"]["moved"] == 0
    assert load("out").nodes.equals(whole.nodes)


def test_numbers_with_gaps_are_the_same_in_every_table(eigencut):
    W = dense(cliques(5, 6, 7, 8)) + 0.01 * dense(random_graph(0, 26))
    numbers = np.repeat([90, 4, 17, 2], [5, 6, 7, 8])
    pd.DataFrame({"node": range(26), "cluster": numbers}).to_csv("old.csv", index=False)
    assert not eigencut(
        "cluster", saved(W), "-o", "out", "--start-from=old.csv", "--levels=2"
    ).status
    nodes, clusters, links = map(read, ["nodes.parquet", "clusters.csv", "links.csv"])
    assert nodes["cluster"].tolist() == nodes["level_1"].tolist() == numbers.tolist()
    check_strengths(W, nodes)
    assert clusters[["cluster", "size"]].to_numpy().tolist() == [[2, 8], [4, 6], [17, 7], [90, 5]]
    assert clusters["level_0"].tolist() == nodes.groupby("cluster")["level_0"].max().tolist()
    for source, target, weight in links.itertuples(index=False):
        assert weight == pytest.approx(W[numbers == source][:, numbers == target].sum())


def test_a_node_that_is_set_aside_has_no_strength(cluster):
    cluster(saved(sp.block_diag([random_graph(0, 200), cliques(2), np.zeros((1, 1))])), 2)
    rows = pq.read_table("out/nodes.parquet").drop_columns(["node", "map_x", "map_y"]).to_pylist()
    aside = {"cluster": -1, "strength": None, "runner_up": -1, "runner_up_strength": None}
    assert rows[200:] == [aside] * 3


def test_a_two_sided_graph_has_sides_and_bare_ids(cluster):
    pairs = [(user, f"f:{film}") for user in range(6) for film in range(9) if user % 2 == film % 2]
    pd.DataFrame([*pairs, (0, "f:1")], columns=["source", "target"]).to_csv("e.csv", index=False)
    cluster("e.csv", 2, input__bipartite=True)
    nodes = read("nodes.parquet")
    assert (nodes["side"] + ":" + nodes["id"]).tolist() == nodes["node"].tolist()
    assert set(nodes["id"][nodes["side"] == "right"]) == {f"f:{film}" for film in range(9)}
    assert read("clusters.csv")[["left", "right"]].to_numpy().tolist() == [[3, 5], [3, 4]]


@pytest.mark.usefixtures("small_parts")
def test_profiles_are_those_of_a_group_by(eigencut):
    random, group = np.random.default_rng(0), np.repeat([0, 1, 2], [50, 40, 30])
    towns = np.where(random.random(120) < 0.7, group, random.integers(0, 5, 120))
    given = pd.DataFrame({"id": range(120), "town": [f"t{town}" for town in towns]})
    given = given.assign(pay=1e9 + random.normal(group), cluster="mine", rich=group == 2)
    given.loc[::7, ["town", "pay"]] = None
    given[:4:-1].to_parquet("nodes.parquet")
    finished = eigencut("cluster", saved(cliques(50, 40, 30)), "-o", "out", "--nodes=nodes.parquet")
    assert "115 of 115 rows matched" in finished.out
    nodes, clusters = read("nodes.parquet"), read("clusters.csv")
    assert nodes["cluster"].tolist() == group.tolist() and nodes["town"][:5].isna().all()
    assert nodes["cluster_given"][5] == "mine" and nodes["pay"][5:].equals(given["pay"][5:])
    shares = pd.crosstab(nodes["cluster"], nodes["town"], normalize="index", margins=True)
    assert clusters["town_top"].tolist() == ["t0", "t1", "t2"]
    np.testing.assert_allclose(clusters["town_share"], np.diag(shares)[:3])
    np.testing.assert_allclose(clusters["town_lift"], np.diag(shares)[:3] / shares.loc["All"][:3])
    assert clusters["rich_top"].tolist() == [False, False, True]
    pay = nodes["pay"] - 1e9
    means = pay.groupby(nodes["cluster"]).mean()
    np.testing.assert_allclose(clusters["pay_mean"] - 1e9, means, atol=1e-5)
    np.testing.assert_allclose(clusters["pay_z"], (means - pay.mean()) / pay.std(ddof=0), atol=1e-5)
    html = Path("out/report.html").read_text("utf-8")
    assert "<bdi>pay</bdi>: <b><bdi>high</bdi>" in html


@pytest.mark.parametrize(
    ("classes", "warning"),
    [
        ({node: node // 20 for node in range(40)}, None),
        ({node: node % 2 for node in range(40)}, "hardly overlap (AMI"),
        ({0: 0, 1: 0, 39: 1}, "only 3 of 40 clustered nodes"),
        ({node + 37: node % 2 for node in range(40)}, "37 of its nodes are not in the graph"),
    ],
)
def test_a_truth_that_hardly_overlaps_gets_a_warning(cluster, classes, warning):
    pd.Series(classes, name="class").to_csv("truth.csv", index_label="node")
    warnings = cluster(saved(cliques(20, 20)), 2, "--truth=truth.csv")["warnings"]
    assert [warning in text for text in warnings] == [True] * bool(warning)
    known = pd.Series(classes).reindex(range(40))
    largest = known.groupby(np.arange(40) // 20).agg(lambda own: own.value_counts(True).max())
    np.testing.assert_allclose(read("clusters.csv")["class_share"], largest)


def test_id_type_keeps_the_type_of_node_when_a_text_id_comes(cluster, eigencut):
    Path("a.csv").write_text(edges := "source,target\n1,2\n2,3\n3,10\n")
    Path("b.csv").write_text(edges + "10,x\n")
    for path in ("a.csv", "b.csv"):
        cluster(path, 2, id_type="string")
        for name in ("labels", "nodes"):
            assert pq.read_schema(f"out/{name}.parquet").field("node").type == pa.string()
    cluster("a.csv", 2, id_type="integer")
    assert pq.read_schema("out/nodes.parquet").field("node").type == pa.int64()
    status, _, err = eigencut("cluster", "b.csv", "-o", "out", "--set=id_type=integer")
    assert status == 2 and "'x'" in err and len(read("nodes.parquet")) == 4


@pytest.mark.parametrize("name", ["clusters.csv", "links.csv", "nodes.parquet"])
def test_a_users_file_of_the_same_name_stays_and_is_not_loaded(cluster, name):
    Path("out").mkdir()
    Path("out", name).write_text("source,target,weight\n7,8,9\n")
    for _ in range(2):
        (warning,) = cluster(saved(cliques(4, 3)), 2)["warnings"]
        assert name in warning and Path("out", name).read_text().endswith("7,8,9\n")
    result = load("out")
    assert (len(result.nodes), len(result.clusters), len(result.links)) == (7, 2, 0)


@pytest.mark.parametrize("name", ["labels.csv", "report.html", "summary.json", "embedding.zarr"])
def test_a_users_file_that_a_result_cannot_do_without_stops_the_run(eigencut, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    status, _, err = eigencut("cluster", saved(cliques(4, 3)), "-k", "2", "-o", "out")
    assert status == 2 and "not written by a run" in err
    assert contents("out") == {Path("out", name): b"mine"}


@pytest.mark.parametrize("text", ["=1+1", "'=1", "@a", "'-5", "-5", '+a,"b"\nc', "007", "NA"])
def test_no_text_of_clusters_csv_runs_in_a_spreadsheet_and_load_gives_it_back(cluster, text):
    kinds = [text] * 4 + ["other"] * 3
    pd.DataFrame({"id": range(7), "name": kinds, "=kind": kinds}).to_parquet("nodes.parquet")
    cluster(saved(cliques(4, 3)), 2, "--nodes=nodes.parquet")
    with open("out/clusters.csv", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row if cell != "-5"]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    first = load("out").clusters.iloc[0]
    assert [first["name"], first["=kind_top"], first["central"]] == [
        text,
        text,
        "; ".join([text] * 4),
    ]
