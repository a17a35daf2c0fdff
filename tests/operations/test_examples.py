import csv
import json
import runpy

import jsonschema
import networkx as nx
import pytest
import yaml

from tests.operations.processes import ROOT

EXAMPLES = sorted(path.stem for path in (ROOT / "configs").glob("*.yaml"))
# The one has only cases, and the other runs in test_nightly.py.
JOBS = [name for name in EXAMPLES if name not in ("methods", "nightly")]
SCHEMA = ROOT / "configs/schema.json"


def read_graph(path):
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    return nx.parse_edgelist(lines[1:], delimiter=",", data=[("weight", float)])


def clusters(folder):
    found = {}
    for row in csv.DictReader((folder / "labels.csv").read_text().splitlines()):
        found.setdefault(row["cluster"], set()).add(row["node"])
    return list(found.values())


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "cluster")) for n in JOBS]
)
def test_example_runs_as_shipped(eigencut, configs, tmp_path, name):
    done = eigencut("run", f"configs/{name}.yaml")
    assert done.status == 0, done.err
    settings = yaml.safe_load((configs / f"{name}.yaml").read_text())
    graph, results = read_graph(configs / settings["input"]["path"]), tmp_path / "results" / name
    summary, parts = json.loads((results / "summary.json").read_text()), clusters(results)
    assert len(parts) == settings["k"] and not summary["warnings"]
    assert (tmp_path / ".eigencut").is_dir()
    if name == "signed":
        assert sorted("".join({node[0] for node in part}) for part in parts) == ["a", "b", "c"]
        return
    if name == "ratio-cut":
        terms = [nx.cut_size(graph, part) / len(part) for part in parts]
    else:
        terms = [
            nx.cut_size(graph, p, None, "weight") / nx.volume(graph, p, "weight") for p in parts
        ]
    assert summary["value"] == pytest.approx(sum(terms))


@pytest.mark.parametrize(
    ("file", "original"),
    [("karate.csv", nx.karate_club_graph), ("les-miserables.csv", nx.les_miserables_graph)],
)
def test_example_graphs_are_those_of_networkx(file, original):
    expected = nx.relabel_nodes(original(), str).edges(data=True)
    assert nx.utils.edges_equal(
        read_graph(ROOT / "configs/graphs" / file).edges(data=True), expected
    )


def test_schema_is_current():
    fresh = runpy.run_path(str(ROOT / "configs/make_schema.py"))["schema_text"]()
    assert json.loads(SCHEMA.read_text()) == json.loads(fresh), "run python configs/make_schema.py"


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_names_and_meets_the_schema(name):
    text = (ROOT / f"configs/{name}.yaml").read_text()
    assert text.startswith("# yaml-language-server: $schema=schema.json\n")
    jsonschema.validate(yaml.safe_load(text), json.loads(SCHEMA.read_text()))


@pytest.mark.parametrize(
    "fault",
    [
        {"k": 1},
        {"objectiv": "ncut"},
        {"sweep": {"kk": [2]}},
        {"cases": {"a": {"kk": 2}}},
        {"input": {}},
    ],
)
def test_schema_refuses_faults(fault):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            {"input": {"path": "a"}, "k": 2} | fault, json.loads(SCHEMA.read_text())
        )
