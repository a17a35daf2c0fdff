import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from tests.oracles import dense, eigenvalues, random_graph
from tests.survey import G1, G2, W1, ring, write_edges


@pytest.fixture
def inspect(eigencut):
    def run(W, *arguments):
        status, out, err = eigencut("inspect", write_edges(Path("g.csv"), W), "--json", *arguments)
        assert status == 0, err
        return json.loads(out)

    return run


def assert_odd_cycle(W, ids):
    nodes = np.array(ids) - 1
    assert len(set(ids)) == len(ids) >= 3
    assert np.sign(dense(W)[nodes, np.roll(nodes, 1)]).prod() == -1


def assert_sides(W, sides):
    assert sorted(sides[0] + sides[1]) == list(range(1, W.shape[0] + 1))
    side = np.where(np.isin(np.arange(W.shape[0]) + 1, sides[0]), 1, -1)
    assert (dense(W) * np.outer(side, side)).min() == 0


def test_the_surveys_balanced_graph_has_its_two_sides(inspect):
    found = inspect(G1)
    assert found["sides"] == [[1, 2, 4, 7, 8], [3, 5, 6, 9]]
    assert (found["signed"], found["balanced"], found["odd_cycle"]) == (True, True, None)
    assert (found["nodes"], found["edges"], found["negative_edges"]) == (9, 18, 6)


def test_the_surveys_unbalanced_graph_has_an_odd_cycle(inspect):
    found = inspect(G2)
    assert (found["balanced"], found["sides"]) == (False, None)
    assert_odd_cycle(G2, found["odd_cycle"])


def test_an_unsigned_graph_is_balanced_without_sides(inspect):
    found = inspect(W1)
    assert (found["format_version"], found["signed"], found["balanced"]) == (1, False, True)
    assert found["sides"] is found["odd_cycle"] is None


@pytest.mark.parametrize("seed", range(12))
def test_balance_agrees_with_the_smallest_eigenvalue(inspect, seed):
    random = np.random.default_rng(seed)
    side = random.permutation(np.resize([1, -1], 30))
    W = dense(random_graph(seed, 30, degree=1, negative=0.05 * (seed % 2))) * np.outer(side, side)
    found = inspect(W, "--set", f"compute.blocks={1 + seed % 5}")
    assert found["balanced"] == (eigenvalues(W, normalized=False)[0] < 1e-10)
    if found["balanced"]:
        assert_sides(W, found["sides"])
    else:
        assert_odd_cycle(W, found["odd_cycle"])


def test_one_faint_edge_upsets_the_balance(inspect):
    W = ring(40)
    W[0, 1] = W[1, 0] = -1e-30
    assert_odd_cycle(W, inspect(W)["odd_cycle"])


def test_balance_is_decided_in_every_component(inspect):
    W = sp.block_diag([G1, ring(4, [0, 2]), W1])
    assert_sides(W, inspect(W)["sides"])
    W = sp.block_diag([G1, ring(4, [0]), W1, ring(3, [1])])
    found = inspect(W)
    assert (found["components"], found["unbalanced_components"]) == (4, 2)
    assert_odd_cycle(W, found["odd_cycle"])


def test_what_is_dropped_or_merged_is_counted(eigencut):
    rows = "a,b,1 a,b,2 b,a,5 b,c,2 d,d,1 e,f,0 g,h,1 h,g,-1 i,j,0.5"
    Path("g.csv").write_text("\n".join(["source,target,weight", *rows.split()]))
    found = json.loads(eigencut("inspect", "g.csv", "--json").out)
    counts = {"entries": 9, "self_loops": 1, "zero_weights": 1, "repeats": 1, "cancelled": 1}
    assert found["input"]["counts"] == {**counts, "both_directions": 2}
    assert (found["nodes"], found["edges"], found["isolated"]) == (10, 3, 5)
    assert found["largest_components"] == [3, 2, 1, 1, 1, 1, 1]
    assert found["degrees"] == {"min": 0, "median": 0.25, "mean": 1.3, "max": 6}
    lines = eigencut("inspect", "g.csv").out.splitlines()
    assert {"10 nodes, 3 edges", "  self loops: 1", "Isolated nodes: 5"} <= set(lines)


def test_text_abbreviates_what_json_gives_whole(eigencut, inspect):
    assert len(inspect(ring(500, [3]))["odd_cycle"]) == 500
    _, out, err = eigencut("inspect", "g.csv")
    assert out.endswith(" and 488 more\n")
    assert "analyse: cached" in err


def test_ids_reach_the_terminal_as_plain_text(eigencut):
    ids = ["[red]a[/red]", "b\x1b[2J", "c\x9b\u202e"]
    rows = [f"{ids[i]},{ids[i - 1]},-1\n" for i in range(3)]
    Path("g.csv").write_text("source,target,weight\n" + "".join(rows), encoding="utf-8")
    out = eigencut("inspect", "g.csv").out
    assert all(line.isprintable() for line in out.split("\n"))
    assert all(shown in out for shown in ("[red]a[/red]", r"b\x1b[2J", r"c\x9b\u202e"))
    assert sorted(json.loads(eigencut("inspect", "g.csv", "--json").out)["odd_cycle"]) == ids
