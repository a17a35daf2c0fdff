"""The types of graph that the estimator takes, and its warnings about weights."""

import io
import json
import tracemalloc

import dask.dataframe as dd
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import laplacian
from scipy.spatial.distance import cdist

from eigencut import InputError, SpectralCut, estimator, run
from eigencut.commands.in_memory import source_of
from eigencut.readers.memory.graphs import as_graph, weight_matrix
from eigencut.readers.mistaken_weights import mistaken_weights

pytestmark = pytest.mark.filterwarnings("error")

GRAPH = nx.les_miserables_graph()
TABLE = nx.to_pandas_adjacency(GRAPH)
EDGES = nx.to_pandas_edgelist(GRAPH)


def renamed(name):
    return nx.from_pandas_edgelist(EDGES.rename(columns={"weight": name}), edge_attr=name)


def by_label(given, **options):
    graph = as_graph(given, **options)
    table = pd.DataFrame(graph.W.toarray(), graph.nodes, graph.nodes)
    return table.loc[TABLE.index, TABLE.index], graph.warnings


FORMS = {
    "sorted rows": TABLE.sort_index(),
    "sorted columns": TABLE.sort_index(axis=1),
    "labels in a column": TABLE.sort_index().reset_index(),
    "no row labels": TABLE.reset_index(drop=True),
    "nullable": TABLE.astype("Int64"),
    "edges": EDGES,
    "edges with more columns": EDGES.assign(year=2000, edge_id=range(len(EDGES))).iloc[:, ::-1],
    "edges by other names": EDGES.set_axis(["one", "other", "score"], axis=1),
    "edges both ways": pd.concat([EDGES, EDGES.set_axis(["target", "source", "weight"], axis=1)]),
    "categories": EDGES.astype({"source": "category", "target": "category"}),
    "Arrow": pa.Table.from_pandas(EDGES),
    "Dask": dd.from_pandas(EDGES, npartitions=3),
    "lazy Polars": pl.from_pandas(EDGES).lazy().filter(pl.col("weight") > 0),
    "a rating among other numbers": EDGES.rename(columns={"weight": "rating"}).assign(km=2.5),
    "Weight": renamed("Weight"),
    "igraph": igraph.Graph.DataFrame(EDGES, directed=False, use_vids=False),
    "directed igraph": igraph.Graph.from_networkx(GRAPH.to_directed()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_the_same_labelled_graph(form):
    table, warnings = by_label(FORMS[form])
    assert table.equals(TABLE)
    assert not warnings
    assert by_label(FORMS[form], weight=None)[0].equals(np.sign(TABLE))


def test_numbers_as_labels_are_matched_to_the_text_that_a_csv_makes_of_them():
    table = nx.to_pandas_adjacency(nx.barbell_graph(6, 0)).iloc[np.arange(12) * 5 % 12]
    model = SpectralCut(2).fit(pd.read_csv(io.StringIO(table.to_csv()), index_col=0))
    assert model.nodes_ == list(table.index)
    assert model.labels_.tolist() == [node // 6 for node in model.nodes_]


@pytest.mark.parametrize("convert", [lambda graph: graph, igraph.Graph.from_networkx])
def test_another_attribute_is_used_when_named_and_otherwise_mentioned(convert):
    graph = convert(renamed("meetings"))
    assert by_label(graph, weight="meetings")[0].equals(TABLE)
    with pytest.warns(UserWarning, match="weight 1.*'meetings'"):
        assert (weight_matrix(graph).data == 1).all()


def test_guesses_about_a_table_of_edges_are_announced():
    edges = pd.DataFrame({"a": [0, 0, 1], "b": [1, 1, 2], "c": [1.5, 2, 4], "d": 0})
    graph = as_graph(edges.iloc[[0, 1, 2, 2], :3])
    assert graph.W.toarray()[1].tolist() == [3.5, 0, 8]
    assert ["as the endpoints" in graph.warnings[0], "'c'" in graph.warnings[1]] == [True, True]
    assert as_graph(edges[["a", "b"]]).W.toarray()[1].tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("X", "parameters", "cause"),
    [
        (TABLE.rename(columns={"Myriel": "Bishop"}), {}, "'Bishop' on only one"),
        (TABLE.assign(Myriel="x"), {}, "Column 'Myriel'"),
        (pd.DataFrame(np.eye(5, 3) / 2), {}, "nearest_neighbors"),
        (EDGES.assign(source=EDGES.source.mask(EDGES.index == 7)), {}, "Row 7.*lacks a node"),
        (EDGES.assign(weight=EDGES.weight.mask(EDGES.index == 7)), {}, "missing.*edge 7"),
        (EDGES.assign(weight="heavy"), {}, "'weight' is not a number"),
        (nx.Graph([(0, 1, {"weight": "heavy"})]), {}, "'weight' is not a number"),
        (GRAPH, {"weight": "strength"}, "'strength'.*have 'weight'"),
        (GRAPH, {"init": {"Nobody": 0}}, "none of the nodes"),
        (np.ones((3, 4)), {}, "bipartite=True"),
        (GRAPH, {"bipartite": True}, "one set of nodes"),
        (np.full((3, 4), np.nan), {"bipartite": True}, "NaN"),
        (np.ones((3, 4), complex), {"bipartite": True}, "Complex"),
        (pd.DataFrame(np.ones((2, 4)), ["a", "a"]), {"bipartite": True}, "'left:a'. Rename"),
        (igraph.Graph(), {}, "no nodes"),
        *[
            (other, {}, "SciPy sparse matrix, a DataFrame.*NetworkX or igraph")
            for other in ("edges.csv", None, {0: [1]}, [[1], [0, 2]], [["a", "b"]], GRAPH.edges)
        ],
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(X, parameters, cause):
    with pytest.raises(InputError, match=cause):
        SpectralCut(2, **parameters).fit(X)


RATINGS = pd.DataFrame(
    [
        (u, f, 1 + u * f % 4)
        for u in range(1, 21)
        for f in range(1, 61)
        if u // 11 == f % 2 or f == 1
    ],
    columns=["user_id", "movie_id", "rating"],
)
PIVOT = RATINGS.pivot_table("rating", "user_id", "movie_id", fill_value=0)
TWO_SIDED = {
    "edges": RATINGS,
    "other names": RATINGS.set_axis(["source", "target", "weight"], axis=1),
    "with times": RATINGS.assign(timestamp=1_700_000_000),
    "with row ids": RATINGS.reset_index(),
    "unknown names": RATINGS.set_axis(["buyer", "shop", "count"], axis=1).assign(year=2024),
    "floats": RATINGS.astype(float),
    "pivot": PIVOT,
    "labels in a column": PIVOT.rename(index=str).reset_index(),
}


@pytest.mark.parametrize("form", list(TWO_SIDED)[:4])
def test_two_sides_get_the_command_lines_warning(form, eigencut):
    TWO_SIDED[form].to_csv("t.csv", index=False)
    said = json.loads(eigencut("inspect", "t.csv", "--json").out)["warnings"]
    (expected,) = (text.partition(". Set")[0] for text in said if "input.bipartite" in text)
    graph = as_graph(TWO_SIDED[form])
    assert len(graph.nodes) == 60
    assert f"{expected}. Set bipartite=True if they are numbered apart." in graph.warnings


@pytest.mark.parametrize("form", TWO_SIDED)
def test_two_sides_stay_apart_when_asked(form):
    graph = as_graph(TWO_SIDED[form], bipartite=True)
    assert graph.nodes == [f"left:{u}" for u in range(1, 21)] + [f"right:{f}" for f in range(1, 61)]
    np.testing.assert_array_equal(graph.W.toarray()[:20], np.c_[np.zeros((20, 20)), PIVOT])
    assert not any("bipartite" in text for text in graph.warnings)


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
def test_a_rectangular_matrix_is_clustered_as_its_file_is(form, cluster):
    np.save("m.npy", PIVOT)
    summary = cluster("m.npy", 2, input__bipartite=True, regularize=0)
    model = SpectralCut(2, bipartite=True, regularize=0).fit(form(PIVOT.to_numpy()))
    assert sorted(model.nodes_) == sorted(pd.read_csv("out/labels.csv")["node"])
    assert model.value_ == pytest.approx(summary["value"])
    assert model.nodes_ == [f"left:{i}" for i in range(20)] + [f"right:{i}" for i in range(60)]


def test_an_id_of_two_types_is_pointed_out():
    edges = pd.DataFrame({"source": [1, 2], "target": ["2", "3"]})
    assert "2 occurs as a number and as text" in as_graph(edges).warnings[0]


def test_earlier_labels_are_matched_by_node():
    graph = nx.relabel_nodes(nx.barbell_graph(3, 0), dict(enumerate("abcdef")))
    earlier = pd.Series({"f": 0, "gone": 5, "a": 1, "d": None})
    for init in (earlier, {"f": 0, "a": 1}):
        assert SpectralCut(2, init=init).fit_predict(graph).tolist() == [1, 1, 1, 0, 0, 0]


def test_negative_n_jobs_count_back_from_all_cores(monkeypatch):
    monkeypatch.setattr(estimator, "usable_cores", lambda: 8)
    workers = [SpectralCut(n_jobs=n)._settings()[0].compute.workers for n in (-2, -8, -99, 3)]
    assert workers == [7, 1, 1, 3]


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8, bool])
def test_a_dense_matrix_follows_the_rules_of_a_sparse_one(dtype):
    dense = np.random.default_rng(0).integers(-2, 3, (400, 400)).astype(dtype)
    np.testing.assert_array_equal(
        weight_matrix(dense.T).toarray(), weight_matrix(sp.csr_array(dense)).toarray()
    )


def test_a_dense_matrix_is_converted_without_a_dense_copy():
    dense = np.random.default_rng(0).random((1200, 1200))
    weight_matrix(dense[:9, :9])
    tracemalloc.start()
    with estimator.limited_to(1):
        SpectralCut()._read_graph(dense, SpectralCut()._settings()[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * dense.nbytes


def doubts(matrix):
    graph = as_graph(matrix)
    return " ".join(mistaken_weights(source_of(graph.W, False), graph.self_loops))


def blobs(seed):
    random = np.random.default_rng(seed)
    rows, width = random.choice([20, 60, 250]), random.choice([3, 10, 100])
    centres = random.normal(size=(random.integers(2, 6), width))
    return random.choice(centres, rows) + 0.4 * random.normal(size=(rows, width))


@pytest.mark.parametrize("seed", range(12))
def test_distances_are_told_from_similarities(seed):
    points, random = blobs(seed), np.random.default_rng(seed)
    for metric in ("euclidean", "sqeuclidean", "cityblock", "cosine"):
        assert "distances" in doubts(cdist(points, points, metric))
    D = cdist(points, points)
    kernels = [np.exp(-((D / (width * D.mean())) ** 2)) for width in (0.1, 1, 30)]
    noise = [random.random(D.shape), random.lognormal(0, 2, D.shape), np.full(D.shape, 2.0)]
    gravity = np.outer(*[random.lognormal(size=len(D))] * 2)
    for W in (*kernels, *noise, gravity, gravity / (D + 1e-9), 1 / (1 + D), D.max() - D):
        assert not doubts(W - np.diag(W.diagonal()))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("share", [0, 0.1])
def test_marks_for_unknown_distances_do_not_hide_them(seed, share):
    D = cdist(blobs(seed), blobs(seed))
    is_unknown = np.triu(np.random.default_rng(seed).random(D.shape) < share, 1)
    is_unknown[0, 1] = True
    is_unknown |= is_unknown.T
    for mark in (-1, -9999):
        assert "distances" in doubts(np.where(is_unknown, mark, D))
        assert not doubts(np.where(is_unknown, mark, np.exp(-D / D.mean())))


@pytest.mark.parametrize("normed", [False, True])
def test_a_laplacian_is_told_from_a_graph_of_enemies(normed):
    W = nx.to_scipy_sparse_array(GRAPH)
    with pytest.warns(UserWarning) as caught:
        SpectralCut(2).fit(laplacian(W, normed))
    assert "Laplacian" in str(caught[0].message)
    assert not doubts(-W)
    assert not doubts(np.corrcoef(blobs(0)))


def test_matrix_files_get_the_same_warnings(eigencut):
    np.save("distances.npy", cdist(blobs(0), blobs(0)))
    sp.save_npz("Laplacian.npz", sp.csr_array(laplacian(TABLE.to_numpy())))
    for name, word in ("distances.npy", "like distances"), ("Laplacian.npz", "in a Laplacian"):
        assert word in " ".join(eigencut("cluster", name, "-k", 2).err.split())


@pytest.mark.parametrize("given", [EDGES, pl.from_pandas(EDGES), GRAPH, TABLE.to_numpy()])
def test_a_job_refers_a_graph_in_memory_to_the_estimator(given):
    with pytest.raises(InputError, match=r"input\.path names files.*SpectralCut"):
        run({"input": {"path": given}, "k": 2})


def test_a_later_change_to_the_matrix_does_not_reach_the_result():
    for W in (sp.csr_array(TABLE.to_numpy()), TABLE.to_numpy(copy=True)):
        model = SpectralCut(2).fit(W)
        W *= 2
        assert model.result_.clusters["volume"].sum() == TABLE.sum().sum()
