"""Dotted config keys: which exist, what they take, and which one a misspelling meant."""

import difflib
import types
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ByteSize

from eigencut.config.model import Config

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_KINDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    ByteSize: "a size such as 4GB",
    type(None): "null",
    list: "a list",
    dict: "a mapping of keys to lists of values",
}
_PATTERNS = {
    "cases": "names, each with its keys, such as {small: {input.path: a.csv, k: 2}}",
    "compute.scheduler": "threads, processes or an address such as tcp://host:8786",
    "input.comments": "auto, none or punctuation marks such as '#'",
    "input.delimiter": "auto, tab, space, one ASCII character or marks such as '::'",
}


def _alternatives(annotation: Any, limits: tuple[Any, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """The members of a union, each with the constraints on it."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        for extra in arguments[1:]:
            limits += tuple(getattr(extra, "metadata", [extra]))
        yield from _alternatives(arguments[0], limits)
    elif origin in (Union, types.UnionType):
        for member in arguments:
            yield from _alternatives(member, limits)
    else:
        yield annotation, limits


def _is_section(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def _walk(model: type[BaseModel], prefix: str) -> Iterator[tuple[str, list[tuple[Any, Any]]]]:
    for name, field in model.model_fields.items():
        members = list(_alternatives(field.annotation, tuple(field.metadata)))
        yield prefix + name, members
        for kind, _ in members:
            if _is_section(kind):
                yield from _walk(kind, f"{prefix}{name}.")


@cache
def all_keys() -> dict[str, list[tuple[Any, Any]]]:
    """Every key and section, with the types that it takes and their constraints."""
    return dict(_walk(Config, ""))


def target(key: str) -> str:
    """The key that one under `sweep` or in a case sets. Any other sets itself."""
    if not key.startswith("cases."):
        return key.removeprefix("sweep.")
    steps = key.split(".")  # The name of the case may have dots too.
    tails = (".".join(steps[start:]) for start in range(2, len(steps)))
    return next((tail for tail in tails if tail in all_keys()), key)


def takes(key: str, kind: type) -> bool:
    """Whether `kind` is among the types of a key, or of its target."""
    members = all_keys().get(target(key), [])
    return any((get_origin(member) or member) is kind for member, _ in members)


def is_section(key: str) -> bool:
    return any(_is_section(kind) for kind, _ in all_keys().get(key, []))


def expected(key: str) -> str:
    """What a key takes, as the end of a sentence that starts with "should be"."""
    if is_section(key):
        inner = next(name for name in all_keys() if name.startswith(f"{key}."))
        return f"a section with keys such as {inner}"
    if key in _PATTERNS:
        return _PATTERNS[key]
    choices: list[str] = []
    for kind, limits in all_keys()[key]:
        if get_origin(kind) is Literal:
            choices += [repr(word) if word in (".", ",") else str(word) for word in get_args(kind)]
            continue
        bounds = " and ".join(
            f"{words} {getattr(limit, name)}"
            for limit in limits
            for name, words in _BOUNDS.items()
            if hasattr(limit, name)
        )
        noun = _KINDS.get(get_origin(kind) or kind, "a value")
        choices.append(f"{noun} ({bounds})" if bounds else noun)
    return " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


def unknown_key(key: str) -> str:
    """The complaint about a key that does not exist, with the nearest one that does."""
    section, _, name = key.lower().rpartition(".")

    def likeness(known: str) -> float:
        home, _, leaf = known.rpartition(".")
        by_name = difflib.SequenceMatcher(None, name, leaf).ratio()
        if len(leaf) >= 3 and name.startswith(leaf):
            by_name = max(by_name, 0.8)
        if home == section:
            return by_name + 0.1
        return by_name - 0.1 + 0.1 * difflib.SequenceMatcher(None, section, home).ratio()

    nearest = max(all_keys(), key=likeness)
    if nearest == key:
        return f"unknown key {key!r}: write {name} indented below {section}:"
    if likeness(nearest) >= 0.65:
        return f"unknown key {key!r}. Did you mean {nearest!r}?"
    section = section if is_section(section) else ""
    siblings = [known for known in all_keys() if known.rpartition(".")[0] == section]
    return f"unknown key {key!r}. The keys here are {', '.join(siblings)}"
