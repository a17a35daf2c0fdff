"""docker-compose.yml without Docker: its services' own commands run as local processes."""

import graphlib
import json
import os
import re
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.operations.processes import (
    ROOT,
    Api,
    environment,
    family,
    free_port,
    listening_hosts,
    running,
    wait_for,
)

# Loaded by every Python process of the test, in case a command leaves its host to a default.
LOOPBACK_ONLY = """
import sys

def refuse(event, arguments):
    if event == "socket.bind" and isinstance(arguments[1], tuple):
        if arguments[1][0] not in ("127.0.0.1", "::1"):
            raise PermissionError(f"{arguments[1]} is not on loopback")

sys.addaudithook(refuse)
"""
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


@pytest.fixture
def postgres_bin():
    on_path = [Path(found).resolve() for found in [shutil.which("initdb")] if found]
    for initdb in [*on_path, *Path("/usr/lib/postgresql").glob("*/bin/initdb")]:
        return initdb.parent
    pytest.skip("PostgreSQL is not installed")


@pytest.mark.slow
def test_every_service_is_checked_and_published_on_loopback_only(services):
    for service in services.values():
        assert service["healthcheck"]["test"]
        for port in service.get("ports", []):
            assert (
                port["host_ip"] if isinstance(port, dict) else port.split(":")[0]
            ) == "127.0.0.1"
    worker = services["dask-worker"]
    assert not {"ports", "container_name"} & set(worker), "it could not be scaled"
    assert all(volume in services["runner"]["volumes"] for volume in worker["volumes"])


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


def test_the_image_gets_all_of_the_code_and_no_graphs():
    rules = [r for r in (ROOT / ".dockerignore").read_text().splitlines() if r[0] != "#"]
    lines = (ROOT / "Dockerfile").read_text().splitlines()
    copied = {name for line in lines if line.startswith("COPY") for name in line.split()[1:-1]}
    assert rules[0] == "*" and {rule[1:] for rule in rules if rule[0] == "!"} == copied
    assert "configs" not in copied
    for rule in (rule for rule in rules[1:] if rule[0] != "!"):
        assert not [*ROOT.glob(f"pipeline/{rule}/*.py"), *ROOT.glob(f"flows/{rule}/*.py")]


def localized(service, names, ports):
    """The service with loopback for every host, the wildcard too, and a free port for each port."""
    parts = {key: service.get(key, {}) for key in ("command", "environment", "healthcheck")}
    hosts = rf"0\.0\.0\.0|(?<=[/@])({'|'.join(names)})(?=:\d)"
    text = re.sub(hosts, "127.0.0.1", json.dumps(parts))
    return json.loads(
        re.sub(r"\b\d{4}\b", lambda m: ports.setdefault(m[0], str(free_port())), text)
    )


def prepare_database(service, stack):
    """What the postgres image does before it runs the command. Returns options for Popen."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    env = service["environment"] | {"PGDATA": str(folder / "data")}
    options = {"env": env, "cwd": folder}
    if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
        options["user"] = "nobody"
        shutil.chown(folder, "nobody")
    (folder / "password").write_text(env["POSTGRES_PASSWORD"])
    initdb = ["initdb", "-N", "-EUTF8", "-U", env["POSTGRES_USER"], "--pwfile=password", "-Amd5"]
    subprocess.run(initdb, check=True, **options)
    create = f"CREATE DATABASE {env['POSTGRES_DB']}\n"
    subprocess.run(
        ["postgres", "--single", "postgres"], input=create.encode(), check=True, **options
    )
    with open(folder / "data/postgresql.conf", "a") as settings:
        settings.write("unix_socket_directories = ''\n")
    return options


@pytest.mark.slow
def test_services_lead_to_a_scheduled_result(services, postgres_bin, configs, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(LOOPBACK_ONLY)
    base = environment(tmp_path / "home") | {"PYTHONPATH": str(tmp_path)}
    base["PATH"] += f"{os.pathsep}{postgres_bin}"
    base["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(tmp_path / "ui")
    needs = {name: service.get("depends_on", {}) for name, service in services.items()}
    ports, processes = {}, []
    with ExitStack() as stack:
        for name in graphlib.TopologicalSorter(needs).static_order():
            service = localized(services[name], services, ports)
            service["environment"] = base | {k: v for k, v in service["environment"].items() if v}
            options = {"env": service["environment"], "cwd": tmp_path}
            if name == "postgres":
                options = prepare_database(service, stack)
            started = running(service["command"], tmp_path / f"{name}.log", **options)
            processes.append(stack.enter_context(started))

            def is_healthy(check=service["healthcheck"]["test"][1:], options=options):
                return not subprocess.run(check, capture_output=True, **options).returncode

            wait_for(is_healthy, *processes)
        api = Api(f"http://127.0.0.1:{ports['4200']}/api")
        # The first run, which may outlast a second that is then skipped.
        ended = wait_for(
            lambda: [r for r in api.runs("eigencut")[-1:] if r["end_time"]], *processes
        )
        assert ended[-1]["state_type"] == "COMPLETED" and ended[-1]["auto_scheduled"]
        assert listening_hosts(m for process in processes for m in family(process)) == {"127.0.0.1"}
    output = tmp_path / "results/scheduled"
    latest = output / json.loads((output / "latest.json").read_text())["folder"]
    summary = json.loads((latest / "summary.json").read_text())
    assert summary["config"]["compute"]["scheduler"] == f"tcp://127.0.0.1:{ports['8786']}"
    assert (summary["nodes"], len(summary["sizes"])) == (77, 6)
    assert not (tmp_path / "home/prefect.db").exists(), "the server did not use PostgreSQL"
