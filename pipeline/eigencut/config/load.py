"""From YAML files, dictionaries and `key=value` overrides to a checked Config."""

import copy
import os
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from eigencut.config.keys import all_keys, expected, is_section, target, unknown_key
from eigencut.config.model import Config, GraphConfig, Settings
from eigencut.config.types import DATED_KEYS, fill_date, has_date, parse_date
from eigencut.config.yaml_text import read_value, read_yaml
from eigencut.errors import InputError
from eigencut.redaction import remember_secrets, without_secrets

PATH_KEYS = ("input.path", *DATED_KEYS, "align_to", "start_from", "output", "store")
_MAX_FAULTS = 5

S = TypeVar("S", bound=Settings)


def load_config(path: str | Path, overrides: Sequence[str] = ()) -> Config:
    """Read a YAML config. Its paths start at its folder, and overrides at the working folder."""
    return _validate(Config, *_read(path, overrides))


@dataclass(frozen=True)
class Experiment:
    """A config as a sweep reads it. The keys that all runs share need not make a whole job."""

    output: str
    store: str
    grid: dict[str, list[Any]]
    cases: dict[str, dict[str, Any]]
    shared: dict[str, Any]
    places: dict[str, str]

    def job(self, case: str | None, settings: Mapping[str, Any]) -> Config:
        values, places = copy.deepcopy(self.shared), dict(self.places)
        own = {} if case is None else self.cases[case]
        for source, changes in (f"cases.{case}", own), ("sweep", settings):
            for key, value in changes.items():
                place = _place(f"{source}.{key}", self.places)
                _assign(values, key, copy.deepcopy(value), place)
                places = _with_place(places, key, place)
        return _validate(Config, *_overridden(values, (), Path.cwd(), places))


def load_experiment(path: str | Path, overrides: Sequence[str] = ()) -> Experiment:
    values, places = _read(path, overrides)
    frame: dict[str, Any] = {key: values.pop(key, None) for key in ("sweep", "cases")}
    frame.update((key, values[key]) for key in ("version", "output", "store") if key in values)
    # The input and all other keys are checked with each run's own.
    checked = _validate(GraphConfig, {**frame, "input": {"path": ""}}, places)
    cases = {name: keys or {} for name, keys in (checked.cases or {}).items()}
    return Experiment(checked.output, checked.store, checked.sweep or {}, cases, values, places)


def build_config(
    values: dict[str, Any], overrides: Sequence[str] = (), base: Path | None = None
) -> Config:
    """Check nested values whose paths start at `base`, by default the working folder."""
    return _validate(Config, *_overridden(copy.deepcopy(values), overrides, base or Path.cwd(), {}))


def build_graph_config(values: dict[str, Any], overrides: Sequence[str] = ()) -> GraphConfig:
    """The same for a command that cuts nothing, and so needs no k."""
    return _validate(GraphConfig, *_overridden(copy.deepcopy(values), overrides, Path.cwd(), {}))


def build_settings(values: dict[str, Any]) -> Settings:
    """Check nested values for a graph in memory, which name no file."""
    return _validate(Settings, values, {})


def with_values(config: Config, values: Mapping[str, Any]) -> Config:
    """A copy of `config` with some dotted keys changed."""
    nested = config.model_dump(exclude_unset=True)
    for key, value in values.items():
        _assign(nested, key, copy.deepcopy(value), "")
    return build_config(nested)


def dated_paths(config: GraphConfig) -> dict[str, str]:
    """The files that a job reads besides its input, by their keys."""
    return {key: path for key in DATED_KEYS if (path := attrgetter(key)(config))}


def _read(path: str | Path, overrides: Sequence[str]) -> tuple[dict[str, Any], dict[str, str]]:
    path = Path(path).expanduser()
    values, places = read_yaml(path)
    if not isinstance(values, dict):
        raise InputError(f"{path}: a config is a YAML mapping with at least input.path")
    return _overridden(values, overrides, path.absolute().parent, {"": str(path), **places})


