"""Communities, as many as the graph has, and carrying them on."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from benchmarks.graphs import geometric, planted_with_whiskers
from eigencut import SpectralCut
from tests import oracles
from tests.methods.checks import (
    METHODS,
    clusters_of,
    groups,
    is_connected,
    matrix,
    modularity,
    with_clique,
)
from tests.results import saved

W, GROUP = groups([90, 80, 70, 60])
GRAPHS = {
    "mesh": geometric(800, 5),
    "social": planted_with_whiskers(800, 4, mixing=0.5)[0],
    "sparse": oracles.random_graph(0, 800, 1),
}


def test_the_command_needs_no_k(eigencut):
    assert eigencut("cluster", saved(W), "-o", "out").status == 0
    rows = Path("out/labels.csv").read_text().split()[1:]
    assert rows == [f"{node},{group}" for node, group in enumerate(GROUP)]


@pytest.mark.slow
@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("blocks", [1, 3])
def test_communities_are_connected_and_as_good_as_louvains(run, name, blocks):
    found, G = run(GRAPHS[name], blocks=blocks), nx.from_scipy_sparse_array(GRAPHS[name])
    louvain = nx.community.modularity(G, nx.community.louvain_communities(G, seed=0))
    assert is_connected(GRAPHS[name], clusters_of(found))
    assert found.summary["modularity"] == pytest.approx(
        modularity(GRAPHS[name], clusters_of(found))
    )
    assert found.summary["modularity"] > louvain - 0.01


@pytest.mark.parametrize("resolution", [0.7, 1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_modularity_is_the_highest_of_all_partitions(seed, resolution):
    small, every = oracles.random_graph(seed, 8, 2), [(0,)]
    for _ in range(7):
        every = [(*p, c) for p in every for c in range(max(p) + 2)]
    every, degrees = np.array(every), small.sum(axis=1)
    B = (small.toarray() - resolution * np.outer(degrees, degrees) / degrees.sum()) / degrees.sum()
    highest = ((every[:, :, None] == every[:, None]) * B).sum(axis=(1, 2)).max()
    labels = SpectralCut(None, resolution=resolution).fit_predict(small)
    assert modularity(small, labels, resolution) == pytest.approx(highest)


def test_blocks_leave_no_community_of_one_node_and_lose_little_modularity(run):
    W = matrix(nx.dual_barabasi_albert_graph(6000, 1, 2, 0.5, seed=0))
    one, seven = (run(W, blocks=n, store=f"store{n}").summary for n in (1, 7))
    assert min(seven["sizes"]) > 1 and seven["modularity"] > one["modularity"] - 0.01


def test_a_higher_resolution_gives_more_communities():
    ring = matrix(nx.ring_of_cliques(32, 5))
    low, usual, high = (SpectralCut(None, resolution=r).fit(ring).n_clusters_ for r in (0.1, 1, 4))
    assert low < usual < high == 32


def test_the_seed_matters_and_repeats():
    fits = [SpectralCut(None, random_state=s).fit_predict(GRAPHS["sparse"]) for s in (0, 1, 2, 0)]
    assert len({labels.tobytes() for labels in fits}) == 3
    assert fits[0].tolist() == fits[3].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize(("fewest", "most", "blocks"), [(None, 25, 1), (70, None, 3), (30, 70, 3)])
def test_size_limits_hold(run, name, fewest, most, blocks):
    found = run(GRAPHS[name], blocks=blocks, size={"min": fewest, "max": most})
    sizes = np.bincount(clusters_of(found) + 1)[1:]
    assert (fewest or 1) <= sizes.min() <= sizes.max() <= (most or np.inf)
    assert is_connected(GRAPHS[name], clusters_of(found))


def test_points_need_no_k():
    points, blob = make_blobs(300, 8, centers=5, random_state=0)
    labels = SpectralCut(None, affinity="nearest_neighbors").fit_predict(points)
    assert adjusted_rand_score(blob, labels) == 1


@pytest.mark.parametrize(("k", "method"), [(None, "communities"), *((3, m) for m in METHODS)])
def test_equal_points_share_a_cluster_whatever_their_earlier_labels(k, method):
    random = np.random.default_rng(0)
    points, blob = make_blobs(150, centers=3, cluster_std=2, random_state=0)
    copied = np.append(np.arange(150), np.repeat(random.choice(150, 20), 3))
    earlier = np.where(np.arange(210) < 150, blob[copied], random.integers(3, size=210))
    model = SpectralCut(k, affinity="nearest_neighbors", method=method, refine_cycles=1)
    labels = model.set_params(init=earlier, init_margin=1).fit_predict(points[copied])
    assert labels.tolist() == labels[copied].tolist()


@pytest.mark.parametrize("blocks", [1, 3])
def test_a_new_community_gets_a_new_number_and_the_rest_stays_still(run, blocks):
    before = clusters_of(run(W, blocks=blocks))
    after = clusters_of(run(with_clique(W, 30), blocks=blocks, start_from="out"))
    assert after.tolist() == [*before, *[4] * 30]


def test_numbers_of_vanished_clusters_are_not_used_again(run):
    run(W)
    assert run(W[:240, :240], start_from="out").summary["numbers"] == [0, 1, 2]
    assert run(with_clique(W[:240, :240], 30), start_from="out").summary["numbers"] == [0, 1, 2, 4]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_fixed_k_warns_of_a_new_community(run, method):
    settings = {"method": method, "refine": {"cycles": 1}, "start_margin": 1}
    run(W, 4, **settings)
    warnings = run(with_clique(W, 30), 4, start_from="out", **settings).summary["warnings"]
    assert any(text.startswith("30 new nodes form a community of their own") for text in warnings)


def test_a_result_that_a_fresh_answer_holds_back_names_start_margin(eigencut):
    config = "input: {path: graph.npz}\noutput: out\nhistory: {max_moved: 0.1}\n"
    Path("job.yaml").write_text(config)
    before = geometric(300)
    saved(before)
    assert eigencut("run", "job.yaml", "--dated").status == 0
    order = np.random.default_rng(0).permutation(300)
    saved(before[order][:, order])
    held = eigencut("run", "job.yaml", "--dated")
    assert held.status == 2
    assert "better by more than start_margin" in " ".join(held.err.split()).split("the latest")[1]
