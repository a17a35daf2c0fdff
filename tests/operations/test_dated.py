import errno
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from pathlib import Path

import fsspec
import pytest

from eigencut.commands.cluster import run_config
from eigencut.commands.dated import run_dated
from eigencut.config.load import load_config
from eigencut.errors import InputError
from eigencut.store.folders import LocalFolder, open_folder
from eigencut.store.housekeeping import list_entries
from tests.store.conftest import sftp  # noqa: F401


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


@pytest.mark.parametrize(
    ("setting", "start_from", "align_to"),
    [
        ("seed=0", "latest", None),
        ("history.steady=false", None, "latest"),
        ("start_from={first}", "first", None),
        ("align_to={first}", None, "first"),
    ],
)
def test_a_run_starts_from_the_latest_unless_told_otherwise(run, setting, start_from, align_to):
    folders = {name: run()["config"]["output"] for name in ("first", "latest")}
    config = run(setting.format(**folders))["config"]
    assert (config["start_from"], config["align_to"]) == (
        *map(folders.get, (start_from, align_to)),
    )


@pytest.fixture
def nightly(eigencut, tmp_path):
    """Runs on a ring of three cliques, of which `strays` nodes have gone over to the next."""
    (tmp_path / "job.yaml").write_text("input: {path: edges.csv}\nk: 3\noutput: out\n")

    def night(*arguments, size=20, strays=0, prefix="n"):
        groups = [[node for node in range(3 * size) if node % 3 == group] for group in range(3)]
        groups[1] += [groups[0].pop() for _ in range(strays)]
        edges = [(0, 1), (1, 2), (2, 0), *(e for group in groups for e in combinations(group, 2))]
        rows = "".join(f"{prefix}{a},{prefix}{b}\n" for a, b in edges)
        (tmp_path / "edges.csv").write_text(f"source,target\n{rows}")
        return eigencut("run", "job.yaml", "--dated", *arguments)

    return night


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "change", "told"),
    [
        ("max_node_change=0.2", {"size": 10}, "nodes changed by -50.0%"),
        ("max_node_change=0.2", {"size": 30}, "nodes changed by +50.0%"),
        ("max_edge_change=0.2", {"size": 10}, "edges changed by -75.9%"),
        ("max_moved=0.05", {"strays": 6}, "10.0% of the nodes moved"),
        ("max_moved=0.05", {"prefix": "other"}, "the latest result is of no use"),
    ],
)
def test_a_change_past_a_limit_is_held_back_until_accepted(nightly, limit, change, told):
    limit = f"--set=history.{limit}"
    assert nightly(limit).status == nightly(limit, size=21).status == nightly(limit).status == 0
    good = latest("out")
    for _ in range(2):  # A bad night does not become the measure of the next.
        failed = nightly(limit, **change)
        assert failed.status == 2 and told in failed.err and latest("out") == good
    held = Path(re.search(r"The result in (\S+) has not", failed.err)[1])
    assert (held / "labels.csv").exists() and told in (held / "held-back.json").read_text()
    remedy = failed.err.partition("CONFIG --dated")[2].split()
    assert nightly(limit, *remedy, **change).status == 0 and latest("out") != good
    assert nightly(limit, **change).status == 0


def forget_records(root="out"):
    """Leaves the results as 1.1 wrote them."""
    for path in Path(root).glob("*/.eigencut-dated.json"):
        path.unlink()


POINTER = Path("out/latest.json")
LOSSES = {
    "renamed": lambda folder: folder.rename("out/protected"),
    "renamed, no pointer": lambda folder: (folder.rename("out/protected"), POINTER.unlink()),
    "the same under 1.1": lambda folder: (LOSSES["renamed, no pointer"](folder), forget_records()),
    "no pointer": lambda folder: POINTER.unlink(),
    "damaged pointer": lambda folder: POINTER.write_text('{"format_ver'),
    "no summary": lambda folder: (folder / "summary.json").unlink(),
    "damaged summary": lambda folder: (folder / "summary.json").write_text(""),
    "no labels": lambda folder: (folder / "labels.parquet").unlink(),
}


@pytest.mark.slow
@pytest.mark.parametrize("loss", LOSSES)
def test_a_limit_that_cannot_be_checked_holds_the_result_back(nightly, loss):
    limits = "--set=history={max_edge_change: 0.2, keep: 1}"
    assert nightly(limits).status == 0
    LOSSES[loss](Path(latest("out")))
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    del before[Path("out/history.html")]  # It shows what is there now.
    for _ in range(2):
        failed = nightly(limits, size=10)
        assert failed.status == 2 and "has not become the latest" in failed.err
    assert all(path.read_bytes() == before[path] for path in before)
    assert nightly(limits, *failed.err.partition("CONFIG --dated")[2].split()).status == 0
    assert nightly(limits).status == 0


def test_beside_a_bare_labels_file_the_edges_are_those_of_the_latest(nightly, eigencut):
    assert nightly("--set=output=other").status == 0
    assert eigencut("run", "job.yaml").status == 0  # An undated result makes no earlier run.
    settings = "--set=history.max_edge_change=0.2", f"--set=align_to={latest('other')}/labels.csv"
    assert nightly(*settings).status == nightly(*settings).status == 0
    assert "edges changed by -75.9%" in nightly(*settings, size=10).err


@pytest.fixture
def full_at(monkeypatch):
    """Fills the disk for the files whose name and content fit a pattern."""

    def write(folder, path, blocks, original=LocalFolder.write):
        blocks = list(blocks)
        if re.search(patterns[-1], f"{path} {b''.join(blocks)}"):
            raise OSError(errno.ENOSPC, "No space left on device")
        original(folder, path, blocks)

    patterns = ["^$"]
    monkeypatch.setattr(LocalFolder, "write", write)
    return patterns.append


