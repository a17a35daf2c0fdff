"""Programs that were written against a release keep working. Later releases may add to all this."""

import json
import re
import shlex
from pathlib import Path

import networkx as nx
import pytest
import yaml

import eigencut as package
from tests.release import surface

HERE = Path(__file__).parent
RELEASED = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(HERE.glob("v*/interface.json"))
}
each_release = pytest.mark.parametrize("release", RELEASED)
# These list what one run happened to find, and may be empty on another day.
MAY_BE_EMPTY = ("warnings[]", "disconnected[]", "choices[]")
# These are keyed by the roundings, routes and further stages that happened to be tried.
OPEN_ENDED = re.compile(
    r"^(rounding\.candidates\.|answers\.|stages\.(?=merge|communities|\w+_regularized))[^.]+"
)


def flattened(config, prefix=""):
    for name, value in config.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def schema_keys(release):
    """Each key of the release's JSON schema, with its description there."""
    schema = json.loads((HERE / release / "configs/schema.json").read_text())
    for name, key in schema["properties"].items():
        reference = re.search(r"#/\$defs/(\w+)", json.dumps(key))
        if reference and name not in ("sweep", "cases"):  # Those hold other keys.
            section = schema["$defs"][reference[1]]["properties"]
            yield from ((f"{name}.{inner}", part) for inner, part in section.items())
        else:
            yield name, key


def resolved(eigencut, path, *arguments):
    """The config of a run, by dotted key, with paths as they stand in the fixtures."""
    finished = eigencut("run", path, *arguments)
    assert finished.status == 0, finished.err
    summary = Path(finished.out.rpartition("Results: ")[2].strip(), "summary.json").read_text()
    return dict(flattened(json.loads(summary.replace(str(Path.cwd()), "/project"))["config"]))


@each_release
def test_every_command_takes_its_flags_and_asks_for_no_more(release):
    today = surface.commands()
    for command, parameters in RELEASED[release]["commands"].items():
        for name, accepted in parameters.items():
            found = today[command][name]
            assert found["values"] == accepted["values"] and found["repeats"] >= accepted["repeats"]
        for name, found in today[command].items():
            assert not found["required"] or parameters[name]["required"], (command, name)


@pytest.mark.parametrize(
    ("release", "call"),
    [(release, call) for release in RELEASED for call in RELEASED[release]["calls"]],
    ids=lambda value: value if isinstance(value, str) else value["line"],
)
def test_a_call_still_gives_every_field_and_file(eigencut, project, call):
    surface.write_halves()
    finished = eigencut(*shlex.split(call["line"]))
    assert finished.status == 0, finished.err
    answer = surface.answer(call["file"], finished.out)
    today = {OPEN_ENDED.sub(r"\1*", path): kind for path, kind in surface.fields(answer).items()}
    for path, kind in call["fields"].items():
        path = OPEN_ENDED.sub(r"\1*", path)
        if path in today or not path.startswith((*MAY_BE_EMPTY, "stages.*")):
            assert path in today
            # A drawing has no K, and its config says so with null.
            is_moot = path == "config.k" and call["line"].startswith("draw")
            assert is_moot or kind in (None, today[path]), path
    for name in call.get("beside", ()):
        assert Path(call["file"]).with_name(name).exists()


@pytest.mark.parametrize(
    ("release", "job"), [(r, job) for r in RELEASED for job in RELEASED[r].get("results", ())]
)
def test_a_result_still_has_every_column(eigencut, project, release, job):
    assert eigencut("run", f"configs/{job}.yaml", "--set=output=today").status == 0
    for table, columns in RELEASED[release]["results"][job].items():
        assert surface.result("today")[table].items() >= columns.items()


@each_release
def test_every_config_key_keeps_its_meaning(eigencut, project, release):
    configs = {"every-key.yaml": RELEASED[release]["every_key"]}
    if (points := project / "results/points/summary.json").exists():
        configs["configs/points.yaml"] = json.loads(points.read_text())["config"]
    covered = {"sweep", "cases"}
    for path, config in configs.items():
        released, today = dict(flattened(config)), resolved(eigencut, path)
        assert {key: today[key] for key in released} == released
        covered |= released.keys()
    assert covered >= dict(schema_keys(release)).keys()


