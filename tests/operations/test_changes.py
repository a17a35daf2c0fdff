"""What a run says has changed since an earlier result."""

import csv
import json
from itertools import combinations
from pathlib import Path

import pytest

from eigencut.config.model import Settings
from eigencut.workflow.choosing import has_another_aim

GROUPS = [
    [f"{letter}{n}" for n in range(size)] for letter, size in zip("abc", (7, 6, 5), strict=True)
]


def write(name, header, rows):
    with open(name, "w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return name


def graph(groups):
    ties = combinations([group[0] for group in groups], 2)
    edges = [*ties, *(edge for group in groups for edge in combinations(group, 2))]
    return write("edges.csv", ["source", "target"], edges)


def rows(name):
    return list(csv.reader(Path(name).read_text().splitlines()))[1:]


@pytest.mark.parametrize("key", ["align_to", "start_from"])
@pytest.mark.parametrize("numbers", [(1, 2, 3), (10, 2**40, 0)])
def test_moves_are_counted_between_matched_clusters(cluster, key, numbers):
    earlier = {node: numbers[i] for i, group in enumerate(GROUPS) for node in group}
    for strays in {}, {"a3": numbers[1], "c2": 99}:
        write("earlier.csv", ["node", "cluster"], (earlier | strays).items())
        summary = cluster(graph(GROUPS), 3, **{key: "earlier.csv"})
        assert summary["alignment"]["moved"] == len(strays) and not summary["warnings"]
        assert summary["changes"]["moved"] == len(strays) / 18
        listed = [row[:3] for row in rows("out/changes.csv")]
        assert listed == [[node, "moved", str(number)] for node, number in strays.items()]


@pytest.mark.parametrize(
    ("now", "is_another"),
    [
        ({"regularize": 0}, False),
        ({"lowest_cut": True}, False),
        ({}, True),
        ({"lowest_cut": True, "objective": "rcut"}, True),
    ],
)
def test_the_two_names_of_the_lowest_cut_are_one_aim(now, is_another):
    for before in {"regularize": 0.0}, {"regularize": "auto", "lowest_cut": True}:
        earlier = {"config": {"objective": "ncut", **before}}
        assert has_another_aim(Settings(k=2, **now), earlier) == is_another


def test_a_formula_among_the_nodes_that_went_is_warned_of(cluster):
    cluster(graph([*GROUPS[:2], [*GROUPS[2], "=A1"]]), 3)
    (warning,) = cluster(graph(GROUPS), 3, align_to="out")["warnings"]
    assert "'=A1'" in warning and "changes.csv" in warning


def test_escaped_ids_stay_apart_and_are_read_back(cluster, eigencut):
    odd = ["=A1", "'=A1", "''=A1"]
    groups = [[*group, node] for group, node in zip(GROUPS, odd, strict=True)]
    summary = cluster(graph(groups), 3, escape_formulas=True)
    labels = dict(rows("out/labels.csv"))
    assert [labels[f"'{node}"] for node in odd] == ["0", "1", "2"]
    scores = json.loads(eigencut("score", "edges.csv", "--labels=out/labels.csv", "--json").out)
    assert scores["ncut"] == pytest.approx(summary["value"]) and not scores["warnings"]
