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


@pytest.fixture(scope="module")
def services():
    """As Compose itself validates and resolves them."""
    for tool in (["docker-compose"], ["docker", "compose"]):
        if (
            shutil.which(tool[0])
            and not subprocess.run([*tool, "version"], capture_output=True).returncode
        ):
            text = subprocess.check_output([*tool, "-f", ROOT / "docker-compose.yml", "config"])
            return yaml.safe_load(text)["services"]
    pytest.skip("Docker Compose is not installed")


@pytest.fixture
def postgres_bin():
    on_path = [Path(found).resolve() for found in [shutil.which("initdb")] if found]
    for initdb in [*on_path, *Path("/usr/lib/postgresql").glob("*/bin/initdb")]:
        return initdb.parent
    pytest.skip("PostgreSQL is not installed")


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
            service["environment"] = base | service["environment"]
            options = {"env": service["environment"], "cwd": tmp_path}
            if name == "postgres":
                options = prepare_database(service, stack)
            started = running(service["command"], tmp_path / f"{name}.log", **options)
            processes.append(stack.enter_context(started))

            def is_healthy(check=service["healthcheck"]["test"][1:], options=options):
                return not subprocess.run(check, capture_output=True, **options).returncode

            wait_for(is_healthy, *processes)
        api = Api(f"http://127.0.0.1:{ports['4200']}/api")
        ended = wait_for(lambda: [r for r in api.runs("eigencut") if r["end_time"]], *processes)
        assert ended[-1]["state_type"] == "COMPLETED" and ended[-1]["auto_scheduled"]
        assert listening_hosts(m for process in processes for m in family(process)) == {"127.0.0.1"}
    output = tmp_path / "results/scheduled"
    latest = output / json.loads((output / "latest.json").read_text())["folder"]
    summary = json.loads((latest / "summary.json").read_text())
    assert summary["config"]["compute"]["scheduler"] == f"tcp://127.0.0.1:{ports['8786']}"
    assert (summary["nodes"], len(summary["sizes"])) == (77, 6)
    assert not (tmp_path / "home/prefect.db").exists(), "the server did not use PostgreSQL"