@each_release
def test_every_default_is_kept(eigencut, project, release):
    Path("least.yaml").write_text("input: {path: balanced.txt}\nk: 2\nschedule: {cron: 0 2 * * *}")
    today = resolved(eigencut, "least.yaml")
    Path("points.txt").write_text("".join(f"{x}.5 {x % 3}.5 {x % 2}.5\n" for x in range(20)))
    today = (
        resolved(eigencut, "least.yaml", "--set=input.path=points.txt", "--set=points={}") | today
    )
    for key, described in schema_keys(release):
        if key in ("output", "store"):
            assert today[key] == f"/project/{described['default']}"
        elif "default" in described and key != "k":  # least.yaml sets it.
            assert today[key] == described["default"], key


@each_release
def test_every_choice_and_every_example_config_is_accepted(eigencut, project, release):
    paths = list(project.glob("configs/*.yaml"))
    for key, described in schema_keys(release):
        for member in described.get("anyOf", [described]):
            for word in member.get("enum", [member["const"]] if "const" in member else []):
                config = {"input": {"path": "a"}, "k": 2}
                section, _, name = key.rpartition(".")
                (config.setdefault(section, {}) if section else config)[name] = word
                paths.append(project / f"{len(paths)}.yaml")
                paths[-1].write_text(yaml.safe_dump(config))
    assert len(paths) > 50
    for path in paths:
        finished = eigencut("cache", "list", path)  # This checks a config, and computes nothing.
        assert finished.status == 0, finished.err


@each_release
def test_public_names_and_signatures_are_kept(release):
    assert set(package.__all__) >= set(RELEASED[release]["names"])
    assert all(getattr(package, name) for name in RELEASED[release]["names"])
    today = surface.signatures()
    for name, parameters in RELEASED[release]["signatures"].items():
        assert set(today[name]) >= set(parameters)
        # All of the estimator's but the first are keyword-only.
        positional = 1 if name == "SpectralCut" else len(parameters)
        assert today[name][:positional] == parameters[:positional]


@pytest.mark.parametrize(
    "parameters",
    [
        {"objective": "rcut", "components": "keep", "rounding": "two_way", "refine_cycles": 0},
        {"regularize": 0.5, "rounding": "yu_shi", "tol": 1e-6, "max_iter": 50, "n_jobs": 1},
        {"n_clusters": "auto", "max_clusters": 4, "rounding": "qr", "random_state": 3},
        {"regularize": 0, "rounding": "kmeans", "refine_cycles": 2, "n_jobs": -1},
        {"method": "multilevel", "embedding": True, "min_size": 2, "max_size": 0.8, "weight": None},
        {"init": [0] * 4 + [1] * 6, "init_margin": 0.5},
        {"n_clusters": "auto", "min_clusters": 2, "affinity": "precomputed"},
        {"n_clusters": None, "resolution": 0.9, "levels": "auto", "connected": True},
        {"method": "communities", "bipartite": False, "near_copies": False, "levels": [2, 4]},
    ],
    ids=lambda parameters: "-".join(parameters),
)
def test_the_estimator_takes_every_parameter(parameters):
    model = package.SpectralCut(**{"n_clusters": 2, **parameters}).fit(nx.barbell_graph(5, 0))
    assert all(hasattr(model, name) for each in RELEASED.values() for name in each["attributes"])
    assert model.labels_.tolist() == [0] * 5 + [1] * 5
    assert model.value_ == pytest.approx(2 / 5 if parameters.get("objective") else 2 / 21)


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "correlation"])
def test_the_estimator_takes_points(metric):
    points = surface.point_table()
    model = package.SpectralCut(
        2, affinity="nearest_neighbors", n_neighbors=8, metric=metric, recall=1
    ).fit(points)
    assert all(hasattr(model, name) for name in RELEASED["v1.1"]["point_attributes"])
    assert model.labels_.tolist() == model.predict(points).tolist() == [0, 1] * 12
