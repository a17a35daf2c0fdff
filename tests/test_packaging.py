"""Installed copies run the job from outside the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.survey import W1, write_edges

ROOT = Path(__file__).parents[1]


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    finished = subprocess.run(command, capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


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
