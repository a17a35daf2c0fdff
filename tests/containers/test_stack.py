"""One stack, started as the manual says. Its tests run in this order, and build on one another."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

import pytest

from tests.containers.images import copy_project, run
from tests.containers.jobs import Job, Planted
from tests.containers.stack import OWNER, manual, open_stack, wait_for

NODES, K = 24_000, 8
_seeds = count()


@pytest.fixture(scope="module")
def stack(layers, tmp_path_factory):
    with open_stack("new", tmp_path_factory.mktemp("new")) as stack:
        copy_project(stack.folder)
        stack.use_proxy()
        with stack.showing_logs():
            stack.type(manual("mkdir -p data results"))
            stack.wait_until_healthy()
        yield stack


def test_there_is_one_image_and_only_loopback_is_published(stack):
    containers = stack.containers()
    assert len({each["Image"] for each in containers}) == 2, "ours and PostgreSQL's"
    ports = [each["NetworkSettings"]["Ports"].values() for each in containers]
    hosts = [bound["HostIp"] for own in ports for port in own for bound in port or ()]
    assert hosts == ["127.0.0.1"] * 2
    for each in containers:
        assert set(each["NetworkSettings"]["Networks"]) <= {f"{stack.name}_default", "none"}
        assert any(line.startswith("http_proxy=") for line in each["Config"]["Env"])


def test_prefects_ui_and_dasks_dashboard_answer(stack):
    page = stack.browser.get(stack.api.url.removesuffix("api"))
    script = re.search(r'<script[^>]* src="(/[^"]+)"', page.text)[1]
    assert "javascript" in stack.browser.get(page.url.join(script)).headers["content-type"]
    assert stack.browser.get(page.url.join("/ui-settings")).json()["api_url"] == "/api"
    assert "Bokeh" in stack.browser.get(f"{stack.dashboard}/status").text


def test_the_example_runs_by_itself(stack):
    example = Job(stack, "nightly")
    first = example.first_due()
    example.switch_off()
    assert len(example.complete(first)["sizes"]) >= 12, "the events have at least so many groups"
    due = datetime.fromisoformat(first["expected_start_time"])
    assert example.latest().name == f"{due - timedelta(days=1):%F}"
    example.wait_until_idle()


@pytest.fixture(scope="module")
def jobs(stack):
    """The user's own, in place of the example."""
    jobs = {name: Planted(stack, name) for name in ("large", "small", "greedy")}
    if data := os.environ.get("EIGENCUT_DATA"):
        shutil.copy(Path(data, "dblp-2010/edges.tsv.xz"), stack.folder / "data")
        source = {"input": {"path": "../data/edges.tsv.xz"}}
    else:
        jobs["large"].plant(160_000, 32, seed=0)
        source = {}
    jobs["large"].write(k=32, compute={"blocks": 2}, schedule={"cron": "* * * * *"}, **source)
    jobs["small"].write(k=K, compute={"blocks": 2}, history={"steady": False})
    jobs["greedy"].write(k=48, solver={"precision": "float64"})
    names = " ".join(f"configs/{name}.yaml" for name in jobs)
    stack.type(manual("EIGENCUT_JOBS=configs/job.yaml").replace("configs/job.yaml", names))
    return jobs


def test_a_scheduled_job_on_the_workers_is_as_good_as_a_local_run(stack, jobs, cluster):
    job, before = jobs["large"], stack.processes()
    local = cluster(job.input, 32)
    first = job.first_due()
    job.switch_off()
    summary = job.complete(first)
    assert summary["config"]["compute"]["scheduler"] == "tcp://dask-scheduler:8786"
    assert (summary["nodes"], len(summary["sizes"])) == (local["nodes"], 32)
    # On dblp the clusters are communities, so their modularity is what a run maximizes.
    assert summary["modularity"] >= local["modularity"] - 0.01
    assert summary["lower_bound"] == pytest.approx(local["lower_bound"], rel=0.01)
    for worker in stack.ids("dask-worker"):
        received = run("docker", "exec", worker, "cat", "/sys/class/net/eth0/statistics/rx_bytes")
        assert int(received) > 10**7, "it got its halo for every product"
    files = [job.output, job.output / "latest.json", *job.latest().rglob("*")]
    assert {(path.stat().st_uid, path.stat().st_gid) for path in files} == {OWNER}

    def shown(kind):
        return [each.get("name") or each["key"] for each in stack.api.of_run(kind, first)]

    wait_for(lambda: set(shown("task_runs")) >= set(summary["stages"]))
    assert shown("artifacts") == ["large"]
    assert stack.processes() == before, "something was killed"
    assert stack.compiled_kernels() == []
    job.wait_until_idle()


