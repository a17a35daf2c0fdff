import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import pdist

from eigencut.blocked.edges import sample_edges
from eigencut.results.palette import NO_CLUSTER, PALETTE
from eigencut.spectral.drawing import DENSE_LIMIT
from eigencut.workers.runtime import local_runtime
from tests.oracles import blocked, dense, eigenvalues, pencil, random_graph
from tests.survey import G1, G2, W1, buckyball, ring, write_edges

LARGE = DENSE_LIMIT + 100
PAIR = np.array([[0, 1.5], [1.5, 0]])


@pytest.fixture
def draw(eigencut):
    def run(W, *arguments):
        status, _, err = eigencut("draw", write_edges(Path("g.csv"), W), "-o", "out", *arguments)
        assert status == 0, err
        table = np.loadtxt("out/positions.csv", delimiter=",", skiprows=1)
        assert table[:, 0].tolist() == list(range(1, W.shape[0] + 1))
        return table[:, 1:], json.loads(Path("out/summary.json").read_text())

    return run


def lowest(W, dim, bipartite=False):
    values = eigenvalues(W, normalized=False)
    skipped = int(values[0] < 1e-10 and not bipartite)
    return np.append(values[skipped:], np.zeros(dim))[:dim]


def assert_least_energy(W, R, summary, values):
    assert summary["eigenvalues"] == pytest.approx(values, rel=1e-6, abs=1e-12)
    assert summary["energy"] == pytest.approx(sum(summary["eigenvalues"]), rel=1e-10)
    np.testing.assert_allclose(R.T @ R, np.eye(len(values)), atol=1e-12)
    L = pencil(W, normalized=False)[0]
    np.testing.assert_allclose(R.T @ L @ R, np.diag(summary["eigenvalues"]), atol=1e-12)


def with_sides(W):
    side = np.random.default_rng(0).choice([1, -1], W.shape[0])
    return dense(W) * np.outer(side, side)


def test_the_ring_is_a_regular_polygon(draw):
    R, summary = draw(ring(12))
    assert summary["eigenvalues"] == pytest.approx([0.2679] * 2, abs=5e-5)
    np.testing.assert_allclose(np.linalg.norm(R, axis=1), 6**-0.5)
    assert Path("out/positions.csv").read_text().startswith("node,x,y\n")
    assert Path("out/drawing.png").read_bytes().startswith(b"\x89PNG")
    assert "12 nodes and 12 edges." in ElementTree.parse("out/drawing.svg").getroot().itertext()


def test_the_buckyball_lies_on_a_sphere(draw):
    R, summary = draw(buckyball(), "--dim", 3)
    assert summary["eigenvalues"] == pytest.approx([0.2434] * 3, abs=5e-5)
    np.testing.assert_allclose(np.linalg.norm(R, axis=1), 20**-0.5)


@pytest.mark.parametrize(("W", "values"), [(G1, [1.4790, 1.7513]), (G2, [0.5175, 1.5016])])
def test_only_a_balanced_graph_skips_its_first_eigenvector(draw, W, values):
    assert draw(W)[1]["eigenvalues"] == pytest.approx(values, abs=5e-5)


def test_a_bipartite_drawing_has_the_sides_on_two_lines(draw):
    R, summary = draw(G1, "--bipartite")
    np.testing.assert_allclose(R[:, 0] / R[0, 0], [1, 1, -1, 1, -1, -1, 1, 1, -1])
    assert summary["eigenvalues"] == pytest.approx([0, 1.4790], abs=5e-5)


@pytest.mark.parametrize(("W", "reason"), [(W1, "no negative edge"), (G2, "odd number")])
def test_bipartite_needs_a_balanced_signed_graph(eigencut, W, reason):
    status, _, err = eigencut("draw", write_edges(Path("g.csv"), W), "-o", "out", "--bipartite")
    assert status == 2 and reason in err
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("nodes", "dim"), [(120, 3), (LARGE, 2)])
@pytest.mark.parametrize("kind", ["unsigned", "unbalanced", "balanced", "bipartite"])
def test_energy_is_the_sum_of_the_lowest_eigenvalues(draw, kind, nodes, dim):
    W = random_graph(nodes, nodes, degree=2, negative=0.3 * (kind == "unbalanced"))
    W = with_sides(W) if kind in ("balanced", "bipartite") else W
    bipartite = kind == "bipartite"
    R, summary = draw(W, "--dim", dim, *["--bipartite"] * bipartite)
    assert_least_energy(W, R, summary, lowest(W, dim, bipartite))


def test_a_float32_solve_still_gives_orthonormal_columns(draw):
    W = random_graph(5, LARGE, degree=2)
    R, summary = draw(W, "--set", "solver.precision=float32")
    assert_least_energy(W, R, summary, lowest(W, 2))


@pytest.mark.slow
def test_a_reordered_mesh_comes_back_in_the_files_order(draw):
    sides = 120, 50
    paths = [sp.diags_array([np.ones(n - 1)] * 2, offsets=[1, -1]) for n in sides]
    shuffle = np.random.default_rng(0).permutation(np.prod(sides))
    R, summary = draw(sp.csr_array(sp.kronsum(*paths))[shuffle][:, shuffle])
    waves = np.pi * np.array([1, 2]) / sides[0]
    assert summary["eigenvalues"] == pytest.approx(2 - 2 * np.cos(waves), rel=1e-6)
    exact = np.cos(np.outer(shuffle % sides[0] + 0.5, waves))
    np.testing.assert_allclose(
        abs(R.T @ exact) / np.linalg.norm(exact, axis=0), np.eye(2), atol=1e-4
    )