def _overridden(
    values: dict[str, Any], overrides: Sequence[str], base: Path, places: dict[str, str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """The values with absolute paths and the overrides, and where each key was given."""
    remember_secrets([values, overrides])
    for key in ("output", "store"):
        values.setdefault(key, Config.model_fields[key].default)
    values = _anchor(values, "", base)
    for override in overrides:
        key, equals, text = override.partition("=")
        key, place = key.strip(), f"--set {override}"
        if not equals:
            raise InputError(f"{place}: write KEY=VALUE, such as solver.tol=1e-6")
        _assign(values, key, _anchor(read_value(key, text, place), key, Path.cwd()), place)
        places = _with_place(places, key, place)
    return values, places


def _with_place(places: dict[str, str], key: str, place: str) -> dict[str, str]:
    return {k: v for k, v in places.items() if not k.startswith(f"{key}.")} | {key: place}


def _anchor(value: Any, key: str, base: Path) -> Any:
    """`value` with every relative path in it made absolute."""
    if isinstance(value, dict):
        return {
            name: _anchor(inner, f"{key}.{name}" if key else str(name), base)
            for name, inner in value.items()
        }
    if target(key) not in PATH_KEYS:
        return value
    if isinstance(value, list | tuple):
        return [_anchor(item, key, base) for item in value]
    if getattr(value, "ndim", 0) == 2 or any(
        hasattr(type(value), a) for a in ("columns", "degree")
    ):
        raise InputError(
            f"{key} names files, and this is a {type(value).__name__} in memory. Save it, as with "
            "to_parquet, and give that path. Or cluster it with eigencut.SpectralCut().fit"
        )
    if not isinstance(value, str | os.PathLike) or "://" in str(value):
        return value
    if not str(value) or "\0" in str(value):
        raise InputError(f"{key}: {value!r} is not a path. Name a file or folder")
    path = base.absolute() / os.path.expanduser(value)
    # Dropping ".." by spelling alone would go wrong behind a symbolic link.
    return os.path.realpath(path) if ".." in path.parts else str(path)


def _assign(values: dict[str, Any], key: str, value: Any, place: str) -> None:
    if key.startswith("cases."):
        _assign_in_case(values.get("cases"), key, value, place)
        return
    if target(key) not in all_keys():
        raise InputError(_at(place, unknown_key(target(key))))
    if is_section(key) and isinstance(value, dict):
        if "." not in key and values.get(key) is None:
            values[key] = {}
        for name, inner in value.items():
            _assign(values, f"{key}.{name}", inner, place)
        return
    *sections, name = key.split(".", 1) if key.startswith("sweep.") else key.split(".")
    for section in sections:
        if values.get(section) is None:
            values[section] = {}
        if not isinstance(values := values[section], dict):
            return  # Validation reports that.
    values[name] = value


def _assign_in_case(cases: Any, key: str, value: Any, place: str) -> None:
    name = key.removeprefix("cases.").removesuffix(f".{target(key)}")
    if target(key) == key or not isinstance(cases, dict) or name not in cases:
        fault = "write cases.NAME.KEY, with one of the config's cases and a config key"
        raise InputError(_at(place, fault))
    if isinstance(own := cases[name] or {}, dict):  # anything else is reported by validation
        cases[name] = own | {target(key): value}


def _validate(kind: type[S], values: dict[str, Any], places: dict[str, str]) -> S:
    remember_secrets(values)
    version = values.get("version", 1)
    if version != 1 or isinstance(version, bool):
        fault = f"config version {_show(version)} is not known; this eigencut reads version 1"
        raise InputError(_at(_place("version", places), f"{fault}. Upgrade, or set version: 1"))
    # A section whose keys are all commented out is null in YAML.
    values = {k: v for k, v in values.items() if v is not None or not is_section(k)}
    faults = dict(islice(_unknown_targets(values), _MAX_FAULTS))
    try:
        config = kind.model_validate(values)
    except ValidationError as error:
        # A misspelt key comes first, since it is often why another one is missing.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        # One for each key, since a long list may have a complaint for every item.
        for _, same_key in groupby(details, lambda detail: detail["loc"][:2]):
            if len(faults) < _MAX_FAULTS:
                faults.setdefault(*_explain(next(same_key), values))
    if faults:
        lines = [_at(_place(key, places), fault) for key, fault in faults.items()]
        raise InputError("\n".join(lines[:_MAX_FAULTS]))
    return _with_date_filled_in(config)


def _with_date_filled_in(config: S) -> S:
    if not (isinstance(config, GraphConfig) and config.date):
        return config
    if not (paths := {key: path for key, path in dated_paths(config).items() if has_date(path)}):
        return config
    values = config.model_dump(exclude_unset=True)
    for key, path in paths.items():
        _assign(values, key, fill_date(path, parse_date(config.date)), "")
    return config.model_validate(values)


def _unknown_targets(values: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Each key of the grid or of a case that does not exist, and the complaint."""
    sources = {"sweep": values.get("sweep")}
    if isinstance(cases := values.get("cases"), dict):
        sources |= {f"cases.{name}": keys for name, keys in cases.items()}
    for source, keys in sources.items():
        for key in keys if isinstance(keys, dict) else ():
            if key not in all_keys():
                yield f"{source}.{key}", unknown_key(str(key))


def _explain(detail: Mapping[str, Any], values: dict[str, Any]) -> tuple[str, str]:
    """The key at fault and one sentence, however many members of a union complained."""
    names = [str(name) for name in detail["loc"]]
    if not names:
        return "", detail["msg"].removeprefix("Value error, ")
    if detail["type"] in ("extra_forbidden", "invalid_key"):
        return ".".join(names), unknown_key(".".join(names))
    if names[0] == "sweep" and len(names) > 1:
        return f"sweep.{names[1]}", f"sweep.{names[1]} should be a list of the values to try"
    if names[0] == "cases" and len(names) > 1:
        return f"cases.{names[1]}", f"cases should be {expected('cases')}"
    keys = (".".join(names[:depth]) for depth in (3, 2))
    key = next((key for key in keys if key in all_keys()), names[0])
    if detail["type"] == "missing":
        key = "input.path" if key == "input" else key
        if key == "input.path" and values.get("cases"):
            return key, f"{key} is missing outside the cases. Run those with `eigencut sweep`"
        return key, f"{key} is missing. Set it to {expected(key)}"
    value: Any = values
    for name in key.split("."):
        value = value[name]
    if detail["type"] == "value_error" and not isinstance(value, bool):
        return key, f"{key}: {detail['msg'].removeprefix('Value error, ')}"
    return key, f"{key} should be {expected(key)}, not {_show(value)}"


def _show(value: Any) -> str:
    if value is None:
        return "empty"
    # Redacted first, since a URL that is cut short would not be recognised.
    return str(value).lower() if isinstance(value, bool) else reprlib.repr(without_secrets(value))


def _place(key: str, places: dict[str, str]) -> str:
    while key and key not in places:
        key = key.rpartition(".")[0]
    return places.get(key, "")


def _at(place: str, fault: str) -> str:
    return f"{place}: {fault}" if place else fault
