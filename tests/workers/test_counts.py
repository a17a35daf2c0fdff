"""What a job sends to the driver, puts into task graphs, and spends on a step of the solver."""

import pickle
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest
from dask.task_spec import Task

from benchmarks.graphs import geometric, tiled_edges, write_parts
from eigencut import run
from eigencut.spectral import lobpcg
from eigencut.workers.cluster import ClusterRuntime
from tests.faults.harness import Cluster

pytestmark = pytest.mark.slow

NODES = 120_000  # enough to stay in their blocks


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    with closing(Cluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        cluster.add_worker(), cluster.add_worker()
        yield {"scheduler": cluster.address, "workers": 2}


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    edges = tiled_edges(geometric(NODES // 3), 3, 1e-4)
    return write_parts(tmp_path_factory.mktemp("graph") / "parts", *edges, 4)


@pytest.fixture
def counts(monkeypatch):
    """Of all that passes between the driver and the scheduler."""
    counted = Counter()
    get, submitting = ClusterRuntime._get, ClusterRuntime.persist

    def note(tasks):
        size = len(pickle.dumps(tasks))
        counted.update(tasks=sum(isinstance(task, Task) for task in tasks.values()), rounds=1)
        counted["largest graph"] = max(counted["largest graph"], size)

    def counting_get(self, graph, keys, **options):
        note(dict(graph if isinstance(graph, Mapping) else graph.__dask_graph__()))
        results = get(self, graph, keys, **options)
        counted["largest result"] = max(counted["largest result"], len(pickle.dumps(results)))
        return results

    def counting_persist(self, *collections):
        note({key: task for each in collections for key, task in each.__dask_graph__().items()})
        return submitting(self, *collections)

    monkeypatch.setattr(ClusterRuntime, "_get", counting_get)
    monkeypatch.setattr(ClusterRuntime, "persist", counting_persist)
    return counted


@pytest.fixture(params=[2, 16])
def blocks(request):
    return request.param


@pytest.fixture
def cluster(graph, workers, blocks, counts, tmp_path, monkeypatch):
    """Runs a job, and checks its traffic. A label for each node would take four bytes."""
    monkeypatch.setattr("eigencut.rounding.embedding._WHOLE_SAMPLE", 0)  # As on a large graph.
    # The report lists a fixed number of nodes, which is a small share only of a large graph.
    monkeypatch.setattr("eigencut.stages.describe._SHARED_OUT", NODES // 100)

    def clustered(**job):
        places = {"output": str(tmp_path / "out"), "store": str(tmp_path / "store")}
        compute = {"compute": {**workers, "blocks": blocks}}
        assert (
            run({"input": {"path": str(graph)}} | compute | places | job).summary["nodes"] == NODES
        )
        assert counts["largest graph"] < NODES
        assert counts["largest result"] < 3 * NODES  # Samples take up to two.

    return clustered


def test_communities_and_levels_stay_on_the_workers(cluster, counts, blocks):
    cluster(k=6, method="communities", levels=[2])
    assert counts["tasks"] < 500 * blocks


def test_a_solver_step_takes_a_few_tasks_for_each_block(cluster, counts, blocks, monkeypatch):
    step, seen = lobpcg._Iteration.step, []

    def counting_step(self, active):
        if self.layout.blocks == blocks:
            seen.append(counts.copy())
        step(self, active)

    monkeypatch.setattr(lobpcg._Iteration, "step", counting_step)
    cluster(k=4)
    steps = [after - before for before, after in pairwise(seen)]
    assert len(steps) > 2
    assert np.median([each["tasks"] for each in steps]) <= 16 * blocks
    assert np.median([each["rounds"] for each in steps]) <= 7