@pytest.fixture
def job(stack, jobs):
    """A job for a test to disturb. After each fault its next run must succeed with nobody's help.

    To save time, that is the run which the next test disturbs. So no crash may follow a crash.
    """
    job = jobs["small"]
    stack.wait_until_healthy()
    with job.watching_latest() as faults:
        yield job
    assert faults == []
    wait_for(lambda: any(each["auto_scheduled"] for each in job.runs("SCHEDULED")))


@contextmanager
def in_the_middle(job):
    """Of a run whose workers hold its graph. One is frozen, so that the run cannot slip past."""
    stack = job.stack
    worker, solved = stack.ids("dask-worker")[-1], True
    try:
        while solved:
            job.wait_until_idle()
            job.plant(NODES, K, next(_seeds))
            started = job.start()
            job.wait_for_stage(started, "analyse")
            run("docker", "pause", worker)
            if solved := job.has_finished(started, "refine"):
                run("docker", "unpause", worker)
        yield started, worker
    finally:
        subprocess.run(["docker", "unpause", worker], capture_output=True)  # It may be gone.


def check_it_succeeds(job, started):
    job.complete(started)
    assert job.is_right() and not job.runs("PENDING", "RUNNING", "CANCELLING")


def check_it_crashes(job, started, earlier):
    ended = job.end_of(started)
    assert ended["state_type"] == "CRASHED" and job.latest() == earlier
    assert re.search("was stopped during this run|process is gone", ended["state"]["message"])


def test_a_restart_of_the_runner(stack, job):
    with in_the_middle(job) as (started, _):
        earlier = job.latest()
        run("docker", "restart", *stack.ids("runner"))
    check_it_crashes(job, started, earlier)


def test_a_restart_of_the_scheduler(stack, job):
    with in_the_middle(job) as (started, _):
        run("docker", "restart", *stack.ids("dask-scheduler"))
    check_it_succeeds(job, started)


def test_the_whole_stack_going_down_and_up(stack, job):
    with in_the_middle(job) as (started, _):
        earlier = job.latest()
        stack.type("docker compose down")
    assert stack.containers() == []
    stack.type("docker compose up --detach --scale dask-worker=2")
    stack.wait_until_healthy()
    check_it_crashes(job, started, earlier)


@pytest.mark.parametrize("service", ["postgres", "prefect"])
def test_a_restart_of(service, stack, job):
    """It stays away until the result is there, and the run has its end to report."""
    try:
        with in_the_middle(job) as (started, _):
            earlier = job.latest()
            run("docker", "stop", *stack.ids(service))
        wait_for(lambda: job.latest() != earlier)
    finally:
        run("docker", "start", *stack.ids(service))
    stack.wait_until_healthy()
    check_it_succeeds(job, started)


def test_a_worker_that_is_cut_off_and_comes_back(stack, job):
    network = f"{stack.name}_default"
    with in_the_middle(job) as (started, worker):
        run("docker", "network", "disconnect", network, worker)
    try:
        check_it_succeeds(job, started)
    finally:
        run("docker", "network", "connect", network, worker)
    stack.wait_until_healthy()


def test_a_killed_worker(stack, job):
    """Docker takes a kill by hand for a wish to stop, so the next run has one worker too."""
    with in_the_middle(job) as (started, worker):
        run("docker", "kill", worker)
    check_it_succeeds(job, started)
    job.plant(NODES, K, next(_seeds))
    check_it_succeeds(job, job.start())


def test_a_job_that_does_not_fit_names_the_workers_that_would_do(stack, jobs):
    job = jobs["greedy"]
    job.plant(120_000, 48, seed=0)
    stack.set(WORKER_MEMORY="800m")
    stack.type("docker compose up --detach --scale dask-worker=1")
    stack.wait_until_healthy(workers=1)
    refused = job.end_of(job.start())
    assert refused["state_type"] == "FAILED" and job.latest() is None
    workers = int(re.search(r"use (\d+) workers", refused["state"]["message"])[1])

    stack.type(f"docker compose up --detach --scale dask-worker={workers}")
    stack.wait_until_healthy(workers)
    limits = [each["HostConfig"]["Memory"] for each in stack.containers("dask-worker")]
    assert limits == [800 * 2**20] * workers
    before = stack.processes()
    job.complete()
    assert job.is_right() and stack.processes() == before
