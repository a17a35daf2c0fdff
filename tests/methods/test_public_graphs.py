"""Real graphs with published figures, at default settings."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_mutual_info_score

from benchmarks import graphs, public
from eigencut import SpectralCut
from eigencut.commands.cluster import run_config
from eigencut.config.load import build_config

CHALLENGE = f"graphchallenge-50000/{public.CHALLENGE}"

LARGE = 500_000  # edges, from which `tol: auto` is loose


@pytest.fixture(scope="module")
def cluster(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("public")

    def run(pattern, k, truth=None, **settings):
        values = {
            "input": {"path": str(data / pattern)},
            "k": k,
            "truth": truth and str(data / truth),
        }
        return run_config(build_config(values | settings, base=folder))

    return run


@pytest.mark.slow
def test_eigenvalues_match_and_cuts_beat_every_peer(cluster):
    ratios = {}
    for name, known in public.CUTS.items():
        if known.clustered > 150_000:  # Those are left to the benchmarks.
            continue
        edges = public.FILES.get(name, public.USUAL)[0]
        summary = cluster(f"{name}/{edges}", known.k, lowest_cut=True)
        assert sum(summary["sizes"]) == known.clustered
        total, is_large = sum(summary["eigenvalues"]), summary["edges"] >= LARGE
        assert total == pytest.approx(known.eigenvalue_sum, abs=5e-5, rel=1e-3 * is_large)
        assert (0.95 if is_large else 0.99) < summary["lower_bound"] / total < 1
        ratios[name] = round(summary["value"], 4) / known.best_peer
    assert max(ratios.values()) <= 1, ratios
    assert np.exp(np.log(list(ratios.values())).mean()) <= 0.89, ratios


# Of igraph's Leiden, as the mean of three seeds.
LEIDEN = {
    "acm": 0.299, "amazon-photo": 0.676, "blogcatalog": 0.244, "citeseer": 0.319,
    "coauthor-cs": 0.620, "cora-classes": 0.460, "email-eu-core": 0.563, "facebook-pages": 0.256,
    "football": 0.860, "github-musae": 0.116, "graphchallenge-hh-5000": 0.771,
    "lastfm-asia": 0.633, "polblogs": 0.631, "pubmed": 0.202, "wiki": 0.370,
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("method", "lead"), [("spectral", 0.03), ("multilevel", 0)])
def test_agreement_with_the_classes_stays_above_its_floor(data, method, lead):
    """A floor against regressions, and no fair contest: only eigencut is given the true K."""
    leads = {}
    for name in public.LABELLED:
        W, classes = public.load(data, name)
        labels = SpectralCut(len(set(classes)), method=method).fit_predict(W)
        leads[name] = adjusted_mutual_info_score(classes, labels) - LEIDEN[name]
    assert np.mean(list(leads.values())) >= lead, leads
    assert min(leads.values()) >= -0.15, leads


@pytest.mark.slow
@pytest.mark.parametrize("k", [44, "auto"])
def test_the_graph_challenge_is_solved_exactly(cluster, k):
    summary = cluster(CHALLENGE + "[0-9]*.tsv", k, CHALLENGE + "truePartition.tsv")
    assert (summary["k"], summary["truth"]["ari"], round(summary["value"], 4)) == (44, 1, 7.8231)
    assert 7.394 < summary["lower_bound"] < 7.3949


def test_the_highland_tribes_fall_into_their_three_groups(cluster):
    summary = cluster("highland-tribes/out.ucidata-gama", 3, "highland-tribes/derived_labels.tsv")
    assert (summary["objective"], summary["truth"]["ari"]) == ("sncut", 1)


@pytest.mark.slow
def test_regularization_gives_useful_clusters_on_social_graphs(cluster):
    blogs = cluster("polblogs/polblogs.gml", 2, "polblogs/polblogs.gml")
    assert blogs["truth"]["ami"] >= 0.68
    pages = cluster("facebook-pages/edges.csv", 4)
    assert max(pages["sizes"]) <= 0.7 * sum(pages["sizes"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "objective", "name"),
    [
        ("epinions/soc-sign-epinions.txt.gz", "ncut", "sncut"),
        ("bitcoin-otc/soc-sign-bitcoinotc.csv.gz", "ncut", "sncut"),
        ("github-musae/edges.csv", "rcut", "rcut"),
    ],
)
def test_signed_graphs_and_hubs_converge(cluster, pattern, objective, name):
    summary = cluster(pattern, 4, objective=objective, lowest_cut=True)
    assert summary["objective"] == name
    residual, tightness = (0.15, 0.95) if summary["edges"] >= LARGE else (0.01, 0.99)
    assert max(summary["residuals"]) < residual * summary["eigenvalues"][-1]
    assert tightness * sum(summary["eigenvalues"]) < summary["lower_bound"] <= summary["value"]


@pytest.mark.slow
def test_blocks_find_the_weak_splits_of_a_graph_without_locality(data, cluster, tmp_path):
    """One community for each copy has a modularity of 0.66."""
    edges = graphs.tiled_edges(public.load(data, "github-musae").W, 3, 0.01)
    path = graphs.write_parts(tmp_path / "parts", *edges)
    one, two = (cluster(path, None, compute={"blocks": count})["modularity"] for count in (1, 2))
    assert two > one - 0.002 > 0.665
