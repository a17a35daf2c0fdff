"""What a folder of dated results says about its clusters' past."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import eigencut
from eigencut.commands import history
from eigencut.partition.numbering import Overlap
from eigencut.results.earlier import lineage
from eigencut.store.folders import open_folder

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
A, B, C, D = (range(start, start + 24) for start in (0, 24, 48, 72))
HOSTILE = "<script>&"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def night(day, *groups, **settings):
    """Cliques, and the result of their day."""
    rows = [f"{HOSTILE}{a},{HOSTILE}{b}\n" for own in groups for a in own for b in own if a < b]
    Path("edges.csv").write_text("source,target\n" + "".join(rows))
    config = {"input": {"path": "edges.csv"}, "output": "out", **settings}
    return eigencut.run(config, date=f"2026-03-{day:02}")


def page():
    return Path("out/history.html").read_text()


def linked():
    names = sorted(set(re.findall(r'href="([^"]*)/report.html"', page())))
    assert all(Path("out", name, "report.html").exists() for name in names)
    return [name[-2:] for name in names]


def bands():
    return sorted(map(int, re.findall(r"<title>(\d+) nodes? from", page())))


def test_events_are_those_that_were_planted_and_tiny_clusters_have_none():
    flows = [
        (0, 0, 60), (0, 7, 40),  # a split
        (1, 1, 500), (2, 1, 20), (30, 1, 4),  # a small and a tiny cluster join a large one
        (3, -1, 45), (3, 4, 5),  # a death
        (4, 4, 90), (4, 8, 10), (1, 8, 10), (-1, 8, 10),  # a birth, partly from old nodes
        (5, 5, 95), (5, 4, 3), (5, 31, 2),  # no event
        *((-1, 100 + pair, 2) for pair in range(50)), (32, -1, 3), (-1, -1, 70),
    ]  # fmt: skip
    assert [tuple(row.values()) for row in lineage(Overlap(*np.transpose(flows))).to_pylist()] == [
        ("born", -1, 8, 30),
        ("died", 3, -1, 50),
        ("split", 0, 0, 60),
        ("split", 0, 7, 40),
        ("merged", 1, 1, 500),
        ("merged", 2, 1, 20),
    ]


def test_every_night_has_its_lineage_and_the_page_shows_it():
    first = night(1, A, B, C, D)
    assert Path("out/2026-03-01/lineage.csv").read_text() == "event,earlier,cluster,nodes\n"
    second = night(2, A[:12], A[12:], [*B, *C], range(100, 120))
    counts = second.lineage.groupby("event").nodes.sum().to_dict()
    assert counts == {"born": 20, "died": 24, "split": 24, "merged": 48}
    assert first.lineage.dtypes.equals(second.lineage.dtypes)
    assert eigencut.load("out").lineage.equals(second.lineage)
    assert (linked(), bands()) == (["01", "02"], [12, 12, 24, 24])
    assert all(word in page() for word in ("was born", "died", "split into", "merged into"))
    assert "&lt;script&gt;&amp;" in page() and "<script" not in page()


def test_the_page_follows_backfill_a_redone_day_and_retention():
    night(1, A, B)
    night(3, A, B)
    night(2, A[:20], B)
    assert (linked(), bands()) == (["01", "02", "03"], [20, 20, 24, 24])
    night(2, A, B[:15])
    assert bands() == [15, 15, 24, 24]
    shutil.rmtree("out/2026-03-02")
    night(4, A, B[:13], history={"keep": 3})
    assert (linked(), bands()) == (["01", "03", "04"], [13, 24, 24, 24])
    with pytest.raises(eigencut.EigencutError, match="has not become the latest"):
        night(5, A, history={"max_node_change": 0.1})
    night(6, A, B, history={"keep": 2})
    assert (linked(), bands()) == (["04", "06"], [13, 24])


def test_old_nights_are_only_listed_and_no_labels_are_read_again(monkeypatch):
    monkeypatch.setattr(history, "_NIGHTS", 2)
    monkeypatch.setattr(history, "read_parquet", None)
    for day in range(1, 5):
        night(day, A, B[: 12 + day])
    assert (linked(), bands()) == (["01", "02", "03", "04"], [15, 24])
    assert len(json.loads(Path("out", history.INDEX).read_text())["nights"]) == 2


@pytest.mark.parametrize("release", ["v1.1", "v1.2"])
def test_results_of_earlier_releases_are_drawn(release):
    shutil.copytree(Path(__file__).parents[1] / "release" / release / "results/dated", "out")
    latest = json.loads(Path("out/latest.json").read_text())["folder"]
    graph = Path(__file__).parents[2] / "configs/graphs/factions.csv"
    eigencut.run({"input": {"path": str(graph)}, "output": "out"}, date="2020-03-01")
    assert "01" in linked() and f'href="{latest}/report.html"' in page()
    assert not any(each.parent.name in page() for each in Path("out").glob("*/held-back.json"))
    assert sum(bands()) == 18 * (len(linked()) - 1)


def test_a_page_of_the_user_is_left_alone():
    Path("out").mkdir()
    Path("out/history.html").write_text("mine")
    assert "that no run wrote" in next(history.write_history(open_folder("out"), {}))
    assert page() == "mine"
