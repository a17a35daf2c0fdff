"""Programs that were written against the first release keep working."""

import json
import shlex
from pathlib import Path

import networkx as nx
import pytest

import eigencut as package
from eigencut.config.load import load_config
from tests.release import surface

V1 = Path(__file__).with_name("v1")
RELEASED = json.loads((V1 / "interface.json").read_text())
# The keys below this field are the roundings that happened to be tried.
OPEN_ENDED = "rounding.candidates."


def flattened(config, prefix=""):
    for name, value in config.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def schema_keys():
    """Each key of the release's JSON schema, with its description there."""
    schema = json.loads((V1 / "configs/schema.json").read_text())
    for name, key in schema["properties"].items():
        if section := schema["$defs"].get(name.capitalize()):
            yield from ((f"{name}.{inner}", part) for inner, part in section["properties"].items())
        else:
            yield name, key


def test_every_command_takes_its_flags_and_asks_for_no_more():
    today = surface.commands()
    for command, parameters in RELEASED["commands"].items():
        for name, accepted in parameters.items():
            found = today[command][name]
            assert (found["values"], found["repeats"]) == (accepted["values"], accepted["repeats"])
        for name, found in today[command].items():
            assert not found["required"] or parameters[name]["required"], (command, name)


@pytest.mark.parametrize("call", RELEASED["calls"], ids=lambda call: call["line"])
def test_a_call_still_gives_every_field(eigencut, call):
    surface.write_halves()
    finished = eigencut(*shlex.split(call["line"]))
    assert finished.status == 0, finished.err
    today = surface.fields(surface.answer(call["file"], finished.out))
    for path, kind in call["fields"].items():
        # A list may be empty on one day and not on another, if it lists warnings.
        if not path.startswith((OPEN_ENDED, "warnings[]")):
            assert path in today
            # A drawing has no K, and its config says so with null.
            is_moot = path == "config.k" and call["line"].startswith("draw")
            assert is_moot or kind in (None, today[path]), path


def test_every_config_key_keeps_its_meaning(project):
    released = dict(flattened(RELEASED["every_key"]))
    assert released.keys() >= dict(schema_keys()).keys() - {"sweep"}
    resolved = load_config(project / "every-key.yaml").model_dump_json()
    today = dict(flattened(json.loads(resolved.replace(str(project), "/project"))))
    assert {key: today[key] for key in released} == released


def test_every_default_and_every_choice_is_kept(project):
    def value_of(key, *overrides):
        config = load_config(project / "least.yaml", overrides)
        return dict(flattened(config.model_dump(mode="json")))[key]

    (project / "least.yaml").write_text("input: {path: a}\nk: 2\nschedule: {cron: 0 2 * * *}\n")
    for key, described in schema_keys():
        if key in ("output", "store"):
            assert value_of(key) == str(project / described["default"])
        elif "default" in described:
            assert value_of(key) == described["default"], key
        for member in described.get("anyOf", [described]):
            for word in member.get("enum", [member["const"]] if "const" in member else []):
                assert value_of(key, f"{key}={word}") == word


@pytest.mark.parametrize("name", sorted(path.name for path in V1.glob("configs/*.yaml")))
def test_the_example_configs_load(project, name):
    assert Path(load_config(project / "configs" / name).input.path).is_file()


def test_public_names_and_signatures_are_kept():
    assert set(package.__all__) >= set(RELEASED["names"])
    assert all(getattr(package, name) for name in RELEASED["names"])
    today = surface.signatures()
    for name, parameters in RELEASED["signatures"].items():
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
    ],
    ids=lambda parameters: parameters["rounding"],
)
def test_the_estimator_takes_every_parameter(parameters):
    model = package.SpectralCut(**{"n_clusters": 2, **parameters}).fit(nx.barbell_graph(5, 0))
    assert all(hasattr(model, name) for name in RELEASED["attributes"])
    assert model.labels_.tolist() == [0] * 5 + [1] * 5
    assert model.value_ == pytest.approx(2 / 5 if parameters.get("objective") else 2 / 21)