@pytest.mark.parametrize(
    ("file", "change", "is_old"),
    [
        ("^held-back", {"size": 10}, False),
        ("^held-back", {"size": 10}, True),
        ("^held-back", {"prefix": "other"}, True),
        ("^latest", {}, False),
    ],
)
def test_a_result_without_a_verdict_does_not_count_as_accepted(
    nightly, full_at, file, change, is_old
):
    limits = "--set=history={max_edge_change: 0.2, keep: 2}"
    assert nightly(limits).status == nightly(limits).status == 0
    good = latest("out")
    full_at(file)
    assert nightly(limits, **change).status == 3
    full_at("^$")
    if is_old:
        forget_records()
    assert nightly(limits).status == 0
    assert min(folders("out")) == Path(good).name and Path(good, "labels.csv").exists()


def test_a_result_that_became_the_latest_counts_though_its_record_failed(nightly, full_at):
    assert nightly().status == 0
    full_at('"accepted": true')
    assert nightly().status == 0
    second = latest("out")
    full_at("^$")
    assert nightly("--set=history.keep=2").status == 0
    assert folders("out") == {Path(second).name, Path(latest("out")).name}


def test_failed_and_killed_runs_leave_nothing(nightly, full_at):
    assert nightly().status == 0
    whole = set(Path("out").iterdir())
    full_at("new/report")
    assert (nightly().status, nightly("--set=k=99").status) == (3, 2)
    assert set(Path("out").iterdir()) == whole
    full_at("^$")
    left = {
        f"latest.json.{'a' * 32}.partial": "",
        ".2020-01-01T000000Z.eigencut-exchange/labels.csv": "",
        "2020-01-02T000000Z/.eigencut-staging/new/labels.csv": "",
        "2020-01-03T000000Z/.eigencut-dated.json": '{"accepted": false}',
        "2020-01-03T000000Z/.eigencut-staging/plan.json": '{"names": ["labels.csv"]}',
        "2020-01-03T000000Z/labels.csv": "",
        f"2020-01-03T000000Z/report.html.{'a' * 32}.partial": "",
        "2020-01-04T000000Z/labels.csv": "mine",
    }
    for name, text in left.items():
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_text(text)
    Path("out/2020-01-05T000000Z").mkdir()
    assert nightly().status == 0
    assert set(Path("out").iterdir()) - whole == {
        Path(latest("out")),
        Path("out/2020-01-04T000000Z"),
    }


@pytest.mark.slow
def test_over_sftp_links_are_left_alone_and_damage_stops_no_run(nightly, sftp):  # noqa: F811
    def night(*settings):
        done = nightly(f"--set=output={sftp.url}/out", *settings)
        assert done.status == 0, done.err
        return Path(latest(sftp.root / "out")), done.err

    linked, holding = night()[0], night()[0]
    for number, path in enumerate([linked, holding / "embedding.zarr"]):
        path.symlink_to(path.rename(sftp.root / f"archive{number}"))
    archived = set(sftp.root.glob("archive*/**/*"))
    (holding / "labels.parquet").write_text("damaged")
    newest, told = night("--set=history.keep=1")
    assert "numbered afresh" in told and set(sftp.root.glob("archive*/**/*")) == archived
    assert set(sftp.root.glob("out/2*")) == {linked, newest}


def folders(output):
    return {name for name in open_folder(output).names() if name.startswith("2")}


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_keep_counts_accepted_results_and_is_off_by_default(run, configs, tmp_path, scheme):
    output = f"{scheme}{tmp_path}/out"

    def name(*settings):
        return run(f"output={output}", *settings)["config"]["output"].rpartition("/")[2]

    made = [name() for _ in range(3)]
    other = f"input.path={configs}/graphs/karate.csv"
    with pytest.raises(InputError, match="has not become the latest"):
        name(other, "history={keep: 1, max_moved: 0.1}")
    (held,) = folders(output) - set(made)
    assert folders(output) == {*made, held}
    assert {name("history.keep=2"), held, made[2]} == folders(output)
    assert {name("history.keep=1")} == folders(output)


def test_keep_leaves_what_is_the_users(run, tmp_path):
    root = tmp_path / "out"
    noted, pinned, moved = (Path(run("output=" + str(root))["config"]["output"]) for _ in range(3))
    (noted / "notes.txt").write_text("mine")
    shutil.copytree(pinned, root / "2020 best")
    moved.symlink_to(moved.rename(tmp_path / "archive"))
    (root / "2020-01-01T000000Z").mkdir()
    (root / "2020-01-01T000000Z/summary.json").write_text("mine")
    (killed := root / "2021-01-01T000000Z/.eigencut-staging").mkdir(parents=True)
    # As if the clock had been wrong.
    future = shutil.copytree(pinned, root / "2999-01-01T000000Z")
    summary = run(f"output={root}", "history.keep=1", f"align_to={pinned}/labels.csv")
    assert [path.name for path in noted.iterdir()] == ["notes.txt"]
    assert not future.exists() and not killed.parent.exists()
    for folder in pinned, moved, root / "2020 best", root / "2020-01-01T000000Z", latest(root):
        assert Path(folder, "summary.json").exists()
    assert latest(root) == summary["config"]["output"]


def test_the_cache_is_trimmed_only_when_asked(run, configs):
    def entries():
        return {entry.key for entry in list_entries(load_config(configs / "signed.yaml").store)}

    run("k=2", "history.steady=false")
    early = entries()
    run("history={steady: false, cache_max_age: 1d, cache_max_size: 1GB}")
    assert early < entries()
    for setting in "cache_max_size=0", "cache_max_age=0.000001s":
        run(f"history.{setting}")
        assert not entries()