def mixed_components():
    parts = [G1, PAIR, G2, ring(3, [0]), W1, -PAIR, ring(3), random_graph(1, LARGE, degree=2)]
    parts += [random_graph(seed, 5 + seed % 3, negative=0.2) for seed in range(20)]
    W = sp.block_diag(parts, format="csr")
    shuffle = np.random.default_rng(0).permutation(W.shape[0])
    members = np.split(np.argsort(shuffle), np.cumsum([part.shape[0] for part in parts])[:-1])
    return W[shuffle][:, shuffle], parts, members


@pytest.mark.parametrize(
    "setting",
    [
        "compute.blocks=1",
        "compute.blocks=7",
        pytest.param(
            "compute={scheduler: processes, workers: 2, blocks: 2}", marks=pytest.mark.slow
        ),
    ],
)
def test_each_component_is_drawn_by_itself_however_the_work_is_shared(draw, setting):
    W, parts, members = mixed_components()
    R, summary = draw(W, "--dim", 3, "--set", setting)
    expected = sum(lowest(part, 3) for part in parts)
    assert summary["eigenvalues"] == pytest.approx(expected, rel=1e-9)
    assert summary["energy"] == pytest.approx(expected.sum(), rel=1e-9)
    # Packing moves and scales a component, which keeps the ratios of its distances.
    for index, skipped in ((0, 1), (2, 0), (7, 1)):
        vectors = np.linalg.eigh(pencil(parts[index], normalized=False)[0])[1]
        found, exact = pdist(R[members[index]]), pdist(vectors[:, skipped : skipped + 3])
        np.testing.assert_allclose(found / found.max(), exact / exact.max(), atol=1e-5)


def test_too_few_nodes_leave_the_other_coordinates_zero(draw):
    R, summary = draw(PAIR, "--dim", 3)
    np.testing.assert_allclose(abs(R), [[0.5**0.5, 0, 0]] * 2)
    assert (summary["eigenvalues"], summary["energy"]) == (
        pytest.approx([3, 0, 0]),
        pytest.approx(3),
    )


def test_isolated_nodes_get_places_of_their_own(eigencut):
    Path("g.csv").write_text("source,target\n1,2\n2,3\n4,4\n5,5\n")
    assert "Energy 4," in eigencut("draw", "g.csv", "-o", "out").out
    table = np.loadtxt("out/positions.csv", delimiter=",", skiprows=1)
    assert len(table) == 5 and pdist(table[:, 1:]).min() > 0.1


def test_the_solve_is_cached_for_each_kind_of_drawing(draw):
    runs = [draw(G1, *arguments) for arguments in ([], ["--bipartite"], ["--dim", 3], [])]
    cached = [summary["stages"]["positions"]["cached"] for _, summary in runs]
    assert cached == [False, False, False, True]
    np.testing.assert_array_equal(runs[0][0], runs[3][0])


@pytest.mark.parametrize("blocks", [1, (0, 0, 10, 30_000, 60_000)])
def test_a_sample_has_true_edges_once_each_and_no_more_than_asked(blocks):
    W = random_graph(0, 60_000, degree=6, negative=0.3)
    with local_runtime() as runtime:
        graph = blocked(W, runtime, blocks, pieces=1)
        names = graph.layout.spread(np.arange(graph.nodes))
        source, target, weight = sample_edges(graph, names, W.nnz // 2, seed=0)
        assert (sp.coo_array((weight, (source, target)), W.shape) != sp.triu(W)).nnz == 0
        for seed in range(4):
            source, target, weight = sample_edges(graph, names, 5000, seed)
            assert 4700 < len(set(zip(source, target, strict=True))) == len(source) <= 5000
            np.testing.assert_array_equal(W[source, target], weight)
            assert target.mean() == pytest.approx(sp.triu(W).col.mean(), rel=0.05)


def dot_colours():
    """Of the nodes in drawing.svg, in their order."""
    groups = ElementTree.parse("out/drawing.svg").iterfind(".//{*}g[@id='PathCollection_1']//*")
    return re.findall(r"fill: (#\w+)", " ".join(each.get("style", "") for each in groups))


def test_labels_colour_the_nodes_and_are_explained(draw):
    Path("own.csv").write_text("node,kind\n1,_a<\n2,$b$\n3,$b$\n4,$b$\n5,_a<\n6,-1\n")
    plain, _ = draw(ring(7))
    positions, summary = draw(ring(7), "--labels", "own.csv")
    np.testing.assert_array_equal(positions, plain)
    assert summary["stages"]["positions"]["cached"] and not summary["warnings"]
    first, second = PALETTE[:2]
    assert dot_colours() == [second, first, first, first, second, NO_CLUSTER, NO_CLUSTER]
    texts = set(ElementTree.parse("out/drawing.svg").getroot().itertext())
    assert {"_a<", "$b$", "no label"} <= texts


def test_labels_may_be_a_result_and_must_be_of_this_graph(draw, eigencut):
    eigencut("cluster", write_edges(Path("g.csv"), W1), "-k", 2, "-o", "result")
    draw(W1, "--labels", "result")
    assert dot_colours() == [PALETTE[node in (1, 2, 4, 5)] for node in range(1, 10)]
    Path("other.csv").write_text("node,kind\nx,1\ny,2\n")
    for labels, cause in (("other.csv", "none of the graph's nodes"), ("gone", "no such file")):
        status, _, err = eigencut("draw", "g.csv", "-o", "out", "--labels", labels)
        assert status == 2 and cause in err
