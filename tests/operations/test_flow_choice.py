"""When Prefect is used, and which faults it tries again."""

import errno
import subprocess
import sys

import pytest
from botocore.exceptions import EndpointConnectionError
from distributed.comm import CommClosedError

from eigencut.errors import ConvergenceError, DamagedStoreError, InputError, ResourceError
from eigencut.run.retrying import is_passing
from eigencut_flows.profile import has_api
from tests.operations.processes import environment

PROFILES = """
active = "work"
[profiles.work]
PREFECT_API_URL = "http://127.0.0.1:4200/api"
[profiles.home]
"""


@pytest.mark.parametrize(
    ("profiles", "variables", "expected"),
    [
        ("", {}, False),
        ("", {"PREFECT_API_URL": "http://127.0.0.1:4200/api"}, True),
        (PROFILES, {}, True),
        (PROFILES, {"PREFECT_API_URL": ""}, False),
        (PROFILES, {"PREFECT_PROFILE": "home"}, False),
    ],
)
def test_api_comes_from_environment_or_profile(
    tmp_path, monkeypatch, profiles, variables, expected
):
    (tmp_path / "profiles.toml").write_text(profiles)
    for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"PREFECT_HOME": str(tmp_path), **variables}.items():
        monkeypatch.setenv(name, value)
    assert has_api() is expected


def test_plain_run_does_not_import_prefect(configs, tmp_path):
    run = [sys.executable, "-X", "importtime", "-m", "eigencut", "run", configs / "signed.yaml"]
    done = subprocess.run(run, env=environment(tmp_path), capture_output=True, text=True)
    assert done.returncode == 0 and "eigencut_flows.profile" in done.stderr
    assert " prefect\n" not in done.stderr


def caused(error, cause):
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (CommClosedError(), True),
        (caused(ResourceError(), TimeoutError()), True),
        (
            caused(ResourceError(), caused(OSError(), EndpointConnectionError(endpoint_url=""))),
            True,
        ),
        (caused(InputError(), ConnectionResetError()), False),
        (caused(ResourceError(), OSError(errno.ENOSPC, "full")), False),
        (caused(ResourceError(), PermissionError()), False),
        (ResourceError("The job needs more memory"), False),
        (ConvergenceError(), False),
        (DamagedStoreError(), False),
        (MemoryError(), False),
        (KeyError(), False),
    ],
)
def test_only_passing_faults_are_retried(fault, expected):
    assert is_passing(fault) is expected
