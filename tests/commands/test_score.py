import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from tests.oracles import cut_value, random_graph
from tests.survey import W1, W2, ring, write_edges

CUTS = ("ncut", "rcut", "sncut", "srcut")


def write_labels(path, labels):
    """From a dict of node and label, or a list for the nodes from 1."""
    rows = labels.items() if isinstance(labels, dict) else enumerate(labels, 1)
    Path(path).write_text("node,cluster\n" + "".join(f"{node},{label}\n" for node, label in rows))
    return path


@pytest.fixture
def score(eigencut):
    def run(W, labels, *arguments):
        files = write_edges(Path("g.csv"), W), "--labels", write_labels("l.csv", labels)
        status, out, err = eigencut("score", *files, "--json", *arguments)
        assert status == 0, err
        return json.loads(out)

    return run


def test_the_surveys_optima(score):
    assert score(W2, "abab")["ncut"] == pytest.approx(36 / 35)
    found = score(W1, "aabacbddc")
    assert (found["k"], found["ncut"]) == (4, pytest.approx(5 / 3))
    assert (found["sncut"], found["srcut"]) == (found["ncut"], found["rcut"])
    assert (found["warnings"], found["truth"]) == ([], None)


def test_a_signed_ring_by_hand(score):
    found = score(ring(5, negative=[0, 2]), ["north west"] * 3 + ["007"] * 2)
    assert found["clusters"] == [
        {"name": "north west", "size": 3, "volume": 6, "cut": 2, "negative_inside": 2},
        {"name": "007", "size": 2, "volume": 4, "cut": 2, "negative_inside": 0},
    ]
    expected = [2 / 6 + 2 / 4, 2 / 3 + 2 / 2, 6 / 6 + 2 / 4, 6 / 3 + 2 / 2]
    assert [found[cut] for cut in CUTS] == pytest.approx(expected)


@pytest.mark.parametrize("blocks", [1, 7])
@pytest.mark.parametrize("negative", [0, 0.3])
def test_all_four_cuts_match_their_definitions(score, negative, blocks):
    W, labels = (
        random_graph(1, 80, negative=negative),
        np.random.default_rng(2).integers(5, size=80),
    )
    found = score(W, labels, "--set", f"compute.blocks={blocks}")
    expected = [cut_value(A, labels, normalized) for A in (abs(W), W) for normalized in (1, 0)]
    assert [found[cut] for cut in CUTS] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("objective", "negative"), [("ncut", 0), ("rcut", 0.2)])
def test_a_result_scores_its_own_value(eigencut, objective, negative):
    W = sp.block_diag([ring(3), random_graph(3, 150, negative=negative)])
    graph = write_edges(Path("g.csv"), W)
    assert eigencut("cluster", graph, "-k", 3, "--objective", objective).status == 0
    summary = json.loads(Path("results/summary.json").read_text())
    for labels in ("results/labels.csv", "results/labels.parquet"):
        found = json.loads(eigencut("score", graph, "--labels", labels, "--json").out)
        assert found[summary["objective"]] == pytest.approx(summary["value"], rel=1e-14)
        assert (found["k"], found["set_aside"], found["warnings"]) == (3, 3, [])


def test_unlabelled_and_unknown_nodes_are_left_out_with_a_warning(score):
    found = score(ring(6), {1: "a", 2: "a", 3: "b", 4: "b", 5: "", 98: "a", 99: "c"})
    assert (found["k"], found["ncut"]) == (2, pytest.approx(2 / 3))
    assert (found["unlabelled"], found["not_in_graph"], found["set_aside"]) == (2, 2, 0)
    without, unknown = found["warnings"]
    assert "no label for 2 nodes" in without and "labels 2 nodes" in unknown


def test_labels_of_plus_and_minus_one_draw_a_warning(score):
    found = score(ring(6), [1, 1, 1, -1, -1, -1])
    assert (found["k"], found["set_aside"]) == (1, 3)
    assert "rename it" in found["warnings"][0]


def test_setting_every_node_aside_is_refused(eigencut):
    graph, labels = write_edges(Path("g.csv"), ring(4)), write_labels("l.csv", [-1] * 4)
    status, out, err = eigencut("score", graph, "--labels", labels)
    assert (status, out) == (2, "")
    assert "l.csv puts no node" in err


def test_agreement_with_the_truth(score):
    found = score(ring(6), "aaabbb", "--truth", write_labels("t.csv", "xxyyzz"))["truth"]
    # Of 15 pairs, 6 share a cluster, 3 share a class, and 2 share both.
    assert found["ari"] == pytest.approx((2 - 6 * 3 / 15) / ((6 + 3) / 2 - 6 * 3 / 15))
    found = score(ring(6), "aaabbb", "--truth", write_labels("t.csv", "yyyxxx"))["truth"]
    assert [found[name] for name in ("ari", "ami", "nmi")] == pytest.approx([1, 1, 1])


def test_as_many_clusters_as_nodes(eigencut, score):
    W = random_graph(4, 40_000)
    found = score(W, range(40_000))
    assert found["k"] == len(found["clusters"]) == 40_000
    assert (found["ncut"], found["rcut"]) == pytest.approx((40_000, W.sum()))
    assert "39,980 more" in eigencut("score", "g.csv", "--labels", "l.csv").out


def test_labels_reach_the_terminal_as_plain_text(eigencut, score):
    score(ring(4), ["[b]x", "[b]x", "y\x1b[2J", "y\x1b[2J"])
    out = eigencut("score", "g.csv", "--labels", "l.csv").out
    assert "Normalized cut 1\n" in out
    assert "[b]x" in out and r"y\x1b[2J" in out and "\x1b" not in out


def test_dropped_self_loops_are_mentioned(eigencut):
    Path("g.csv").write_text("1,2\n2,3\n3,4\n2,2\n4,4\n")
    err = eigencut("score", "g.csv", "--labels", write_labels("l.csv", "aabb")).err
    assert "Dropped 2 self loops" in err
