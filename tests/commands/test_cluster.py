"""`eigencut cluster` and `eigencut run`, as a user sees them."""

import csv
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
import pyarrow.parquet as pq
import pytest
import scipy.sparse as sp
import zarr
from sklearn.metrics import adjusted_rand_score

from benchmarks.graphs import geometric, planted
from eigencut import SpectralCut
from eigencut.workers.runtime import PROCESS_BYTES
from tests import oracles
from tests.results import cached, cliques, contents, labels, saved
from tests.survey import G2, W1, write_edges


@pytest.mark.slow
@pytest.mark.parametrize(
    ("negative", "objective", "name"),
    [(0, "ncut", "ncut"), (0, "rcut", "rcut"), (0.2, "ncut", "sncut"), (0.2, "rcut", "srcut")],
)
def test_the_results_agree_with_dense_algebra(cluster, negative, objective, name):
    W, normalized = oracles.random_graph(0, 500, negative=negative), objective == "ncut"
    summary = cluster(saved(W), 5, "--objective", objective, regularize=0, compute__blocks=3)
    exact = oracles.eigenvalues(W, normalized)[:5]
    assert (summary["nodes"], summary["edges"], summary["k"]) == (500, W.nnz // 2, 5)
    assert (summary["objective"], summary["signed"]) == (name, negative > 0)
    assert summary["value"] == pytest.approx(oracles.cut_value(W, labels(), normalized))
    assert summary["value"] <= summary["rounding"]["value"]
    np.testing.assert_allclose(summary["eigenvalues"], exact, atol=1e-9)
    assert exact.sum() - 1e-8 < summary["lower_bound"] <= exact.sum()
    assert summary["sizes"] == np.bincount(labels()).tolist() == sorted(summary["sizes"])[::-1]
    (L, mass), Z = oracles.pencil(W, normalized), zarr.open_array("out/embedding.zarr")[:]
    np.testing.assert_allclose(Z.T @ L @ Z, np.diag(exact), atol=1e-9)
    np.testing.assert_allclose(Z.T * mass @ Z, np.eye(5), atol=1e-9)
    rows = [f"{node},{label}" for node, label in enumerate(labels())]
    assert Path("out/labels.csv").read_text().splitlines() == ["node,cluster", *rows]


def test_a_reordered_mesh_comes_back_in_the_inputs_order(cluster):
    W = sp.block_diag([cliques(3, 1), geometric(8000)], "csr")
    summary = cluster(saved(W), 6)
    assert labels()[:4].tolist() == [-1] * 4
    assert summary["value"] == pytest.approx(oracles.cut_value(W, labels(), True))
    Z = zarr.open_array("out/embedding.zarr")[:]
    assert not Z[:4].any()
    energy = np.diag(Z.T @ (W.sum(axis=1)[:, None] * Z - W @ Z))
    np.testing.assert_allclose(energy, summary["eigenvalues"], atol=1e-6)
    first = labels()
    # With other settings, later stages start from the store and not from memory.
    again = cluster("graph.npz", 6, rounding__rescale=False, compute__blocks=4)
    assert again["value"] == pytest.approx(oracles.cut_value(W, labels(), True))
    assert again["value"] == pytest.approx(summary["value"], rel=0.1)
    assert first.tolist() == SpectralCut(6).fit_predict(W).tolist()


@pytest.mark.slow
def test_inspect_and_score_need_no_room_for_eigenvectors(eigencut, cluster):
    path, tight = saved(geometric(40_000)), f"--set=compute.memory_limit={PROCESS_BYTES + 10**7}"
    roomy = cluster(path, 4, store="roomy")
    assert eigencut("inspect", path, tight).status == 0
    assert eigencut("score", path, "--labels", "out/labels.csv", tight).status == 0
    assert "4 eigenvectors" in eigencut("cluster", path, "-k", 4, tight).err
    # What they left in the cache does not hold a run with more memory to a slower way.
    later = cluster(path, 4)
    assert cached(later) == {"ingest", "analyse"}
    assert later["solver"] == roomy["solver"]


def test_each_change_reuses_the_stages_before_it(cluster):
    path = write_edges(Path("edges.csv"), W1)
    first = cluster(path, 3)
    everything = set(first["stages"]) - {"export"}
    assert cached(first) == set()
    assert cached(cluster(path, 3, compute__blocks=2)) == everything
    assert cached(cluster(path, 3, refine__cycles=1)) == everything - {"refine", "describe"}
    assert cached(cluster(path, 3, rounding__method="qr")) == {"ingest", "analyse", "eigensolve"}
    assert cached(cluster(path, 4)) == {"ingest", "analyse"}
    path.write_text(path.read_text().replace("1,2,1.0", "1,2,2.0"))
    assert cached(cluster(path, 3)) == set()


def test_a_solve_for_more_vectors_serves_every_smaller_k(cluster):
    W = oracles.random_graph(1, 450)
    cluster(saved(W), 9, solver__vectors=9, regularize=0)
    summary = cluster("graph.npz", 4, solver__vectors=9, regularize=0)
    assert "eigensolve" in cached(summary)
    assert summary["lower_bound"] == pytest.approx(oracles.eigenvalues(W, True)[:4].sum())
    assert zarr.open_array("out/embedding.zarr").shape == (450, 4)


@pytest.mark.parametrize(
    ("sizes", "rule", "set_aside"),
    [
        ((60, 40, 5, 1), "set_aside", 6),
        ((60, 40, 5, 1), "keep", 1),
        ((52, 40, 5, 2, 1), "set_aside", 3),
        ((30, *[2] * 40, 1), "set_aside", 1),
    ],
)
def test_small_components_are_set_aside_unless_they_are_most(cluster, sizes, rule, set_aside):
    summary = cluster(saved(cliques(*sizes)), 2, components=rule)
    assert summary["set_aside"] == set_aside
    assert np.flatnonzero(labels() == -1).tolist() == list(range(sum(sizes)))[-set_aside:]
    assert summary["value"] == summary["lower_bound"] == 0


def test_whole_components_are_grouped_into_similar_volumes(cluster):
    cluster(saved(cliques(10, 8, 6, 6, 8, 10)), 2)
    assert np.bincount(labels()).tolist() == [24, 24]


def test_more_balanced_signed_components_than_clusters(cluster):
    sides = np.repeat([1, -1], 6)
    W = sp.block_diag([np.outer(sides, sides) - np.eye(12)] * 4, "csr")
    summary = cluster(saved(W), 2)
    assert summary["eigenvalues"] == [0, 0]
    assert summary["value"] == pytest.approx(2 * 6 / 11)


def test_a_lopsided_answer_gives_way_to_communities(cluster):
    W, groups = planted(600, 6000, 2)
    graph = nx.from_scipy_sparse_array(W)
    nx.add_path(graph, [0, *range(600, 608)])
    W = nx.to_scipy_sparse_array(graph)
    plain = cluster(saved(W), 2, regularize=0)
    assert plain["sizes"] == [600, 8]
    assert "98.7%" in plain["warnings"][0]
    summary = cluster("graph.npz", 2)
    assert adjusted_rand_score(groups, labels()[:600]) > 0.95
    assert (summary["route"], summary["regularization"]) == ("communities", 0)
    assert summary["value"] == pytest.approx(oracles.cut_value(W, labels(), True))
    assert (summary["lower_bound"], summary["plain"]["value"]) == (
        plain["lower_bound"],
        plain["value"],
    )
    assert summary["eigenvalues"] == plain["eigenvalues"]
    for part in (f"{plain['value']:.6g}", f"{summary['modularity']:.3f}", "lowest_cut to true"):
        assert part in summary["reason"]
    assert cluster("graph.npz", 2, regularize=5)["lower_bound"] is None


@pytest.mark.parametrize("method", ["spectral", "multilevel"])
def test_a_lopsided_signed_answer_is_solved_again_with_regularization(cluster, method):
    W, groups = planted(600, 6000, 2)
    graph = nx.from_scipy_sparse_array(W)
    nx.add_path(graph, [0, *range(600, 608)])
    graph.add_edge(int(np.argmax(groups == 0)), int(np.argmax(groups == 1)), weight=-1)
    W = nx.to_scipy_sparse_array(graph)
    summary = cluster(saved(W), 2, method=method)
    assert adjusted_rand_score(groups, labels()[:600]) > 0.95
    assert summary["regularization"] == pytest.approx(abs(W).sum() / 608)
    assert summary["value"] == pytest.approx(oracles.cut_value(W, labels(), True))
    assert summary["plain"]["largest_share"] == 600 / 608
    assert "Set lowest_cut to true" in summary["warnings"][0]
    if method == "spectral":
        assert summary["eigenvalues"] != summary["regularized_eigenvalues"]


def test_truth_is_joined_by_id(cluster):
    Path("truth.csv").write_text(
        "node,class\n" + "".join(f"{n},{n in (1, 2, 4, 5)}\n" for n in range(9, 1, -1))
    )
    truth = cluster(write_edges(Path("edges.csv"), W1), 2, "--truth", "truth.csv")["truth"]
    assert (truth["ari"], truth["nodes"], truth["without_class"]) == (1, 8, 1)


def test_align_to_keeps_earlier_numbers_and_counts_moves(cluster):
    Path("earlier.csv").write_text(
        "node,cluster\n" + "".join(f"{n},{int(n > 4)}\n" for n in range(20))
    )
    summary = cluster(saved(cliques(4, 12)), 2, align_to="earlier.csv")
    assert labels().tolist() == [0] * 4 + [1] * 12
    assert (summary["sizes"], summary["alignment"]["moved"]) == ([4, 12], 1)
    assert cluster(saved(cliques(4, 13)), 2, align_to="out")["alignment"]["moved"] == 0
    assert labels().tolist() == [0] * 4 + [1] * 13


def test_ids_stay_exact_and_formulas_can_be_made_text(cluster):
    ids = ["=1+1", "007", "NA", 'a "b", c', "-3", "<b>é</b>"]
    with open("edges.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("source", "target"), *pairwise(ids)])

    def written():
        with open("out/labels.csv", newline="", encoding="utf-8") as file:
            return {row["node"] for row in csv.DictReader(file)}

    assert "escape_formulas" in cluster("edges.csv", 2)["warnings"][0]
    assert written() == set(ids)
    assert "<b>é" not in Path("out/report.html").read_text("utf-8")
    assert cluster("edges.csv", 2, escape_formulas=True)["warnings"] == []
    assert written() == {"'=1+1", *ids[1:]}
    assert set(pq.read_table("out/labels.parquet")["node"].to_pylist()) == set(ids)


@pytest.mark.parametrize(
    ("text", "arguments", "status", "cause"),
    [
        (None, [], 2, "bad.csv"),
        ("source,target\n", [], 2, "no edges"),
        ("source,target\n1,2\n3\n2,3\n", [], 2, "line 3"),
        ("source,target,weight\n1,2,1\n2,3,nan\n", [], 2, "line 3"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 3 1\n", [], 2, "square"),
        ("1,2\n2,3\n", ["-k", 1], 2, "at least 2"),
        ("1,2\n2,3\n", ["-k", 4], 2, "Lower k"),
        ("1,2\n2,3\n", ["--set", "solver.toll=0.1"], 2, "solver.tol"),
        ("1,2\n2,3\n", ["--truth", "absent.csv"], 2, "absent.csv"),
        (
            "".join(f"{n},{n + 1}\n" for n in range(999)),
            ["--set", "solver.max_iterations=1"],
            3,
            "Raise",
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else None,
)
def test_a_failure_names_its_cause_and_leaves_results_whole(
    eigencut, cluster, text, arguments, status, cause
):
    cluster(write_edges(Path("good.csv"), G2), 2)
    before = contents("out")
    if text:
        Path("bad.csv").write_text(text)
    finished = eigencut("cluster", "bad.csv", "-k", 2, "-o", "out", *arguments)
    assert (finished.status, finished.out) == (status, "")
    assert cause in finished.err
    assert contents("out") == before


def test_no_file_of_the_earlier_result_is_replaced_while_it_is_read(eigencut, cluster):
    cluster(graph := saved(cliques(6, 5, 4)), 3)
    before = contents("out")
    for reading in (
        ("out/embedding.zarr", "--points"),
        (graph, "--features=out/embedding.zarr"),
        (graph, "--nodes=out/nodes.parquet"),
    ):
        refused = eigencut("cluster", *reading, "-k", 2, "-o", "out")
        assert refused.status == 2 and "would replace" in refused.err
    assert contents("out") == before


def test_a_config_starts_its_paths_at_its_own_folder(eigencut):
    Path("job").mkdir()
    write_edges(Path("job/edges.csv"), W1)
    Path("job/job.yaml").write_text("input:\n  path: edges.csv\nk: 3\n")
    finished = eigencut("run", "job/job.yaml", "--set", "k=2", "--quiet")
    assert (finished.status, finished.err) == (0, "")
    assert "Normalized cut 0.222222, lower bound" in finished.out
    assert Path("job/results/labels.csv").exists()
    assert Path("job/.eigencut").exists()


@pytest.mark.parametrize("order", [1, -1])
def test_a_drawing_and_a_clustering_do_not_remove_one_another(eigencut, order):
    first, second = [("cluster", saved(W1), "-k", 2), ("draw", saved(W1))][::order]
    assert eigencut(*first, "-o", "out").status == 0
    before = contents("out")
    refused = eigencut(*second, "-o", "out")
    assert refused.status == 2
    assert contents("out") == before
    Path("out", refused.err.split("or remove ")[1].split()[0]).unlink()
    assert eigencut(*second, "-o", "out").status == 0


@pytest.mark.parametrize("output", ["graph.npz", "graph.npz/results"])
def test_an_output_that_is_a_file_is_refused_before_any_work(eigencut, output):
    refused = eigencut("cluster", saved(W1), "-k", 2, "-o", output)
    assert refused.status == 2
    assert "graph.npz is a file" in refused.err
    assert not Path(".eigencut").exists()
