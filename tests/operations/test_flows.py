import json
import signal
import sqlite3
import sys
from contextlib import closing

import pytest

from tests.operations.processes import (
    EIGENCUT,
    alive,
    command,
    environment,
    family,
    free_port,
    listening_hosts,
    running,
    wait_for,
)
from tests.store.servers import Handler, serving

pytestmark = pytest.mark.slow
STAGES = {"ingest", "analyse", "eigensolve", "discretize", "refine", "describe", "export"}


@pytest.fixture
def through(api, configs, tmp_path):
    env = environment(tmp_path / "home", api.url)
    return lambda *arguments: command(*arguments, env=env, cwd=tmp_path)


def lines(text):
    """Without the one that only a first run has."""
    return [line for line in text.splitlines() if not line.startswith("Compiling kernels")]


def tasks(api, run, count):
    """The server records tasks a moment after they end."""

    def ended():
        found = [task for task in api.of_run("task_runs", run) if task["end_time"]]
        return len(found) == count and {task["name"]: task for task in found}

    return wait_for(ended, seconds=60)


def test_configured_api_gets_a_task_for_each_stage(through, eigencut, api, tmp_path):
    done = through("run", "configs/signed.yaml")
    assert done.returncode == 0, done.stderr
    assert {line.partition(":")[0] for line in lines(done.stderr)} == STAGES
    run = api.runs("eigencut-run")[0]
    assert run["state_type"] == "COMPLETED" and set(tasks(api, run, 7)) == STAGES
    assert "| Nodes | 18 |" in api.of_run("artifacts", run)[0]["data"]
    assert not list(tmp_path.glob("home/storage/*"))
    assert done.stdout == eigencut("run", "configs/signed.yaml", "--set", "store=other").out


def test_sweep_has_subflows_and_bad_input_is_not_retried(through, api, tmp_path):
    grid = "sweep={input.weight: [weight, nowhere]}"
    done = through("sweep", "configs/signed.yaml", "--set", grid, "--quiet")
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 2, done.stderr
    assert "nowhere" in done.stderr and "Comparison:" in done.stdout
    assert api.runs("eigencut-sweep")[0]["state_type"] == "FAILED"
    failed, finished = api.runs("eigencut-run")[:2]
    assert (failed["state_type"], finished["state_type"]) == ("FAILED", "COMPLETED")
    (task,) = wait_for(
        lambda: [t for t in api.of_run("task_runs", failed) if t["state_type"] == "FAILED"]
    )
    assert failed["parent_task_run_id"] and task["run_count"] == 1
    assert not list(tmp_path.glob("home/storage/*"))


# The connection is lost once, after the solve, when the workers hold the graph and the vectors.
LOSE_CONNECTION = """
from eigencut.cli import main
from eigencut.stages.cuts import Discretize

def lose(stage, key, original=Discretize.compute):
    Discretize.compute = original
    stage.instance.job.runtime.client.shutdown()
    return original(stage, key)

Discretize.compute = lose
if __name__ == "__main__":
    main()
"""


def test_stage_that_loses_its_cluster_is_retried_on_a_new_one(api, configs, tmp_path):
    (tmp_path / "lose.py").write_text(LOSE_CONNECTION)
    cluster = ["--set", "compute={scheduler: processes, workers: 1}"]
    run = [sys.executable, "lose.py", "run", "configs/signed.yaml", *cluster]
    env, log = environment(tmp_path / "home", api.url), tmp_path / "log"
    with running(run, log, env=env, cwd=tmp_path) as process:
        assert process.wait(240) == 0
        assert "discretize: trying again" in log.read_text() and "Sizes: 6, 6, 6" in log.read_text()
    assert tasks(api, api.runs("eigencut-run")[0], 7)["discretize"]["run_count"] == 2


def test_unreachable_api_is_one_clear_error(configs, tmp_path):
    address = f"127.0.0.1:{free_port()}/api"
    env = environment(tmp_path / "home", f"http://me:secret@{address}")
    done = command("run", "configs/signed.yaml", env=env, cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (3, "", 1)
    assert address in done.stderr and "secret" not in done.stderr


def test_a_refused_login_names_the_settings(configs, tmp_path):
    with serving(Handler) as server:
        server.fault = lambda request: 401
        env = environment(tmp_path / "home", server.url.replace("//", "//me:secret@") + "/api")
        done = command("run", "configs/signed.yaml", env=env, cwd=tmp_path)
    assert done.returncode == 3 and "PREFECT_API_AUTH_STRING" in done.stderr
    assert "Start" not in done.stderr and "secret" not in done.stderr


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Shared, since setting up Prefect's database is the slow part."""
    return tmp_path_factory.mktemp("home")


def states(home):
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        return [
            row[0] for row in database.execute("select state_type from flow_run order by created")
        ]


def test_temporary_server_records_the_run_and_goes(configs, tmp_path, home):
    run, log = [*EIGENCUT, "run", configs / "signed.yaml", "--prefect"], tmp_path / "log"
    with running(run, log, env=environment(home)) as process:
        assert wait_for(lambda: listening_hosts(family(process)), process) == {"127.0.0.1"}
        members = family(process)
        assert process.wait(240) == 0 and not alive(members)
        assert len(lines(log.read_text())) == len(STAGES) + 6
    assert json.loads((tmp_path / "results/signed/summary.json").read_text())["sizes"] == [6, 6, 6]
    assert states(home)[-1] == "COMPLETED"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_temporary_server_goes_with_a_stopped_run(configs, tmp_path, home, stop):
    endless = ["--set", f"sweep.seed={list(range(500))}"]
    run, log = (
        [*EIGENCUT, "sweep", configs / "signed.yaml", "--prefect", *endless],
        tmp_path / "log",
    )
    with running(run, log, env=environment(home)) as process:
        wait_for(lambda: "ingest:" in log.read_text(), process)
        members = family(process)
        process.send_signal(stop)
        if stop == signal.SIGKILL:
            wait_for(lambda: not alive(members), seconds=30)
            return
        assert process.wait(120) == 130 and not alive(members)
        assert "Interrupted" in log.read_text() and "Traceback" not in log.read_text()
