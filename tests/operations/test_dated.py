import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fsspec
import pytest

from eigencut.commands.cluster import run_config
from eigencut.commands.dated import run_dated
from eigencut.config.load import load_config
from eigencut.errors import InputError


@pytest.fixture
def run(configs):
    def dated(*overrides, job=run_config):
        return run_dated(load_config(configs / "signed.yaml", overrides), job)

    return dated


def latest(output):
    with fsspec.open(f"{output}/latest.json") as file:
        pointer = json.load(file)
    assert pointer["format_version"] == 1
    return f"{output}/{pointer['folder']}"


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_only_a_complete_run_moves_the_pointer(run, tmp_path, scheme):
    output = f"{scheme}{tmp_path}/out"
    first, second = run(f"output={output}"), run(f"output={output}")
    assert first["config"]["output"] != second["config"]["output"] == latest(output)
    assert second["alignment"] == {"to": first["config"]["output"], "moved": 0, "compared": 18}
    assert [name for name, stage in second["stages"].items() if not stage["cached"]] == ["export"]
    with pytest.raises(InputError):
        run(f"output={output}", "k=99")
    assert latest(output) == second["config"]["output"]


def test_cluster_keeps_its_number_when_it_becomes_the_largest(run, configs):
    def labels(summary):
        lines = Path(summary["config"]["output"], "labels.csv").read_text().split()
        return dict(line.split(",") for line in lines[1:])

    before = labels(run())
    with open(configs / "graphs/factions.csv", "a") as file:
        file.writelines(f"new,{node},1\n" for node in before if before[node] == "2")
    assert labels(run()) == before | {"new": "2"}


def test_removed_or_unrelated_latest_result_does_not_stop_later_runs(run, configs):
    shutil.rmtree(run()["config"]["output"])
    assert run()["alignment"] is None
    other = run(f"input.path={configs}/graphs/karate.csv")
    assert other["alignment"] is None and "numbered afresh" in other["warnings"][-1]


def test_runs_at_once_take_turns(run):
    with ThreadPoolExecutor(2) as pool:
        summaries = [future.result() for future in [pool.submit(run), pool.submit(run)]]
    first, second = sorted(summaries, key=lambda summary: summary["config"]["output"])
    assert second["alignment"]["to"] == first["config"]["output"]


def test_pointer_of_an_unknown_version_is_refused(run, tmp_path):
    (tmp_path / "latest.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="format version 2"):
        run(f"output={tmp_path}")
