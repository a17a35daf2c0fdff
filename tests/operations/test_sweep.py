import csv
import json
import shutil

import fsspec
import pytest

from eigencut.commands.cluster import run_config
from eigencut.commands.sweep import Sweep, plan_trials, run_sweep
from eigencut.config.load import load_config
from eigencut.errors import ResourceError


@pytest.fixture
def sweep(eigencut, configs):
    def run(grid, *arguments):
        values = {"input": {"path": "graphs/karate.csv"}, "k": 2, "sweep": grid}
        (configs / "grid.yaml").write_text(json.dumps(values))
        return eigencut("sweep", configs / "grid.yaml", "--set", "output=out", *arguments)

    return run


def table(folder):
    with open(folder / "comparison.csv", newline="") as file:
        return list(csv.DictReader(file))


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_example_solves_once_and_compares_every_run(eigencut, configs, tmp_path):
    done = eigencut("sweep", "configs/sweep.yaml")
    assert done.status == 0, done.err
    out = tmp_path / "results/sweep"
    rows, page = table(out), (out / "comparison.html").read_text()
    assert [(r["k"], r["rounding.method"]) for r in rows] == [
        (k, method) for k in "468" for method in ("yu_shi", "qr", "kmeans")
    ]
    summaries = [summary(out / row["run"]) for row in rows]
    assert [float(row["value"]) for row in rows] == [s["value"] for s in summaries]
    for stage in ("ingest", "eigensolve"):
        assert [s["stages"][stage]["cached"] for s in summaries] == [False] + [True] * 8
    assert all(f"./{row['run']}/report.html" in page for row in rows)
    assert len(done.out.splitlines()) == 11 and "Run 9 of 9" in done.err
    eigencut("run", "configs/sweep.yaml", "--set", "k=4", "--set", "output=alone")
    assert summaries[0]["eigenvalues"] == pytest.approx(summary(tmp_path / "alone")["eigenvalues"])


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"sed": [1]}, "Did you mean 'seed'"),
        ({"k": [2, 3, 1]}, "with k=1"),
        ({"k": [2, 3], "rounding.method": ["two_way"]}, "two_way makes two clusters"),
        ({"output": ["a", "b"]}, "sweep.output"),
        ({"seed": list(range(200)), "k": list(range(2, 200))}, "39,600 runs"),
        (None, "sweep is missing"),
    ],
)
def test_bad_grid_is_refused_before_any_work(sweep, configs, tmp_path, grid, message):
    done = sweep(grid)
    assert done.status == 2 and message in done.err
    assert not (tmp_path / "out").exists() and not (configs / ".eigencut").exists()


def test_setting_a_swept_key_is_not_silently_ignored(sweep, tmp_path):
    assert "sweep.k=" in sweep({"k": [2, 3]}, "--set", "k=4").err
    assert sweep({"k": [2, 3]}, "--set", "sweep.k=[4]").status == 0
    assert [row["k"] for row in table(tmp_path / "out")] == ["4"]


def test_failed_run_keeps_the_others(sweep, tmp_path):
    done = sweep({"k": [2, 99, 3]})
    assert done.status == 2 and "1 of 3 runs failed" in done.err and "failed" in done.out
    rows = table(tmp_path / "out")
    assert [bool(row["error"]) for row in rows] == [False, True, False]
    assert len(summary(tmp_path / "out/k-3")["sizes"]) == 3


def test_exit_status_is_that_of_the_failure(sweep):
    assert sweep({"compute.memory_limit": ["1MB", "4GB"]}).status == 3


def test_small_k_survives_a_shared_solve_that_does_not_fit(configs, tmp_path):
    def run(config):
        if config.solver.vectors != "auto":
            raise ResourceError("too many vectors")
        return run_config(config)

    config = load_config(configs / "quickstart.yaml", ["sweep.k=[2, 3]"])
    runs = run_sweep(Sweep(config.output, plan_trials(config), print), run)
    assert [run["summary"]["k"] for run in runs] == [2, 3]


def test_awkward_values_get_distinct_folders_and_stay_text(sweep, configs, tmp_path):
    for folder in ("a", "b"):
        (configs / folder).mkdir()
        shutil.copy(configs / "graphs/karate.csv", configs / folder / "<b> $(x).csv")
    paths = ["a/<b> $(x).csv", "b/<b> $(x).csv"]
    sweep({"input.path": paths, "input.weight": ["weight", "=1+1", "../../up"]})
    rows = table(tmp_path / "out")
    assert len({row["run"] for row in rows}) == 6
    assert all(set(row["run"]).isdisjoint("/<>$ ") for row in rows)
    assert [row["input.weight"] for row in rows[:3]] == ["weight", "'=1+1", "../../up"]
    assert "<b> $(x)" not in (tmp_path / "out/comparison.html").read_text()


def test_output_may_be_a_url(sweep, tmp_path):
    url = f"memory://{tmp_path.name}"
    assert sweep({"k": [2, 3]}, "--set", f"output={url}").status == 0
    for name in ("comparison.csv", "comparison.html", "k-3/labels.csv"):
        assert fsspec.filesystem("memory").exists(f"{url}/{name}")
