"""One `Result`, from `run`, `load` and the estimator."""

import json
import pickle
import shutil
from pathlib import Path

import dask.dataframe as dd
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone

import eigencut
from eigencut import InputError, SpectralCut
from tests.reporting.runs import Page

ROOT = Path(__file__).parents[2]
EDGES = pd.read_csv(ROOT / "configs/graphs/les-miserables.csv", comment="#")
RELEASED = sorted(ROOT.glob("tests/release/v*/results/*"))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(edges=EDGES, **keys):
    edges.to_csv("edges.csv", index=False)
    return eigencut.run({"input": {"path": Path("edges.csv")}, "output": "out", **keys})


def assert_same_tables(first, second):
    for name in ("nodes", "clusters", "links"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name))


def shown(result):
    ((tag, frame),) = Page(result._repr_html_()).elements
    assert tag == "iframe" and frame["sandbox"] == "allow-scripts"
    return frame["srcdoc"]


@pytest.mark.parametrize("k", [None, 4])
def test_files_and_the_estimator_give_the_same_result(k):
    ran, fitted = run(k=k, levels=[2, 9]), SpectralCut(k, levels=[2, 9]).fit(EDGES)
    assert_same_tables(ran, fitted.result_)
    assert fitted.result_.nodes["cluster"].tolist() == fitted.labels_.tolist()
    assert fitted.result_.nodes.filter(like="level_").to_numpy().tolist() == fitted.levels_.tolist()
    assert ran.summary == json.loads(Path("out/summary.json").read_text())
    assert set(ran.summary) - set(json.loads(json.dumps(fitted.result_.summary))) <= {
        "date",
        "tables",
    }
    assert shown(ran) == Path("out/report.html").read_text("utf-8")
    assert "Valjean" in shown(fitted.result_)
    assert {name for name in dir(ran) if name[0] != "_"} == {
        "nodes",
        "clusters",
        "links",
        "summary",
        "lineage",
        "plot",
        "save",
    }


def test_run_takes_a_config_file_and_passes_its_warnings_on():
    EDGES.to_csv("edges.csv", index=False)
    Path("job.yaml").write_text("input: {path: edges.csv}\nk: auto\nmax_k: 12\n")
    with pytest.warns(UserWarning, match="No gap"):
        assert repr(eigencut.run(Path("job.yaml"))) == "<Result: k=6, nodes=77>"
    with pytest.raises(InputError, match="clusters"):
        run(clusters=3)


def test_a_result_outlives_its_folder_and_a_copy_needs_no_hidden_file():
    first = run(k=3)
    shutil.copytree("out", "copy", ignore=shutil.ignore_patterns(".*"))
    run(k=5)
    assert_same_tables(first, eigencut.load(Path("copy")))
    assert first.nodes["cluster"].max() == 2 and "strength" in first.nodes


@pytest.mark.parametrize("folder", RELEASED, ids=lambda path: f"{path.parts[-3]}-{path.name}")
def test_the_results_of_earlier_releases_load(folder):
    result = eigencut.load(folder)
    if folder.name == "dated":
        folder /= json.loads((folder / "latest.json").read_text())["folder"]
    labels = result.nodes[["node", "cluster"]]
    assert labels.astype(str).equals(pd.read_csv(folder / "labels.csv").astype(str))
    sizes = labels.query("cluster >= 0").groupby("cluster").size()
    assert result.clusters.iloc[:, :2].to_numpy().tolist() == [list(pair) for pair in sizes.items()]
    assert list(result.links)[:3] == ["source", "target", "weight"]
    assert (folder / "links.csv").exists() or result.links.empty
    assert "<h1>" in shown(result)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("summary.json", None, "holds no clustering"),
        ("summary.json", '{"format_version": 2}', "format version 2"),
        ("nodes.parquet", None, "nodes.parquet is missing"),
        ("nodes.parquet", "PAR1", "nodes.parquet is damaged"),
        ("clusters.csv", "cluster,size\n0,many\n", "clusters.csv is damaged"),
    ],
)
def test_a_broken_result_is_refused_with_its_cause(name, content, cause):
    run()
    Path("out", name).write_text(content) if content else Path("out", name).unlink()
    with pytest.raises(InputError, match=cause):
        eigencut.load("out")


