"""What the first release left on a user's disk is read whole, and reused where it still holds."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

from eigencut.commands.cluster import run_config
from eigencut.commands.dated import run_dated
from eigencut.config.load import load_config
from eigencut.store.entry import open_entry

ROOT = Path(__file__).parents[2]
# The example config, the store that its run filled, and its graph.
JOBS = [("quickstart", "integers", "karate"), ("signed", "signed", "factions")]
each_job = pytest.mark.parametrize(("job", "store", "graph"), JOBS, ids=[job[1] for job in JOBS])


def read_json(path):
    return json.loads(Path(path).read_text("utf-8"))


def read_labels(folder):
    with open(f"{folder}/labels.csv", newline="") as file:
        return {row["node"]: row["cluster"] for row in csv.DictReader(file)}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def succeed(finished):
    assert finished.status == 0, finished.err
    return finished.out


@each_job
def test_every_entry_is_listed_and_verifies(eigencut, job, store, graph):
    import zarr

    listed = json.loads(succeed(eigencut("cache", "list", "--store", f"stores/{store}", "--json")))
    stages = {entry["stage"] for entry in listed["entries"] if entry["complete"]}
    assert stages == set(read_json(f"results/{job}/summary.json")["stages"]) - {"export"}
    for url in (entry["url"] for entry in listed["entries"]):
        entry = open_entry(url)
        assert entry.is_sound()
        for name in entry.record.arrays:
            np.testing.assert_array_equal(entry.read(name), zarr.open_array(f"{url}/{name}")[:])


@each_job
def test_a_run_reuses_the_graph_and_replaces_the_result(eigencut, job, store, graph):
    before, stored = read_json(f"results/{job}/summary.json"), contents(f"stores/{store}")
    nodes = list(read_labels(f"results/{job}"))
    Path(f"results/{job}/notes.txt").write_text("mine")
    succeed(eigencut("run", f"configs/{job}.yaml", "--set", f"store=stores/{store}"))
    after = read_json(f"results/{job}/summary.json")
    assert after["stages"]["ingest"]["cached"] and after["stages"]["analyse"]["cached"]
    for field in ("nodes", "edges", "signed", "components", "k", "objective"):
        assert after[field] == before[field]
    for part in ("reading", "counts"):
        assert after["input"][part].items() >= before["input"][part].items()
    assert after["eigenvalues"] == pytest.approx(before["eigenvalues"], abs=1e-8)
    assert after["lower_bound"] == pytest.approx(before["lower_bound"])
    assert list(read_labels(f"results/{job}")) == nodes
    assert Path(f"results/{job}/notes.txt").read_text() == "mine"
    assert all(path.read_bytes() == stored[path] for path in stored if path.name != "last-use")


@each_job
@pytest.mark.parametrize("labels", ["labels.csv", "labels.parquet"])
def test_a_stored_graph_and_its_labels_score_the_published_cut(eigencut, job, store, graph, labels):
    (stored,) = Path(f"stores/{store}/entries/ingest").glob("*/*")
    Path(f"configs/graphs/{graph}.csv").unlink()
    printed = succeed(eigencut("score", stored, "--labels", f"results/{job}/{labels}", "--json"))
    scores, summary = json.loads(printed), read_json(f"results/{job}/summary.json")
    assert scores[summary["objective"]] == pytest.approx(summary["value"])
    assert [cluster["size"] for cluster in scores["clusters"]] == summary["sizes"]
    assert scores["edges"] == summary["edges"]


@each_job
def test_a_result_serves_align_to(eigencut, job, store, graph):
    settings = "--set", f"align_to=results/{job}", "--set", "output=next"
    succeed(eigencut("run", f"configs/{job}.yaml", *settings))
    old, new = read_labels(f"results/{job}"), read_labels("next")
    alignment = read_json("next/summary.json")["alignment"]
    assert alignment["compared"] == len(old)
    assert alignment["moved"] == sum(old[node] != new[node] for node in old) < len(old) / 4


def test_dated_results_are_continued(project):
    root = project / "results/dated"
    latest = root / read_json(root / "latest.json")["folder"]
    before = contents(root)
    del before[root / "latest.json"]
    settings = [f"store={project}/stores/signed", f"output={root}"]
    summary = run_dated(load_config(project / "configs/signed.yaml", settings), run_config)
    newest = root / read_json(root / "latest.json")["folder"]
    assert str(newest) == summary["config"]["output"] != str(latest)
    assert summary["alignment"].items() >= {"to": str(latest), "compared": 18, "moved": 0}.items()
    assert read_labels(newest) == read_labels(latest)
    assert contents(root).items() >= before.items()


@each_job
def test_a_store_can_be_pruned_to_nothing(eigencut, job, store, graph):
    succeed(eigencut("cache", "prune", "--store", f"stores/{store}", "--max-size", "0"))
    assert not contents(f"stores/{store}/entries")


def test_the_manual_names_the_commit_that_wrote_the_fixtures():
    script = Path(__file__).with_name("write_fixtures.py").read_text()
    commit = re.search(r"worktree add \S+ (\w+)", script)[1]
    assert commit in (ROOT / "docs/formats.md").read_text("utf-8")
