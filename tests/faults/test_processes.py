"""`compute.scheduler: processes`."""

import json
import os
import signal

import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh
from sklearn.metrics import adjusted_rand_score

from tests.faults.harness import (
    NODES,
    PROCESSES,
    SCRIPT,
    K,
    eventually,
    is_gone,
    kill,
    write_planted,
)
from tests.store.conftest import bucket, point_s3_at, s3_endpoint  # noqa: F401

pytestmark = pytest.mark.slow


def test_the_reference_finds_the_planted_groups_and_scipys_eigenvalues(reference, graph):
    node, cluster = np.loadtxt(reference.labels.splitlines()[1:], int, delimiter=",").T
    assert len(node) == NODES
    assert adjusted_rand_score(node % K, cluster) > 0.99
    ends = np.loadtxt(graph, int, delimiter=",")
    ends = ends[ends[:, 0] != ends[:, 1]].T
    W = sp.csr_array((np.ones(ends.shape[1]), tuple(ends)), (NODES, NODES))
    W = ((W + W.T) > 0).astype(float)
    scale = sp.diags_array(W.sum(axis=1) ** -0.5)
    values = 1 - eigsh(scale @ W @ scale, K, which="LA", v0=np.arange(NODES) + 1.0)[0][::-1]
    np.testing.assert_allclose(reference.summary["eigenvalues"][:K], values, atol=1e-9)


def test_many_blocks_on_threads_give_the_same_answer(start, reference):
    start("compute.blocks=7").finish().assert_same_answer(reference)


def test_two_workers_give_the_same_answer_quietly_and_on_loopback(start, reference):
    run = start(*PROCESSES, command=SCRIPT).until("eigensolve")
    everyone = [psutil.Process(run.process.pid), *run.children]
    sockets = [socket for process in everyone for socket in process.net_connections()]
    assert len(run.children) == 2
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    run.finish().assert_same_answer(reference)
    assert all(map(is_gone, run.children))
    lines = [line for line in run.err.splitlines() if not line.startswith(("Compiling", "Choice"))]
    assert {line.partition(":")[0] for line in lines} == set(run.summary["stages"])


def test_a_cached_rerun_starts_no_workers(start, earlier, reference):
    # No worker could start within this timeout.
    run = start(*PROCESSES, "compute.timeout=0.001").finish()
    assert run.cached == set(reference.summary["stages"]) - {"export"}


def test_input_store_and_output_on_s3(start, graph, reference, bucket):  # noqa: F811
    import s3fs

    s3 = s3fs.S3FileSystem()
    s3.put_file(str(graph), f"{bucket}/edges.csv")
    places = {"graph": f"{bucket}/edges.csv", "output": f"{bucket}/results"}
    run = start(*PROCESSES, f"store={bucket}/store", **places).finish()
    assert s3.cat_file(f"{bucket}/results/labels.csv") == reference.labels
    values = json.loads(s3.cat_file(f"{bucket}/results/summary.json"))["eigenvalues"]
    np.testing.assert_allclose(values[:K], reference.summary["eigenvalues"][:K], atol=1e-9)
    assert not list(run.folder.iterdir())


def test_workers_killed_during_ingest_and_during_the_solve(start, reference):
    run = start(*PROCESSES, "solver.checkpoint_seconds=1000")
    kill(run.until("ingest", 1).children[0])
    kill(run.until("eigensolve", 2).children[0])
    run.finish().assert_same_answer(reference)
    assert run.summary["solver"]["resumed_from"] == 0


@pytest.mark.parametrize(
    ("method", "stage"), [("multilevel", "multilevel"), ("communities", "merge")]
)
def test_a_worker_killed_in_the_other_methods(start, tmp_path, method, stage):
    """The worker dies in the middle of a round, while the other waits for its messages."""
    preload = tmp_path / "fatal.py"
    preload.write_text(
        "import contextlib, os\n"
        "import eigencut.coarsening.contraction as contraction\n"
        "shares = vars(contraction).setdefault('usual', contraction.shares)\n"
        "def fatal(block, *others):\n"
        "    with contextlib.suppress(FileExistsError):\n"
        f"        block.index == 1 and open({str(tmp_path / 'died')!r}, 'x') and os._exit(1)\n"
        "    return shares(block, *others)\n"
        "contraction.shares = fatal\n"
    )
    graph = write_planted(tmp_path / "edges.csv", 250_000)
    calm = start(f"method={method}", "store=calm", graph=graph).finish().labels
    env = {**os.environ, "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(preload)])}
    run = start(*PROCESSES, f"method={method}", graph=graph, env=env).finish()
    assert (tmp_path / "died").exists() and stage not in run.cached
    assert run.labels == calm


def test_all_workers_killed_after_a_checkpoint(start, reference):
    run = start(*PROCESSES, "solver.checkpoint_seconds=0", "compute.blocks=5")
    for worker in run.until("eigensolve", 2).children:
        kill(worker)
    run.finish().assert_same_answer(reference)


def test_workers_end_with_a_killed_driver_and_threads_resume_its_solve(start, reference):
    run = start(*PROCESSES, "solver.checkpoint_seconds=0").until("eigensolve", 2)
    run.process.kill()
    run.finish(-signal.SIGKILL)
    assert len(run.children) == 2
    eventually(lambda: all(map(is_gone, run.children)))
    rerun = start().finish()
    rerun.assert_same_answer(reference)
    assert rerun.summary["solver"]["resumed_from"] > 0


def test_a_task_that_kills_every_worker_ends_the_run(start, tmp_path):
    preload = tmp_path / "fatal.py"
    preload.write_text(
        "import os\nfrom eigencut.readers.files import InputFile\n"
        "InputFile.open = lambda file: os._exit(1)\n"
    )
    settings = {
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(preload)]),
        "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1",
    }
    run = start(*PROCESSES, env={**os.environ, **settings})
    run.fails(3, "ended every worker that ran it", "compute.memory_limit")
