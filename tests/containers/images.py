"""The images of the tests. None is pulled, and no build has a network.

`python -m tests.containers.images` builds them ahead, and needs only the standard library.
What exists already is reused. When Compose builds its own images, it finds them in the cache.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

ROOT = Path(__file__).parents[2]
DEBIAN, PYTHON, POSTGRES = (f"eigencut-test-{name}" for name in ("debian", "python", "postgres"))
_DEPENDENCIES, _TODAY, _OLD = (f"eigencut-test-{name}" for name in ("dependencies", "new", "old"))
PROXY = "http://127.0.0.1:9"  # In a container, nothing answers there.
_RELEASE_1_2 = "7af962c"
_FILES = "Dockerfile", ".dockerignore", "docker-compose.yml"
_FILES += "pyproject.toml", "requirements.txt", "README.md"
_FOLDERS = "configs", "flows", "pipeline"
_SUITE = "bookworm"  # It has Python 3.11 and PostgreSQL 15, as the public images do.
_WHEELS = ROOT / "build/wheels"
_UNUSED = ["./var/cache/apt", "./var/lib/apt", "./usr/share/doc", "./usr/share/locale"]


def run(*command, **options):
    """Its output. A failure shows the end of that."""
    options = {"capture_output": True, "text": True, "timeout": 1800, **options}
    done = subprocess.run(list(map(str, command)), **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}\n{done.stderr}"
    return done.stdout


def copy_project(folder):
    for name in _FILES:
        shutil.copy(ROOT / name, folder)
    for name in _FOLDERS:
        shutil.rmtree(folder / name, ignore_errors=True)
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))


def copy_release(folder):
    """Release 1.2, which has no variables for its base images."""
    run("git", "archive", f"--output={folder}/release.tar", _RELEASE_1_2, cwd=ROOT)
    run("tar", "-xf", "release.tar", cwd=folder)
    replace(folder / "docker-compose.yml", "postgres:15", POSTGRES)
    replace(folder / "Dockerfile", "python:3.11-slim", _DEPENDENCIES)
    # Its containers would race to copy the kernels into their volume. Now its first run fills that.
    replace(folder / "Dockerfile", "RUN umask 0 && eigencut compile --quiet", "")


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def prepare():
    with _timed("Preparing the stand-ins"):
        _together(_import_debian, _download_wheels)
        _build(_copy_stand_ins, POSTGRES, "--target=postgres", f"--build-arg=DEBIAN_IMAGE={DEBIAN}")
        _build(_copy_stand_ins, PYTHON, "--target=python", f"--build-arg=DEBIAN_IMAGE={DEBIAN}")
    with _timed("Building the images"):
        base = f"--build-arg=PYTHON_IMAGE={PYTHON}"
        _build(copy_project, _DEPENDENCIES, base, "--target=dependencies")
        # The stacks have a proxy, and the classic builder keeps the layers of such builds apart.
        today = partial(_build, copy_project, _TODAY, base, f"--build-arg=http_proxy={PROXY}")
        _together(today, partial(_build, copy_release, _OLD))


@contextmanager
def _timed(what):
    start = time.monotonic()
    yield
    print(f"{what} took {time.monotonic() - start:.0f} s.", flush=True)


def _together(*calls):
    with ThreadPoolExecutor() as pool:
        for call in [pool.submit(call) for call in calls]:
            call.result()


def _build(fill_context, tag, *options):
    with tempfile.TemporaryDirectory() as context:
        fill_context(Path(context))
        run("docker", "build", "--network=none", "--force-rm", f"--tag={tag}", *options, context)


def _copy_stand_ins(folder):
    shutil.copytree(Path(__file__).with_name("stand_ins"), folder, dirs_exist_ok=True)
    shutil.copytree(_WHEELS, folder / "wheels", ignore=shutil.ignore_patterns(".*"))


def _import_debian():
    if run("docker", "images", "--quiet", DEBIAN):
        return
    assert os.geteuid() == 0 and shutil.which("debootstrap"), "this needs debootstrap, and root"
    with tempfile.TemporaryDirectory() as folder:
        root, archive = Path(folder, "root"), Path(folder, "root.tar")
        # Or PostgreSQL's package would start a server on this machine.
        settings = root / "etc/postgresql-common/createcluster.d/none.conf"
        settings.parent.mkdir(parents=True)
        settings.write_text("create_main_cluster = false\n")
        packages = "--variant=minbase", "--include=python3-venv,postgresql-15"
        run("debootstrap", *packages, _SUITE, root, *_mirrors()[:1])
        run("tar", "-C", root, *(f"--exclude={path}" for path in _UNUSED), "-cf", archive, ".")
        run("docker", "import", archive, DEBIAN)


def _mirrors():
    """Those that apt uses here."""
    if not shutil.which("apt-get"):
        return []
    form = "--no-release-info", "--format=$(REPO_URI)"
    return run("apt-get", "indextargets", *form, f"Release: {_SUITE}").split()


def _download_wheels():
    files = [(ROOT / name).read_bytes() for name in ("pyproject.toml", "requirements.txt")]
    extras = re.search("ARG EXTRAS=(.*)", (ROOT / "Dockerfile").read_text())[1]
    stamp = _WHEELS / f".{hashlib.sha256(b''.join([*files, extras.encode()])).hexdigest()}"
    if stamp.exists():
        return
    options = "--only-binary=:all:", "--python-version=3.11", f"--dest={_WHEELS}"
    # Debian's Python is older than 3.11.3, and so needs async-timeout.
    wanted = f"{ROOT}[{extras}]", "hatchling", "async-timeout"
    run(sys.executable, "-m", "pip", "download", *options, "-crequirements.txt", *wanted, cwd=ROOT)
    stamp.touch()


if __name__ == "__main__":
    prepare()
