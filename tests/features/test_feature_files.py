"""Features in files: their forms, the cache, workers, sweeps and nights."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
import yaml
import zarr
from sklearn.metrics import adjusted_mutual_info_score as ami

import eigencut as package
from tests.features.graphs import blobs, planted, words, write_edges

CLASSES = np.arange(600) % 3
W, X = planted(CLASSES, 3, 5), blobs(CLASSES, 3)


@pytest.fixture(autouse=True)
def files(eigencut):
    write_edges(Path("edges.csv"), W)
    np.save("x.npy", X)


def agreement(folder="out"):
    nodes = package.load(folder).nodes
    return ami(nodes["node"].astype(str).str.lstrip("n").astype(int) % 3, nodes["cluster"])


def table():
    return pd.DataFrame(X).add_prefix("x").assign(node=range(600)).sample(frac=1, random_state=0)


WRITERS = {
    "x.csv": lambda path: table().set_index("node").to_csv(path),
    "x.parquet": lambda path: pd.DataFrame({"id": range(600), "vector": list(X)})[::-1].to_parquet(
        path
    ),
    "x.npy": lambda path: np.save(path, X),
    "x.zarr": lambda path: zarr.save_array(path, X),
    "x.npz": lambda path: sp.save_npz(path, words(CLASSES)),
    "columns.npz": lambda path: sp.save_npz(path, words(CLASSES).tocsc()),
    "x.mtx": lambda path: scipy.io.mmwrite(path, words(CLASSES)),
}


@pytest.mark.parametrize("path", WRITERS)
def test_every_form_is_read(cluster, path):
    WRITERS[path](path)
    features = cluster("edges.csv", 3, "--features", path)["features"]
    assert features["rows"] == 600 == features["matched"] + features["without_node"]
    assert agreement() > 0.75


def test_rows_of_a_matrix_go_by_id_where_an_edge_list_lacks_nodes(cluster):
    kept = sp.diags_array(1.0 * (np.arange(600) % 50 != 7))
    for first in (0, 1):
        write_edges(Path("some.csv"), kept @ W @ kept, lambda node, first=first: node + first)
        assert cluster("some.csv", 3, "--features", "x.npy")["features"]["without_node"] >= 12
        assert agreement() > 0.75


@pytest.mark.parametrize(
    ("graph", "rows", "complaint"),
    [
        ("named.csv", table(), "match only 0 of the"),
        ("edges.csv", table()[:60], "match only"),
        ("edges.csv", pd.concat([table(), table()[:1]]), "both have the id"),
        ("edges.csv", table().assign(kind="a"), "features.ignore"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(eigencut, graph, rows, complaint):
    write_edges(Path("named.csv"), W, "n{}".format)
    rows.set_index("node").to_csv("x.csv")
    finished = eigencut("cluster", graph, "--features", "x.csv")
    assert finished.status == 2 and complaint in finished.err


def test_the_run_says_what_it_chose_and_reuses_its_stages(eigencut, cluster):
    printed = eigencut("cluster", "edges.csv", "-k", 3, "--features", "x.npy").out
    assert "with a weight of 0.8. The features of linked nodes" in printed
    assert "On the joint graph" in printed and "not connected" not in printed
    stages = cluster("edges.csv", 3, "--features", "x.npy")["stages"]
    assert [name for name, stage in stages.items() if not stage["cached"]] == ["export"]
    stages = cluster("edges.csv", 3, "--features", "x.npy", features__weight=0.5)["stages"]
    assert stages["features"]["cached"] and not stages["joint"]["cached"]
    np.save("x.npy", X[::-1] * 2)
    assert not cluster("edges.csv", 3, "--features", "x.npy")["stages"]["features"]["cached"]


@pytest.mark.parametrize(
    "compute",
    [
        "{blocks: 3}",
        pytest.param("{scheduler: processes, workers: 2, blocks: 3}", marks=pytest.mark.slow),
    ],
)
def test_blocks_give_the_clusters_of_one(cluster, compute):
    one = cluster("edges.csv", 3, "--features", "x.npy")
    labels = package.load("out").nodes["cluster"]
    several = cluster(
        "edges.csv", 3, "--features=x.npy", "--stability=1", compute=compute, store="b"
    )
    assert several["features"]["weight"] == one["features"]["weight"]
    assert ami(labels, package.load("out").nodes["cluster"]) > 0.85
    assert min(several["stability"]) > 0.8


def test_a_sweep_tries_weights(eigencut):
    Path("truth.csv").write_text("node,class\n" + "".join(f"{i},{i % 3}\n" for i in range(600)))
    config = {"input": {"path": "edges.csv"}, "k": 3, "features": {"path": "x.npy"}}
    config |= {"truth": "truth.csv", "sweep": {"features.weight": [0, "auto"]}}
    Path("sweep.yaml").write_text(yaml.safe_dump(config))
    assert eigencut("sweep", "sweep.yaml").status == 0
    alone, together = pd.read_csv("results/comparison.csv")["ami"]
    assert together > alone + 0.3


def test_features_take_effect_on_earlier_clusters_and_reach_the_report(eigencut, cluster):
    assert eigencut("cluster", "edges.csv", "-o", "before").status == 0
    assert eigencut("cluster", "edges.csv", "--features=x.npy", "--start-from=before").status == 0
    assert agreement("before") < 0.3 and agreement("results") > 0.75
    assert "On the joint graph" in Path("results/report.html").read_text()
    assert eigencut("export", "results", "-o", "graph.gexf").status == 0
    assert Path("graph.gexf").read_text().count("<edge ") == W.nnz // 2


def test_nights_with_features_hold_still(eigencut):
    config = {"input": {"path": "e-{date}.csv"}, "features": {"path": "x-{date}.npy"}}
    Path("nightly.yaml").write_text(yaml.safe_dump(config))
    rows = Path("edges.csv").read_text().splitlines(keepends=True)
    for day in (1, 2):
        Path(f"e-2026-03-0{day}.csv").write_text("".join(rows[: -3 * day]))
        np.save(f"x-2026-03-0{day}.npy", X)
    finished = eigencut("run", "nightly.yaml", "--date", "2026-03-01..2026-03-02", "--json")
    summary = package.load("results").summary
    assert json.loads(finished.out)["status"] == "done" and summary["date"] == "2026-03-02"
    assert summary["stages"]["features"]["cached"] and summary["changes"]["moved"] < 0.01
    assert agreement("results") > 0.75


@pytest.mark.slow
@pytest.mark.parametrize(("name", "k", "floor"), [("cora", 7, 0.55), ("blogcatalog", 6, 0.77)])
def test_public_graphs_stay_above_a_floor(cluster, data, name, k, floor):
    folder = data / "with-features" / name
    given = "--features", folder / "features.npz", "--truth", folder / "truth.csv"
    summary = cluster(folder / "graph.npz", k, *given)
    assert summary["truth"]["ami"] > floor and summary["set_aside"] == 0
