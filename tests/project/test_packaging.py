"""Installed copies run the job from outside the checkout."""

import ast
import json
import os
import subprocess
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.floors import floors
from tests.survey import W1, write_edges

ROOT = Path(__file__).parents[2]


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    finished = subprocess.run(command, capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def imported_packages():
    for path in [*ROOT.glob("pipeline/**/*.py"), *ROOT.glob("flows/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


@pytest.mark.slow
def test_every_imported_package_is_declared():
    # Dask's extra brings distributed, and Numba brings the one llvmlite that fits it.
    declared = {*map(canonicalize_name, floors()), "distributed", "llvmlite"}
    own = {"eigencut", "eigencut_flows", *sys.stdlib_module_names}
    providers = packages_distributions()
    for package in set(imported_packages()) - own:
        assert declared & set(map(canonicalize_name, providers.get(package, [package]))), package


def test_every_dependency_has_a_lower_bound_and_a_pin_above_it():
    lines = (ROOT / "requirements.txt").read_text().splitlines()[1:]
    pins = dict(line.split()[0].split("==") for line in lines)
    for name, floor in floors().items():
        assert floor and Version(pins[canonicalize_name(name)]) >= Version(floor), name


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_clusters_a_graph(tmp_path, source):
    if source == "wheel":
        python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
        package = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is not a git checkout")
    site = tmp_path / "site"
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    python("-m", "pip", "install", *offline, "--target", site, package)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = "import eigencut, eigencut_flows; print(eigencut.__file__, eigencut_flows.__file__)"
    assert python("-c", where, **outside).count(str(site)) == 2
    assert (site / "eigencut/py.typed").exists()
    edges = write_edges(tmp_path / "edges.csv", W1)
    python(site / "bin/eigencut", "cluster", edges, "-k", 2, **outside)
    summary = json.loads((tmp_path / "results/summary.json").read_text())
    assert summary["value"] == pytest.approx(2 / 9)
