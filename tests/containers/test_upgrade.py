"""A stack of release 1.2, whose files are then replaced with today's."""

import json

import pytest

from tests.containers.images import copy_project, copy_release, replace
from tests.containers.jobs import Job
from tests.containers.stack import OWNER, manual, open_stack, wait_for
from tests.results import cached, contents


@pytest.fixture
def stack(layers, tmp_path):
    copy_release(tmp_path)
    with open_stack("old", tmp_path) as stack:
        replace(tmp_path / "docker-compose.yml", "4200:4200", f"{stack.prefect_port}:4200")
        yield stack


def test_an_upgrade_keeps_the_store_the_results_and_the_schedule(stack):
    stack.type(f"EIGENCUT_USER={OWNER[0]} docker compose up --build --detach --scale dask-worker=2")
    job = Job(stack, "scheduled")
    job.start()
    wait_for(lambda: job.runs("COMPLETED"))
    deployment, earlier, first = job.deployment, job.latest(), job.runs("COMPLETED")[0]
    files, old_images = contents(earlier), {each["Image"] for each in stack.containers("runner")}
    assert stack.compiled_kernels(), "they are now in the volume that must not hide the new ones"

    copy_project(stack.folder)
    stack.use_proxy()
    stack.set(EIGENCUT_JOBS="configs/scheduled.yaml")
    stack.type(manual("mkdir -p data results"))
    stack.wait_until_healthy()
    (runner,) = stack.containers("runner")
    assert runner["Image"] not in old_images

    since = runner["State"]["StartedAt"]
    wait_for(lambda: [each for each in job.runs("COMPLETED") if each["start_time"] > since])
    # Results are named by their start.
    new = [p for p in job.output.glob("*/summary.json") if p.parent.name > since.replace(":", "")]
    summary = json.loads(min(new).read_text())
    assert "ingest" in cached(summary)
    assert summary["changes"]["nodes"] == 0, "it did not follow 1.2's result"
    assert job.latest() != earlier and contents(earlier) == files
    assert stack.api.deployment(job.name)["id"] == deployment["id"] and job.has_ended(first)
    assert stack.compiled_kernels() == []