@pytest.mark.parametrize("form", ["result", "folder", "fitted"])
def test_init_continues_as_start_from_does(form):
    first = run(levels="auto", output="first")
    fitted = SpectralCut(None, levels="auto").fit(EDGES).result_
    later = EDGES.query("source != 'Napoleon' and target != 'Napoleon'").replace("Judge", "Juror")
    expected = run(later, levels="auto", start_from="first")
    init = {"result": first, "folder": Path("first"), "fitted": fitted}[form]
    result = clone(SpectralCut(None, levels="auto", init=init)).fit(later).result_
    assert_same_tables(result, expected)
    assert result.summary["changes"] == expected.summary["changes"]
    assert (result.summary["changes"]["came"], result.summary["changes"]["went"]) == (1, 2)


def test_init_takes_a_result_of_the_first_release():
    folder = ROOT / "tests/release/v1/results/quickstart"
    model = SpectralCut(2, init=str(folder)).fit(nx.karate_club_graph())
    assert model.labels_.tolist() == pd.read_csv(folder / "labels.csv")["cluster"].tolist()


@pytest.mark.parametrize("method", ["spectral", "multilevel", "communities"])
def test_a_pickled_estimator_has_its_result_whether_or_not_it_was_made(method):
    graph = nx.grid_2d_graph(6, 8)
    model = SpectralCut(4, method=method, levels=[2]).fit(graph)
    before, result = pickle.dumps(model), model.result_
    assert result.nodes["node"].tolist() == list(graph)
    for copy in (pickle.loads(before).result_, pickle.loads(pickle.dumps(model)).result_):
        assert_same_tables(copy, result)
    assert not hasattr(clone(model), "result_")
    again = SpectralCut(4, method=method, init=pickle.loads(pickle.dumps(result))).fit(graph)
    assert again.labels_.tolist() == model.labels_.tolist()
    assert model.set_params(n_clusters=3).fit(graph).result_.summary["k"] == 3


def test_the_result_is_of_the_matrix_as_it_was_at_the_fit():
    W = nx.to_scipy_sparse_array(nx.les_miserables_graph(), dtype=float)
    expected, model = SpectralCut(3).fit(W).result_, SpectralCut(3).fit(W)
    W.data[:], model.labels_[:] = 1, 0
    assert_same_tables(model.result_, expected)


@pytest.mark.parametrize(
    "lazy",
    [lambda frame: dd.from_pandas(frame, 3), lambda frame: pl.from_pandas(frame).lazy()],
    ids=["Dask", "Polars"],
)
def test_users_and_films_of_a_lazy_table_stay_apart(lazy):
    rows = [(user, film, 5) for user in range(20) for film in range(60) if user % 2 == film % 2]
    ratings = pd.DataFrame(rows, columns=["user_id", "movie_id", "rating"])
    with pytest.warns(UserWarning, match="as the endpoints"):
        result = SpectralCut(2, bipartite=True).fit(lazy(ratings)).result_
    assert result.clusters[["left", "right"]].to_numpy().tolist() == [[10, 30], [10, 30]]
    assert (result.nodes["id"].astype(int) % 2 == result.nodes["cluster"]).all()
    with pytest.warns(UserWarning) as caught:
        nodes = SpectralCut(2).fit(lazy(ratings)).nodes_
    assert len(nodes) == 80 or any("bipartite=True" in str(each.message) for each in caught)


def test_points_have_a_result_too():
    points = pd.DataFrame(np.arange(40.0) + 100 * (np.arange(40) >= 25), list(range(100, 140)))
    result = SpectralCut(2, affinity="nearest_neighbors", n_neighbors=4).fit(points).result_
    assert result.nodes["node"].tolist() == list(points.index)
    assert result.clusters["size"].tolist() == [25, 15] and result.links.empty
