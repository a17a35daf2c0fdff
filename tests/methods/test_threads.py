"""The searches that share a graph among threads."""

import numpy as np
import pytest

from benchmarks import peers
from benchmarks.graphs import geometric
from eigencut import SpectralCut
from eigencut.methods.communities import leiden
from eigencut.refinement import cycles, search

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def mesh():
    return geometric(40_000)


@pytest.fixture
def divided(monkeypatch):
    """Which modules have given work to several threads."""
    seen = set()

    def watch(module):
        def in_parallel(function, items, usual=module.in_parallel):
            seen.update([module] * (len(items) > 1))
            return usual(function, items)

        monkeypatch.setattr(module, "in_parallel", in_parallel)

    for module in leiden, cycles, search:
        watch(module)
    return seen


def labels_on(threads, monkeypatch, mesh, k, **parameters):
    monkeypatch.setattr("eigencut.workers.runtime.usable_cores", lambda: threads)
    return SpectralCut(k, **parameters).fit_predict(mesh)


def test_communities_ignore_the_number_of_threads(monkeypatch, mesh, divided):
    one, *others = (labels_on(threads, monkeypatch, mesh, None) for threads in (1, 2, 5))
    assert leiden in divided and all(np.array_equal(one, other) for other in others)
    monkeypatch.setattr(leiden, "_RANGE_ENTRIES", np.inf)
    undivided = labels_on(1, monkeypatch, mesh, None)
    assert peers.modularity(mesh, one) > peers.modularity(mesh, undivided) - 0.001


@pytest.mark.parametrize("limits", [{}, {"max_size": 1300}])
def test_cuts_ignore_the_number_of_threads(monkeypatch, mesh, divided, limits):
    monkeypatch.setattr(cycles, "_HALVED_SEEDS", 200)
    monkeypatch.setattr("eigencut.methods.multilevel._LEAST_BUDGET", 15_000_000)
    job = {"method": "multilevel", "lowest_cut": True, **limits}
    one, *others = (labels_on(threads, monkeypatch, mesh, 32, **job) for threads in (1, 2, 5))
    assert divided == {cycles, search} and all(np.array_equal(one, other) for other in others)
    assert np.bincount(one[one >= 0]).max() <= limits.get("max_size", len(one))
    monkeypatch.setattr(cycles, "_HALVED_SEEDS", 10**9)
    undivided = labels_on(1, monkeypatch, mesh, 32, **job)
    assert peers.ncut(mesh, one) < 1.05 * peers.ncut(mesh, undivided)
