"""Signed graphs, with and without a K."""

import pytest
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from benchmarks import public
from eigencut import SpectralCut
from tests.methods.checks import METHODS, clusters_of, factions

TWELVE, SIDE = factions([150] * 12, 0.05, 0)


@pytest.mark.parametrize("method", METHODS)
def test_k_auto_finds_twelve_plain_factions(method):
    model = SpectralCut("auto", method=method, max_clusters=20, refine_cycles=2).fit(TWELVE)
    assert model.n_clusters_ == 12 and adjusted_rand_score(SIDE, model.labels_) > 0.9


def test_they_are_found_without_a_k_in_several_blocks(run):
    found = run(TWELVE)
    assert found.summary["k"] == 12 and adjusted_rand_score(SIDE, clusters_of(found)) > 0.9


@pytest.mark.parametrize(("k", "method"), [("auto", "spectral"), *((5, m) for m in METHODS)])
@pytest.mark.parametrize("seed", [3, 4])
def test_unequal_factions_are_not_halved_and_merged(k, method, seed):
    W, side = factions([400, 200, 100, 50, 50], 0.1, seed)
    labels = SpectralCut(k, method=method, max_clusters=12, refine_cycles=2).fit_predict(W)
    assert adjusted_rand_score(side, labels) > 0.95


def test_stocks_keep_their_agreement_with_their_sectors(data):
    W, sectors = public.load(data, "sp-correlation", weighted=True)
    assert adjusted_mutual_info_score(sectors, SpectralCut(10).fit_predict(W)) > 0.5
