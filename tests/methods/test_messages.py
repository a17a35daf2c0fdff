"""What is said about the number of clusters and their sizes, on real graphs."""

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.graphs import planted_with_whiskers
from tests.methods.checks import factions, groups
from tests.results import cliques, saved


@pytest.mark.slow
def test_very_uneven_clusters_are_said_to_be(cluster, data):
    summary = cluster(data / "lastfm-asia/edges.csv", 40, refine__cycles=2)
    (warning,) = summary["warnings"]
    assert f"very uneven: the largest has {max(summary['sizes']):,} nodes" in warning
    assert "Set method to communities" in warning and "well" not in summary["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("path", ["bitcoin-otc/soc-sign-bitcoinotc.csv.gz", "cora/cora.cites"])
def test_k_auto_without_a_gap_gives_communities_and_says_so(cluster, data, path):
    summary = cluster(data / path, "auto", refine__cycles=1)
    k, choice = summary["k"], summary["k_choice"]
    assert (choice["source"], choice["clear"], choice["candidates"][0]["k"]) == (
        "communities",
        False,
        k,
    )
    assert k == min(choice["communities"], 50)
    assert summary["reason"].startswith("The clusters are communities")
    (warning,) = summary["warnings"]
    assert warning.startswith("No gap in the spectrum is clear") and f"k = {k}" in warning
    assert max(summary["sizes"]) < 0.3 * sum(summary["sizes"])


@pytest.mark.parametrize("method", ["spectral", "multilevel"])
def test_a_small_detached_piece_is_no_gap(cluster, method):
    W = sp.block_diag([planted_with_whiskers(800, 8)[0], cliques(10)], "csr")
    summary = cluster(saved(W), "auto", method=method, max_k=20, refine__cycles=1)
    assert sum(size > 80 for size in summary["sizes"]) == 8


def test_figures_say_what_they_leave_out(eigencut):
    W, group = groups([150, 150])
    saved(sp.block_diag([W, cliques(12, 12, 2)], "csr"))
    np.save("truth.npy", np.append(group, [0] * 26))
    run = eigencut("cluster", "graph.npz", "-k", 2, "--truth", "truth.npy", "--resolution", 2)
    assert "NMI 1.000, on 300 nodes and without the 26 set aside" in run.out
    assert "at resolution 1 (the search was at 2)" in run.out
    assert "26 nodes in 3 components of up to 12 nodes got" in " ".join(run.err.split())


@pytest.mark.parametrize("seed", range(4))
def test_the_chosen_k_of_a_signed_graph_is_that_of_the_answer(cluster, seed):
    W = factions([90, 50, 20, 15, 10], 0.1 + 0.1 * seed, seed)[0]
    summary = cluster(saved(W), "auto", max_k=10, refine__cycles=1)
    assert summary["k_choice"]["candidates"][0]["k"] == summary["k"]
