"""Clusters that stay the same from one run to the next."""

import csv
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

from benchmarks.graphs import geometric, planted, planted_with_whiskers, without_some_edges
from eigencut import SpectralCut
from tests import oracles
from tests.reporting.runs import Page
from tests.results import cached, labels, saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRAPHS = {"mesh": geometric(2000, 6), "social": planted_with_whiskers(1500, 6, mixing=0.55)[0]}


def write(path, edges):
    Path(path).write_text("source,target\n" + "".join(f"{a},{b}\n" for a, b in edges))
    return path


def clique(*names):
    return [(a, b) for a in names for b in names if a < b]


@pytest.mark.slow
@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize(("method", "nights"), [("spectral", 2), ("multilevel", 30)])
def test_nights_of_small_changes_move_next_to_nothing(name, method, nights):
    W, random = GRAPHS[name], np.random.default_rng(0)
    model = SpectralCut(6, method=method, refine_cycles=1, init_margin=0.25)
    first = before = model.fit_predict(W)
    for _ in range(nights):
        W, value = without_some_edges(W, 0.001, random), model.value_
        after = model.set_params(init=before).fit_predict(W)
        both = (before >= 0) & (after >= 0)
        assert np.mean(before[both] != after[both]) <= 0.01
        assert model.value_ <= 1.02 * value
        before = after
    assert (np.bincount(after + 1)[1:] > 0.95 * np.bincount(first + 1)[1:]).all()


@pytest.mark.parametrize("name", GRAPHS)
def test_an_unchanged_input_is_only_a_cache_check(cluster, name):
    cluster(saved(GRAPHS[name]), 6, refine__cycles=1)
    changed = without_some_edges(GRAPHS[name], 0.02, np.random.default_rng(0))
    for W, route in (GRAPHS[name], None), (changed, "continued"):
        settings = {"refine__cycles": 1, "start_margin": 0.5}
        if route:
            assert cluster(saved(W), 6, "--start-from", "out", **settings)["route"] == route
        before, summary = labels(), cluster("graph.npz", 6, "--start-from", "out", **settings)
        assert cached(summary) == set(summary["stages"]) - {"export"}
        assert (summary["alignment"]["moved"], summary["startup_seconds"]) == (0, 0)
        assert labels().tolist() == before.tolist()
        assert summary["value"] == pytest.approx(oracles.cut_value(W, labels(), True))


def test_nodes_are_matched_by_id_and_the_changes_are_listed(cluster):
    left, right = [f"a{i}" for i in range(12)], [f"b{i}" for i in range(9)]
    rest = [*clique(*left[1:]), *clique(*right[1:]), ("a5", "b5")]
    first = [*rest, *clique(*left), *clique(*right)]
    cluster(write("edges.csv", first), 2)
    # a0 changes sides, b0 leaves, and a chain of two hangs itself on the left.
    second = [*rest, *(("a0", name) for name in right[1:]), ("=new", "a3"), ("0", "=new")]
    summary = cluster(write("edges.csv", second), 2, start_from="out", escape_formulas=True)
    with open("out/changes.csv", newline="") as file:
        assert list(csv.reader(file)) == [
            ["node", "change", "before", "after"],
            ["0", "came", "-1", "0"],
            ["'=new", "came", "-1", "0"],
            ["a0", "moved", "0", "1"],
            ["b0", "went", "1", "-1"],
        ]
    assert (summary["alignment"]["moved"], summary["alignment"]["compared"]) == (1, 20)
    edges = len(second) / len(set(first)) - 1
    expected = {"nodes": 1 / 21, "edges": edges, "moved": 1 / 20, "came": 2, "went": 1}
    assert summary["changes"] == pytest.approx(expected)
    rows = Page(Path("out/report.html").read_text("utf-8")).rows
    at = rows.index(["cluster", "nodes", "moved in", "moved out", "came", "went"])
    assert rows[at + 1 : at + 3] == [[*"0", "13", *"0120"], [*"1", "9", *"1001"]]


def test_groups_that_really_change_are_followed_and_the_run_says_so(cluster):
    W, groups = planted(600, 9000, 4)
    cluster(saved(W), 4)
    order = np.random.default_rng(1).permutation(600)
    Path("earlier.csv").write_text(
        "node,cluster\n" + "".join(f"{n},{c % 2 * 2 + n % 2}\n" for n, c in enumerate(groups // 2))
    )
    for start, graph, truth in (
        ("earlier.csv", W, groups),
        ("out", W[order][:, order], groups[order]),
    ):
        summary = cluster(saved(graph), 4, start_from=start)
        assert adjusted_rand_score(truth, labels()) > 0.98
        assert any("of the nodes changed cluster" in text for text in summary["warnings"])


def test_the_margin_decides_between_earlier_and_fresh(cluster):
    W = sp.csr_array(sp.diags_array([np.ones(99)] * 2, offsets=[-1, 1]))
    Path("earlier.csv").write_text(
        "node,cluster\n" + "".join(f"{n},{int(n < 20)}\n" for n in range(100))
    )
    kept = cluster(saved(W), 2, start_from="earlier.csv", start_margin=0.4)
    assert (kept["route"], kept["sizes"], kept["warnings"]) == ("continued", [80, 20], [])
    assert kept["value"] == pytest.approx(1 / 39 + 1 / 159)
    fresh = cluster("graph.npz", 2, start_from="earlier.csv", start_margin=0.3)
    assert (fresh["route"], fresh["sizes"]) == ("plain", [50, 50])
    assert "A fresh answer replaces the earlier clusters" in fresh["warnings"][0]


@pytest.mark.parametrize(("before", "now"), [(2, 4), (6, 4)])
def test_another_k_is_reached_from_the_earlier_clusters(before, now):
    W, groups = planted(600, 9000, now)
    init = np.minimum(groups, before - 1)
    init[:10] = before - 1
    found = SpectralCut(now, init=init, init_margin=1).fit_predict(W)
    assert adjusted_rand_score(groups, found) > 0.98


def test_size_limits_hold_from_earlier_labels_that_break_them():
    init = (np.arange(2000) >= 100).astype(int)
    model = SpectralCut(2, init=init, init_margin=1, max_size=1100, refine_cycles=1)
    assert np.bincount(model.fit_predict(GRAPHS["mesh"]) + 1).max() <= 1100


def test_a_much_smaller_input_is_warned_of(cluster):
    W = GRAPHS["mesh"]
    cluster(saved(W), 3, method="multilevel")
    part = without_some_edges(W, 0.3, np.random.default_rng(0))
    summary = cluster(saved(part), 3, method="multilevel", start_from="out")
    assert any("30% fewer edges" in text for text in summary["warnings"])
