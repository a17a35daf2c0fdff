import json

import pytest

from eigencut.config.load import load_config
from eigencut.job.runner import open_job
from eigencut.stages.graph import read_graph


@pytest.fixture
def stages(eigencut, configs):
    """Fills the default store, and gives a way to see what is left in it."""
    assert eigencut("run", "configs/signed.yaml").status == 0
    return lambda: [
        e["stage"] for e in json.loads(eigencut("cache", "list", "--json").out)["entries"]
    ]


def test_list_gives_the_sizes_on_disk(eigencut, stages, tmp_path):
    files = [path for path in (tmp_path / ".eigencut/entries").rglob("*") if path.is_file()]
    for where in ([], ["configs/signed.yaml"], ["--store", tmp_path / ".eigencut"]):
        listed = json.loads(eigencut("cache", "list", *where, "--json").out)
        assert listed["bytes"] == sum(path.stat().st_size for path in files)
    assert "eigensolve" in eigencut("cache", "list").out


@pytest.mark.parametrize("limit", [("--older-than", "0s"), ("--max-size", "0")])
def test_prune_removes_only_past_the_limit(eigencut, stages, limit):
    before = stages()
    assert "Removed 0" in eigencut("cache", "prune", "--older-than", "1h", "--max-size", "1GB").out
    assert f"Would remove {len(before)}" in eigencut("cache", "prune", *limit, "--dry-run").out
    assert stages() == before
    eigencut("cache", "prune", *limit)
    assert stages() == []


def test_prune_spares_what_a_run_is_using(eigencut, stages, configs):
    with open_job(config := load_config(configs / "signed.yaml")) as job:
        read_graph(job, config)
        eigencut("cache", "prune", "--max-size", "0")
        assert stages() == ["ingest"] and "in use" in eigencut("cache", "list").out


@pytest.mark.parametrize(
    "arguments",
    [
        ("--older-than", "30"),
        ("--older-than", "3months"),
        ("--max-size", "1,5GB"),
        ("--max-size=-1",),
        ("configs/signed.yaml", "--store", "x"),
    ],
)
def test_unclear_limits_are_refused(eigencut, arguments):
    done = eigencut("cache", "prune", *arguments)
    assert done.status == 2 and done.err.startswith("Error:")


def test_missing_store_is_empty_and_is_not_created(eigencut, tmp_path):
    assert "0 entries" in eigencut("cache", "list").out
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("where", [(), ("--store", "typo"), ("--store", "memory://typo/store")])
def test_pruning_a_store_that_does_not_exist_fails(eigencut, tmp_path, where):
    done = eigencut("cache", "prune", *where)
    assert done.status == 2 and "no store at" in done.err and not done.out
    assert not any(tmp_path.iterdir())


def test_an_empty_folder_is_an_empty_store(eigencut, tmp_path):
    assert "Removed 0 entries" in eigencut("cache", "prune", "--store", tmp_path).out
