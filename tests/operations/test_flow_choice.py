"""When Prefect is used, and which faults it tries again."""

import errno
import subprocess
import sys

import pytest
from botocore.exceptions import EndpointConnectionError
from distributed.comm import CommClosedError

from eigencut.errors import ConvergenceError, DamagedStoreError, InputError, ResourceError
from eigencut.job.runner import is_worth_retrying
from eigencut_flows import has_api
from tests.operations.processes import environment

PROFILES = """
active = "work"
[profiles.work]
PREFECT_API_URL = "http://127.0.0.1:4200/api"
[profiles.home]
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """An empty working folder, which is also Prefect's home."""
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    import prefect.settings  # noqa: F401  Its first import would keep the test's API for good.

    for name in ("PREFECT_API_URL", "PREFECT_PROFILE", "PREFECT_PROFILES_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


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
def test_api_comes_from_environment_or_profile(project, monkeypatch, profiles, variables, expected):
    (project / "profiles.toml").write_text(profiles)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert has_api() is expected


URL = "http://127.0.0.1:4200/api"


@pytest.mark.parametrize(
    ("file", "text", "expected"),
    [
        ("prefect.toml", f'api.url = "{URL}"', True),
        ("prefect.toml", '[logging]\nlevel = "INFO"', False),
        ("pyproject.toml", f'[tool.prefect.api]\nurl = "{URL}"', True),
        ("pyproject.toml", "not TOML, and no concern of Prefect's", False),
        (".env", f"export PREFECT_API_URL={URL}", True),
        (".env", f"# PREFECT_API_URL={URL}", False),
    ],
)
def test_api_comes_from_the_working_folder(project, monkeypatch, file, text, expected):
    (project / file).write_text(text)
    assert has_api() is expected
    monkeypatch.setenv("PREFECT_API_URL", "")
    assert not has_api()


def test_broken_prefect_toml_is_named(project):
    (project / "prefect.toml").write_text("[api")
    with pytest.raises(InputError, match=r"prefect\.toml: cannot read"):
        has_api()


def test_plain_run_does_not_import_prefect(configs, tmp_path):
    run = [sys.executable, "-X", "importtime", "-m", "eigencut", "run", configs / "signed.yaml"]
    done = subprocess.run(run, env=environment(tmp_path), capture_output=True, text=True)
    assert done.returncode == 0 and " eigencut_flows\n" in done.stderr
    assert " prefect\n" not in done.stderr


@pytest.mark.parametrize(("command", "also"), [("cluster", []), ("inspect", ["numba"])])
def test_stages_import_slow_libraries_only_to_compute(command, also):
    code = f"import sys, eigencut.commands.{command}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    slow = {"scipy.sparse", "scipy.linalg", "pyarrow.compute", "dask", "pandas", "sklearn", *also}
    assert not slow & set(done.stdout.split())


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
    assert is_worth_retrying(fault) is expected
