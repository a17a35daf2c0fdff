"""What docker-compose.yml says. tests/containers/ runs it."""

import os
import re
import shutil
import subprocess

import pytest
import yaml

from tests.operations.processes import ROOT

S3 = {"AWS_ACCESS_KEY_ID": "testing", "AWS_EC2_METADATA_DISABLED": "true"}
SETTINGS = {"WORKER_MEMORY": "3g", "DATA_DIR": "/srv/graphs", **S3}


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    """As Compose itself validates and resolves them, without the developer's own settings."""
    settings = tmp_path_factory.mktemp("compose") / ".env"
    settings.write_text("".join(f"{name}={value}\n" for name, value in SETTINGS.items()))
    for tool in (["docker-compose"], ["docker", "compose"]):
        if (
            shutil.which(tool[0])
            and not subprocess.run([*tool, "version"], capture_output=True).returncode
        ):
            files = ["-f", ROOT / "docker-compose.yml", "--env-file", settings]
            env = {name: os.environ.get(name, "") for name in ("PATH", "HOME")}
            text = subprocess.check_output([*tool, *files, "config"], env=env)
            return yaml.safe_load(text)["services"]
    pytest.skip("Docker Compose is not installed")


def mounts(service):
    """Compose v1 gives them as text, and v2 as mappings."""
    volumes = service["volumes"]
    return {
        (v["source"], v["target"]) if isinstance(v, dict) else (*v.split(":")[:2],) for v in volumes
    }


def test_workers_have_limits_and_share_data_and_s3_settings_with_the_runner(services):
    worker, runner = services["dask-worker"], services["runner"]
    assert "--nthreads 2 --memory-limit 3g" in " ".join(worker["command"])
    assert str(worker["mem_limit"]) in ("3g", str(3 * 2**30))
    for service in worker, runner:
        assert {k: v for k, v in service["environment"].items() if k[:4] == "AWS_" and v} == S3
        assert ("/srv/graphs", "/app/data") in mounts(service)
    assert (str(ROOT / "results"), "/app/results") in mounts(runner)


def test_compose_builds_one_image_with_the_dockerfiles_own_defaults(services):
    (build,) = [service["build"] for service in services.values() if "build" in service]
    assert build["args"] == dict(re.findall(r"ARG (\w+)=(.*)", (ROOT / "Dockerfile").read_text()))
    assert {service["image"] for service in services.values()} == {"eigencut", "postgres:15"}
