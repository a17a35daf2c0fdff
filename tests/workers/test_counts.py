"""What a job sends to the driver, puts into task graphs, and spends on a step of the solver."""

import pickle
from collections import Counter
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.graphs import geometric, planted_edges, tiled_edges, write_parts
from eigencut import run
from eigencut.spectral import lobpcg
from eigencut.workers.rounds import Rounds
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
    """Of all that passes between the driver and the workers, once the graph is stored."""
    counted, send = Counter(), Rounds._send

    def counting_send(self, batches):
        steps = [step for batch in batches.values() for step in batch]
        counted.update(tasks=sum(step.task is not None for step in steps), rounds=1)
        largest = max(len(pickle.dumps(step)) for step in steps)
        counted["largest task"] = max(counted["largest task"], largest)
        results = send(self, batches)
        counted["largest result"] = max(counted["largest result"], len(pickle.dumps(results)))
        return results

    monkeypatch.setattr(Rounds, "_send", counting_send)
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
        assert counts["largest task"] < NODES / 2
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
    cluster(k=4, solver={"tol": 1e-3})
    steps = [after - before for before, after in pairwise(seen)]
    assert len(steps) > 2
    assert np.median([each["tasks"] for each in steps]) <= 20 * blocks, steps
    assert np.median([each["rounds"] for each in steps]) <= 3, steps


def test_tasks_grow_no_faster_than_the_blocks(workers, counts, tmp_path, monkeypatch):
    """Random edges make every block send to every other."""
    monkeypatch.setattr("eigencut.blocked.weighted.ONE_TASK", 20_000)
    path = write_parts(tmp_path / "parts", *planted_edges(4000, 40_000, 4)[:2], 2)
    job = {"input": {"path": str(path)}, "k": 4, "solver": {"tol": 0.1}, "refine": {"cycles": 1}}
    tasks = {}
    for blocks in 4, 16, 64:
        places = {"output": str(tmp_path / "out"), "store": str(tmp_path / f"store-{blocks}")}
        counts.clear()
        run(job | places | {"compute": {**workers, "blocks": blocks}})
        tasks[blocks] = counts["tasks"] / blocks
    # The number of steps varies a little with the cut into blocks.
    assert max(tasks[16], tasks[64]) <= 1.25 * tasks[4], tasks
