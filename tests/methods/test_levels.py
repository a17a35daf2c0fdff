"""The nested partitions around the kept clusters."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score

from benchmarks import public
from benchmarks.graphs import geometric, without_some_edges
from eigencut import InputError, SpectralCut, load
from tests import oracles
from tests.methods.checks import (
    METHODS,
    clusters_of,
    factions,
    groups,
    is_connected,
    is_strictly_nested,
    levels_of,
    modularity,
)
from tests.results import cliques, saved

MESH = geometric(700, 8)
WAYS = [(None, "communities"), *((9, method) for method in METHODS)]


@pytest.mark.slow
@pytest.mark.parametrize(("k", "method"), WAYS)
@pytest.mark.parametrize("blocks", [1, 3])
def test_levels_nest_around_the_clusters_and_the_summary_measures_each(run, k, method, blocks):
    found = run(MESH, k, blocks, method=method, levels="auto", connected=True, refine={"cycles": 1})
    levels, figures = levels_of(found), found.summary["levels"]
    assert 3 <= levels.shape[1] == len(figures) <= 6 and is_strictly_nested(levels)
    for labels, own in zip(levels.T, figures, strict=True):
        assert own["kept"] == np.array_equal(labels, clusters_of(found))
        assert own["k"] == len(set(labels)) and is_connected(MESH, labels)
        assert own["value"] == pytest.approx(oracles.cut_value(MESH, labels, True))
        assert own["modularity"] == pytest.approx(modularity(MESH, labels))
    assert sum(own["kept"] for own in figures[1:-1]) == 1


@pytest.mark.parametrize("seed", range(12))
def test_any_counts_are_met_exactly_on_any_graph(seed):
    random = np.random.default_rng(seed)
    parts = [oracles.random_graph(seed + i, 40, 3, 0.3 * (seed % 2)) for i in range(1 + seed % 3)]
    W = sp.block_diag([*parts, sp.csr_array((1, 1))], "csr")
    counts = random.integers(2, W.shape[0], 4).tolist()
    model = SpectralCut(5, method=METHODS[seed // 4], levels=counts, refine_cycles=1).fit(W)
    assert (model.levels_.max(axis=0) + 1).tolist() == sorted({5, *counts})
    assert is_strictly_nested(model.levels_) and set(model.levels_[-1]) == {-1}


def test_auto_gives_six_at_most():
    model = SpectralCut(None, resolution=20, levels="auto").fit(geometric(3000))
    assert model.levels_.shape[1] == 6


def test_both_scales_of_a_planted_hierarchy_are_levels():
    fine, group = groups([30] * 12, 0.6, 0.002)
    W = fine.maximum(groups([120] * 3, 0.06, 0, seed=1)[0])
    levels = SpectralCut(None, levels="auto").fit(W).levels_
    for truth in group, group // 4:
        assert max(adjusted_rand_score(truth, labels) for labels in levels.T) == 1


def hierarchy(sizes, parts, seed=0):
    """Groups of these sizes, `parts` of them in each upper group. Returns the upper one too."""
    fine, group = groups(sizes, 0.8, 0.002, seed)
    upper = np.repeat(range(len(parts)), parts)[group]
    return fine.maximum(groups(np.bincount(upper), 0.03, 0, seed + 1)[0]), upper


@pytest.mark.parametrize("parts", [[4] * 4, [2, 3, 4, 5, 6], [3] * 7])
def test_auto_finds_a_clear_upper_level(parts):
    W, upper = hierarchy([25] * sum(parts), parts)
    levels = SpectralCut(None, levels="auto").fit(W).levels_
    assert max(adjusted_rand_score(upper, labels) for labels in levels.T) == 1


@pytest.mark.parametrize("components", ["set_aside", "keep"])
@pytest.mark.parametrize("levels", ["auto", [3, 6]])
def test_small_components_do_not_change_the_coarser_levels(levels, components):
    W, upper = hierarchy([25] * 12, [4] * 3)
    model = SpectralCut(None, levels=levels, components=components)
    found = model.fit(sp.block_diag([W, cliques(*[2] * 200, 3, 3, 8)], "csr")).levels_
    assert is_strictly_nested(found) and (found[300:, 0] < 0).all() == (components == "set_aside")
    assert max(adjusted_rand_score(upper, labels) for labels in found[:300].T) == 1
    counts = [[len(set(own)) for own in each[:300].T] for each in (found, model.fit(W).levels_)]
    assert [c for c in counts[0] if c < 12] == [c for c in counts[1] if c < 12]


def test_the_command_tells_communities_from_small_components(eigencut):
    W = sp.block_diag([hierarchy([25] * 12, [4] * 3)[0], cliques(*[2] * 40)], "csr")
    said = eigencut("cluster", saved(W), "--levels", 3, "-o", "out").out
    assert "52 clusters (12 communities and 40 small separate components)" in said
    assert "gives -1 to the 80 nodes of small components" in said
    assert load("out").clusters["level_0"].tolist()[12:] == [-1] * 40


@pytest.mark.slow
def test_no_coarser_level_of_a_large_network_is_one_giant(data):
    model = SpectralCut(None, levels="auto").fit(public.load(data, "dblp-2010", False).W)
    for labels in model.levels_.T[1:4]:
        assert np.bincount(labels[labels >= 0]).max() < 0.35 * np.sum(labels >= 0)


def test_levels_with_small_components_are_continued_unchanged(run):
    W = sp.block_diag([hierarchy([25] * 12, [4] * 3)[0], cliques(*[2] * 40)], "csr")
    before = levels_of(run(W, blocks=1, levels="auto"))
    after = levels_of(run(W, blocks=1, levels="auto", start_from="out", seed=1))
    assert before[-1, 0] == -1 and after.tolist() == before.tolist()


def test_factions_have_levels():
    W, side = factions([50] * 6, 0.3, 0)
    model = SpectralCut(None, levels="auto").fit(W)
    assert adjusted_rand_score(side, model.labels_) == 1
    assert model.levels_.shape[1] > 2 and is_strictly_nested(model.levels_)


def test_fixed_nodes_that_take_no_part_in_the_cut_are_on_every_level():
    W = sp.block_diag([MESH, sp.csr_array((1, 1))], "csr")
    model = SpectralCut(4, levels=[2, 9], refine_cycles=1).fit(W, fixed={0: 1, 700: 1})
    assert model.levels_[700].min() >= 0 and is_strictly_nested(model.levels_)


def test_more_clusters_than_nodes_are_refused():
    with pytest.raises(InputError, match="levels has 21, and only 20 nodes"):
        SpectralCut(2, levels=[21]).fit(cliques(10, 10))


@pytest.mark.parametrize("settings", ["levels: auto", "levels: [3, 40]\nk: 9\nmethod: multilevel"])
def test_dated_runs_keep_every_level_steady(eigencut, settings):
    Path("job.yaml").write_text(f"input: {{path: graph.npz}}\noutput: out\n{settings}\n")
    W, random, nights = MESH, np.random.default_rng(0), []
    for _ in range(3):
        saved(W := without_some_edges(W, 0.005, random))
        assert eigencut("run", "job.yaml", "--dated", "--set=refine.cycles=2").status == 0
        latest = json.loads(Path("out/latest.json").read_text())["folder"]
        nights.append(levels_of(load(f"out/{latest}")))
    assert is_strictly_nested(nights[-1])
    assert np.mean(nights[0] != nights[-1], axis=0).max() < 0.02
