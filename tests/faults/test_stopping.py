"""A driver that is killed or interrupted."""

import os
import shutil
import signal
import sys

import pytest

from tests.faults.harness import PROCESSES, files_in, is_gone

pytestmark = pytest.mark.slow


@pytest.fixture
def results(reference, tmp_path):
    """Earlier results, without the store that made them."""
    return shutil.copytree(reference.folder / "results", tmp_path / "results")


def test_each_rerun_resumes_where_the_driver_was_killed(start, results, reference):
    before = files_in(results)
    for line, times, finished in [
        ("ingest", 1, []),
        ("analyse", 1, []),
        ("eigensolve", 2, ["ingest", "analyse"]),
    ]:
        run = start("solver.checkpoint_seconds=0").until(line, times)
        run.process.kill()
        run.finish(-signal.SIGKILL)
        assert all(f"{stage}: cached" in run.err for stage in finished)
        assert files_in(results) == before
    run = start().finish()
    run.assert_same_answer(reference)
    assert run.cached == {"ingest", "analyse"}
    assert run.summary["solver"]["resumed_from"] > 0
    assert not list(run.folder.glob(".eigencut/entries/checkpoint/*/*"))


def test_a_driver_killed_after_the_solve_does_not_solve_again(start, results, reference):
    run = start().until("discretize")
    run.process.kill()
    run.finish(-signal.SIGKILL)
    assert run.labels == reference.labels
    rerun = start().finish()
    rerun.assert_same_answer(reference)
    assert {"eigensolve", "discretize"} <= rerun.cached


def test_a_driver_killed_while_it_publishes_leaves_one_whole_result(start, earlier, tmp_path):
    results, staging = tmp_path / "results", tmp_path / "results" / ".eigencut-staging"
    before = files_in(results)
    run = start("seed=1", "compute.blocks=1").until("describe")
    while not (staging.exists() or run.has_news()):
        pass
    run.process.kill()
    run.process.wait()
    after = {
        path: data for path, data in files_in(results).items() if staging.name not in path.parts
    }
    assert after.keys() == before.keys()
    assert after == before or run.summary["config"]["seed"] == 1
    assert start("seed=1", "compute.blocks=1").finish().summary["config"]["seed"] == 1
    assert files_in(results).keys() == before.keys()


@pytest.mark.parametrize(
    ("settings", "line", "stop"),
    [
        ((), "ingest", signal.SIGINT),
        (("compute.blocks=4",), "eigensolve", signal.SIGINT),
        ((), "eigensolve", signal.SIGTERM),
        (PROCESSES, "eigensolve", signal.SIGINT),
    ],
    ids=["ingest", "threads", "terminated", "processes"],
)
def test_an_interrupt_ends_the_run_with_a_message(start, results, settings, line, stop):
    before = files_in(results)
    run = start(*settings)
    os.killpg(run.until(line).process.pid, stop)  # As a terminal does.
    assert run.finish(130).err.splitlines()[-1].startswith("Interrupted")
    assert "discretize" not in run.err
    assert all(map(is_gone, run.children))
    assert files_in(results) == before
    assert not list(run.folder.glob(".eigencut/leases/*"))


MISLAY_INTERRUPT = """
import contextlib, signal
from eigencut.cli import main
from eigencut.stages.analyse import Analyse

def compute(*arguments, original=Analyse.compute):
    {}
    return original(*arguments)

Analyse.compute = compute
main()
"""


@pytest.mark.parametrize(
    "statement",
    [
        "with contextlib.suppress(BaseException): signal.raise_signal(signal.SIGTERM)",
        "exec('signal.raise_signal(signal.SIGTERM)')",
    ],
    ids=["swallowed", "in exec"],
)
def test_an_interrupt_inside_a_library_still_ends_the_run(start, tmp_path, statement):
    (tmp_path / "mislay.py").write_text(MISLAY_INTERRUPT.format(statement))
    run = start(command=(sys.executable, "-m", "mislay")).finish(130)
    assert "Interrupted" in run.err and "eigensolve" not in run.err
