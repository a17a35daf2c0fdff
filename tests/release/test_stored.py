"""What a release left on a user's disk is read whole, and its stored graphs are reused."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest

import eigencut as package
from tests.release import surface

ROOT = Path(__file__).parents[2]
RELEASES = "v1", "v1.1", "v1.2"
# The config, and the store that its run filled.
JOBS = [(release, "quickstart", "integers") for release in RELEASES]
JOBS += [(release, "signed", "signed") for release in RELEASES]
JOBS += [(r, job, job) for r in RELEASES[1:] for job in ("communities", "multilevel", "points")]
JOBS += [("v1.2", job, job) for job in ("levels", "nodes")]
each_job = pytest.mark.parametrize(("release", "job", "store"), JOBS)
pytestmark = pytest.mark.usefixtures("project")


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
def test_every_entry_is_listed(eigencut, job, store):
    listed = json.loads(succeed(eigencut("cache", "list", "--store", f"stores/{store}", "--json")))
    stages = {entry["stage"] for entry in listed["entries"] if entry["complete"]}
    assert stages >= set(read_json(f"results/{job}/summary.json")["stages"]) - {"export"}
    assert len(listed["entries"]) == len(list(Path(f"stores/{store}").glob("entries/*/*/*")))


@each_job
def test_a_run_reuses_the_graph_and_replaces_the_result(eigencut, job, store):
    before, stored = read_json(f"results/{job}/summary.json"), contents(f"stores/{store}")
    nodes = list(read_labels(f"results/{job}"))
    Path(f"results/{job}/notes.txt").write_text("mine")
    succeed(eigencut("run", f"configs/{job}.yaml", "--set", f"store=stores/{store}"))
    after = read_json(f"results/{job}/summary.json")
    for field in ("nodes", "signed", "k", "objective"):
        assert after[field] == before[field]
    if "ingest" in before["stages"]:  # A graph of neighbours is computed, and may improve.
        assert after["stages"]["ingest"]["cached"]
        for part in ("reading", "counts"):
            assert after["input"][part].items() >= before["input"][part].items()
        for field in ("edges", "components", "eigenvalues", "lower_bound"):
            assert before[field] is None or after[field] == pytest.approx(before[field], abs=1e-8)
    assert list(read_labels(f"results/{job}")) == nodes
    assert Path(f"results/{job}/notes.txt").read_text() == "mine"
    assert all(path.read_bytes() == stored[path] for path in stored if path.name != "last-use")


@each_job
@pytest.mark.parametrize("labels", ["labels.csv", "labels.parquet"])
def test_a_stored_graph_and_its_labels_score_the_published_cut(eigencut, job, store, labels):
    entries = Path(f"stores/{store}/entries")
    (stored,) = *entries.glob("ingest/*/*"), *entries.glob("neighbours/*/*")
    shutil.rmtree("configs")
    printed = succeed(eigencut("score", stored, "--labels", f"results/{job}/{labels}", "--json"))
    scores, summary = json.loads(printed), read_json(f"results/{job}/summary.json")
    assert scores[summary["objective"]] == pytest.approx(summary["value"])
    sizes = [cluster["size"] for cluster in scores["clusters"]]
    assert sizes == sorted(summary["sizes"], reverse=True)
    assert scores["edges"] == summary["edges"]


@each_job
def test_a_result_can_be_continued_from(eigencut, job, store):
    settings = "--start-from", f"results/{job}", "--set=start_margin=1", "--set=output=next"
    succeed(eigencut("run", f"configs/{job}.yaml", *settings))
    old, new = read_labels(f"results/{job}"), read_labels("next")
    alignment = read_json("next/summary.json")["alignment"]
    assert alignment["compared"] == len(old)
    assert alignment["moved"] == sum(old[node] != new[node] for node in old) < len(old) / 4


@each_job
def test_a_result_loads_whole(eigencut, release, job, store):
    loaded, summary = package.load(f"results/{job}"), read_json(f"results/{job}/summary.json")
    assert loaded.summary.items() >= summary.items()
    labels = dict(loaded.nodes[["node", "cluster"]].astype(str).to_numpy())
    assert labels == read_labels(f"results/{job}")
    assert loaded.clusters["size"].tolist() == summary["sizes"]
    released = read_json("interface.json").get("results", {}).get(job, {})
    for table, columns in released.items():
        assert surface.result(f"results/{job}")[table].items() >= columns.items()


@pytest.mark.parametrize("release", RELEASES[2:])
def test_a_result_is_exported_with_its_attributes(eigencut):
    succeed(eigencut("export", "results/nodes", "-o", "a.graphml", "--set=store=stores/nodes"))
    assert set(surface.exported("a.graphml")) >= set(read_json("interface.json")["exported"])


def latest():
    return Path("results/dated", read_json("results/dated/latest.json")["folder"])


def night(eigencut, *settings):
    settings = "store=stores/signed", "output=results/dated", *settings
    return eigencut("run", "configs/signed.yaml", "--dated", *(f"--set={s}" for s in settings))


@pytest.mark.parametrize("release", RELEASES)
def test_dated_results_are_continued(eigencut):
    earlier, before = latest(), contents("results/dated")
    del before[Path("results/dated/latest.json")]
    succeed(night(eigencut, "history={max_node_change: 0, max_edge_change: 0, max_moved: 0}"))
    expected = {"to": str(earlier.absolute()), "compared": 18, "moved": 0}
    assert read_json(latest() / "summary.json")["alignment"].items() >= expected.items()
    assert latest() != earlier and read_labels(latest()) == read_labels(earlier)
    assert contents("results/dated").items() >= before.items()


@pytest.mark.parametrize("release", RELEASES)
def test_dated_results_that_were_accepted_count_towards_keep(eigencut):
    folders = sorted(Path("results/dated").glob("2*"))
    first, second = (folder for folder in folders if not (folder / "held-back.json").exists())
    succeed(night(eigencut, "history.keep=3"))
    assert all((folder / "summary.json").exists() for folder in folders)
    succeed(night(eigencut, "history.keep=3"))
    assert [folder for folder in folders if folder.exists()] == folders[folders.index(second) :]
    assert not first.exists()


@pytest.mark.parametrize("release", RELEASES[1:])
def test_a_result_is_held_back_as_before(eigencut):
    earlier, released = latest(), max(Path("results/dated").glob("*/held-back.json"))
    finished = night(eigencut, "input.path=truncated.csv", "history.max_edge_change=0.2")
    assert finished.status == 2 and latest() == earlier
    today = read_json(Path(re.search(r"\S+/dated/\S+", finished.err)[0], "held-back.json"))
    assert today["format_version"] == 1
    assert today["limits"].keys() == read_json(released)["limits"].keys()


@each_job
def test_a_store_can_be_pruned_to_nothing(eigencut, job, store):
    succeed(eigencut("cache", "prune", "--store", f"stores/{store}", "--max-size", "0"))
    assert not contents(f"stores/{store}/entries")


@pytest.mark.parametrize("release", ["v1"])
def test_the_manual_names_the_commits_that_wrote_the_fixtures():
    script = Path(__file__).with_name("write_fixtures.py").read_text()
    commits = re.findall(r"worktree add \S+ (\w+)", script)
    assert len(commits) == len(RELEASES)
    assert all(commit in (ROOT / "docs/storage.md").read_text("utf-8") for commit in commits)
