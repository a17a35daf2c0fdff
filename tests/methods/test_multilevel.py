"""The multilevel method and size limits, as a user sees them."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
import zarr

from benchmarks.graphs import geometric, planted_with_whiskers
from eigencut import InputError, SpectralCut
from tests import oracles
from tests.reporting.runs import Page
from tests.results import cliques, labels, saved

MESH = geometric(900)


def test_the_multilevel_method_gives_null_for_what_it_cannot_know(cluster):
    spectral = cluster(saved(MESH), 5)
    summary = cluster("graph.npz", 5, "--method", "multilevel")
    assert summary.keys() == spectral.keys()
    for field in "lower_bound", "eigenvalues", "residuals", "next_eigenvalues", "solver":
        assert summary[field] is None
    assert summary["value"] == pytest.approx(oracles.cut_value(MESH, labels(), True))
    assert spectral["lower_bound"] < summary["value"] < 1.3 * spectral["value"]
    assert not Path("out/embedding.zarr").exists()
    assert "gives no lower bound" in Page(Path("out/report.html").read_text("utf-8")).text


def test_its_embedding_is_there_when_asked_for(cluster):
    cluster(saved(MESH), 5, method="multilevel", embedding=True)
    Z, (L, mass) = zarr.open_array("out/embedding.zarr")[:], oracles.pencil(MESH, True)
    np.testing.assert_allclose(Z.T * mass @ Z, np.eye(5), atol=1e-9)
    assert (np.diag(Z.T @ L @ Z) >= oracles.eigenvalues(MESH, True)[:5] - 1e-12).all()
    assert SpectralCut(5, method="multilevel").fit(MESH).embedding_ is None


def test_it_takes_the_k_that_a_spectral_solve_refuses(eigencut, cluster):
    refused = eigencut("cluster", saved(geometric(20_000)), "-k", 5000)
    assert refused.status == 2 and "set method to multilevel" in refused.err
    assert cluster("graph.npz", 5000, method="multilevel")["k"] == len(set(labels())) == 5000


@pytest.mark.parametrize(
    ("method", "objective"), [*product(("spectral", "multilevel"), ("ncut", "rcut"))]
)
@pytest.mark.parametrize(
    "W",
    [
        planted_with_whiskers(300, 3)[0],
        cliques(40, 12, 12, 12),
        oracles.random_graph(0, 99, negative=0.3),
    ],
    ids=["communities", "components", "signed"],
)
def test_size_limits_hold_on_every_route(cluster, W, method, objective):
    flags = "--min-size", 0.3, "--max-size", W.shape[0] // 3 + 2, "--objective", objective
    summary = cluster(saved(W), 3, *flags, method=method, refine__cycles=1)
    assert 0.3 * W.shape[0] <= min(summary["sizes"]) <= max(summary["sizes"]) <= W.shape[0] // 3 + 2
    assert summary["value"] == pytest.approx(oracles.cut_value(W, labels(), objective == "ncut"))


def test_a_share_is_taken_as_it_is_written():
    W = oracles.random_graph(1, 30)
    found = SpectralCut(10, min_size=0.1, max_size=0.1, refine_cycles=1).fit_predict(W)
    assert np.bincount(found).tolist() == [3] * 10


@pytest.mark.parametrize(
    ("limit", "arithmetic"),
    [
        (("--max-size", 200), "4 clusters x 200 nodes = 800, and 900 nodes"),
        (("--max-size", 0.2), "Raise size.max to 225"),
        (("--min-size", 226), "4 clusters x 226 nodes = 904"),
    ],
)
def test_limits_that_cannot_be_met_are_refused_before_the_solve(eigencut, limit, arithmetic):
    refused = eigencut("cluster", saved(MESH), "-k", 4, *limit)
    assert refused.status == 2
    assert arithmetic in refused.err and "eigensolve" not in refused.err


def test_limits_that_no_k_can_meet_are_refused():
    with pytest.raises(InputError, match=r"at least 3 clusters of at most 400.*at most 2 of"):
        SpectralCut("auto", min_size=350, max_size=400).fit(MESH)
