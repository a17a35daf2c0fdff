from copy import copy

import networkx as nx
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from benchmarks.graphs import geometric, planted, planted_signed
from eigencut import SpectralCut
from eigencut.refinement import bands
from eigencut.refinement.cycles import assign, value_of
from eigencut.refinement.refinement import Effort
from tests.oracles import cut_value, labels_of, level_of, random_graph, state_of
from tests.survey import from_edges

WHOLE = 10**9


def refined(W, runtime, labels, effort, normalized=True, blocks=1):
    state = state_of(level_of(W, runtime, blocks, normalized), labels)
    state.run([], effort)
    state.labels = labels_of(state)
    return state


@pytest.mark.parametrize("window", [WHOLE, 900])
@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("negative", [0, 0.3])
def test_it_lowers_the_true_cut_and_keeps_every_cluster(runtime, negative, normalized, window):
    W, start = random_graph(0, 200, negative=negative), np.arange(200) % 9
    state = refined(W, runtime, start, Effort(3, window), normalized, (0, 0, 70, 200))
    assert state.value == pytest.approx(cut_value(W, state.labels, normalized))
    assert state.value < 0.8 * cut_value(W, start, normalized)
    assert state.values == sorted(state.values, reverse=True)
    assert state.values[-1] == pytest.approx(state.value)
    assert set(state.labels) == set(range(9))


@pytest.mark.parametrize("negative", [0, 0.3])
def test_a_window_keeps_the_value_of_every_partition(runtime, negative):
    W, random = random_graph(1, 120, negative=negative), np.random.default_rng(0)
    labels = np.arange(120, dtype=np.int32) % 4
    labels[:40] = np.where(labels[:40] == 1, 0, labels[:40])
    labels[80:] = np.where(labels[80:] == 1, 2, labels[80:])
    level = level_of(W, runtime, (0, 40, 80, 120))
    block, nodes = (level.layout.run(copy, each[1]) for each in (level.graph.blocks, level.nodes))
    rows = np.union1d(np.flatnonzero(labels[40:80] == 1), random.choice(40, 10)).astype(np.int32)
    totals = bands.totals_of(state_of(level, labels).clusters)
    window, other = bands.band_graph(block, nodes, labels[block.nodes], rows, totals)
    assert len(other) == len(rows) + 3
    other[: len(rows)] = labels[40 + rows] = random.permutation(len(rows)) % 4
    assert value_of(assign(window, other, 4).totals) == pytest.approx(cut_value(W, labels, True))


def test_small_windows_come_close_to_the_whole_graph(runtime):
    W = geometric(6000)
    start = SpectralCut(6, refine_cycles=0).fit_predict(W)
    whole, small = (refined(W, runtime, start, Effort(None, size)) for size in (WHOLE, W.nnz // 3))
    before = cut_value(W, start, True)
    assert before - small.value > 0.5 * (before - whole.value) > 0


def test_a_node_moves_to_a_cluster_that_it_has_no_edge_to(runtime):
    W = from_edges(7, [12, 13, 23, 45, 46, 56], [17, 27, 37])
    state = refined(W, runtime, np.array([0, 0, 0, 1, 1, 1, 0]), Effort(1, WHOLE))
    assert state.labels[6] == state.labels[3] != state.labels[0]


def test_two_clusters_merge_while_another_splits(runtime):
    W, groups = planted(900, 20_000, 6)
    start = np.where(groups == 5, 4, groups)
    start[(groups == 0) & (np.arange(900) % 2 == 0)] = 5
    assert adjusted_rand_score(groups, refined(W, runtime, start, Effort(None, WHOLE)).labels) == 1


def test_a_sharp_partition_of_a_large_graph_has_its_misplaced_nodes_moved(runtime):
    W, groups = planted(20_000, 400_000, 8)
    start = np.where(np.arange(20_000) % 400 == 0, (groups + 1) % 8, groups)
    state = refined(W, runtime, start, Effort(None, WHOLE))
    assert len(state.values) == 1
    assert adjusted_rand_score(groups, state.labels) == 1


def test_a_number_of_cycles_is_run_exactly(runtime):
    W = nx.to_scipy_sparse_array(nx.grid_2d_graph(30, 30), dtype=float)
    few, many = (refined(W, runtime, np.arange(900) % 7, Effort(n, WHOLE)) for n in (1, 40))
    assert (len(few.values), len(many.values)) == (1, 40)
    assert many.value < few.value


@pytest.mark.parametrize("seed", range(2))
def test_planted_signed_groups_are_recovered(seed):
    W, groups = planted_signed(10_000, 60, 10, seed=seed)
    assert adjusted_rand_score(groups, SpectralCut(10).fit_predict(W)) >= 0.95
