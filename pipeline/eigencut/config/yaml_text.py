"""YAML as plain data, with the line of every key.

Scalars are typed by the key that they belong to, so that `output: 2024` is a folder and
`tol: 1e-8` a number. YAML 1.1's octal, base-60 and date forms never apply.
"""

import codecs
import re
from pathlib import Path
from typing import Any, get_args

import yaml

from eigencut.config.keys import all_keys, takes, target
from eigencut.errors import InputError

MAX_BYTES = 2**20
MAX_VALUES = 200_000  # after aliases are expanded
MAX_DEPTH = 16
# PyYAML's own parser takes half a minute for a megabyte. Its libyaml parser is quick, but a
# little stricter and terser, so it gets only the texts that nobody typed by hand.
_LONG_TEXT = 2**14

_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,40}")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def read_yaml(path: Path) -> tuple[Any, dict[str, str]]:
    """The data in a config file, and the place of each dotted key."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the config: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path}: a config is at most 1 MiB. If this is the graph, name it in input.path"
        )
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the config as UTF-8") from None
    document = _Document(text, str(path), numbered=True)
    return document.data(""), document.places


def read_value(key: str, text: str, place: str) -> Any:
    """The value of one key, as typed on a command line."""
    is_text = takes(key, str) and not key.startswith("sweep.")
    brackets = ['""', "''"]
    if takes(key, list):
        brackets.append("[]")
    is_enclosed = len(text) > 1 and text[0] + text[-1] in brackets
    if is_enclosed or (not is_text and text.lstrip().startswith(("[", "{", "!"))):
        return _Document(text, place, numbered=False).data(key)
    return _scalar(key, text if is_text else text.strip())


def _scalar(key: str, text: str) -> Any:
    if text in _NULLS:
        return None
    if _holds(key, str):
        is_number = _holds(key, int) and _INTEGER.fullmatch(text) and "_" not in text
        return int(text) if is_number else text
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if _REAL.fullmatch(text):
        return float(text)
    return _BOOLEANS.get(text.lower(), text)


def _holds(key: str, kind: type) -> bool:
    """Whether a key takes this type, by itself or as an item of a list."""

    def is_within(annotation: Any) -> bool:
        return annotation is kind or any(map(is_within, get_args(annotation)))

    members = all_keys().get(target(key), [])
    return key not in ("sweep", "cases") and any(is_within(member) for member, _ in members)


class _Document:
    """Builds data from the parse tree, so no tag is constructed and no alias runs away."""

    def __init__(self, text: str, name: str, numbered: bool) -> None:
        self.text, self.name, self.numbered = text, name, numbered
        self.places: dict[str, str] = {}
        self.values_left = MAX_VALUES
        is_long = len(text) > _LONG_TEXT and yaml.__with_libyaml__
        self.loader = yaml.CSafeLoader if is_long else yaml.SafeLoader

    def data(self, key: str) -> Any:
        try:
            self._check_events()
            root = yaml.compose(self.text, self.loader)
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error) from None
        except (yaml.YAMLError, UnicodeError):
            raise InputError(f"{self.name}: not a text file. Save it as UTF-8 YAML") from None
        return None if root is None else self._build(root, key, 0)

    def _place(self, mark: Any) -> str:
        return f"{self.name}, line {mark.line + 1}" if self.numbered and mark else self.name

    def _syntax_error(self, error: yaml.MarkedYAMLError) -> InputError:
        problem = " ".join(filter(None, [error.context, error.problem]))
        if "'\\t'" in problem:
            problem, remedy = "a tab", "Indent and separate with spaces"
        elif "double-quoted" in problem:
            remedy = "Put text with backslashes in single quotes"
        else:
            remedy = "Check the indentation, and quote text that has symbols such as * : or ["
        return InputError(f"{self._place(error.problem_mark)}: not YAML: {problem}. {remedy}")

    def _check_events(self) -> None:
        depth = values = 0
        for event in yaml.parse(self.text, self.loader):
            values += isinstance(event, yaml.NodeEvent)
            if values > MAX_VALUES:
                raise InputError(
                    f"{self._place(event.start_mark)}: a config holds at most {MAX_VALUES:,} "
                    "values. If this is the graph, name it in input.path, and name many files "
                    "by a folder or a glob"
                )
            if tag := getattr(event, "tag", None):
                raise InputError(
                    f"{self._place(event.start_mark)}: YAML tags such as {tag} are not allowed. "
                    "Write the plain value"
                )
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise InputError(f"{self._place(event.start_mark)}: nested too deeply for a config")

    def _build(self, node: yaml.Node, key: str, depth: int) -> Any:
        self.values_left -= 1
        if self.values_left < 0 or depth > MAX_DEPTH:
            raise InputError(
                f"{self._place(node.start_mark)}: aliases expand to too many values. "
                "Write the values out"
            )
        if isinstance(node, yaml.ScalarNode):
            if not node.value and key != "sweep.points" and target(key) == "points":
                return {}  # Naming this section switches it on, as it needs no key.
            return node.value if node.style else _scalar(key, node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, key, depth + 1) for item in node.value]
        mapping: dict[str, Any] = {}
        for name, value in node.value:
            place = self._place(name.start_mark)
            if not isinstance(name, yaml.ScalarNode):
                raise InputError(f"{place}: a key must be a plain name")
            inner = f"{key}.{name.value}" if key else name.value
            if name.value in mapping:
                raise InputError(
                    f"{place}: {inner} is repeated (first at {self.places[inner]}). Keep one"
                )
            self.places[inner] = place
            mapping[name.value] = self._build(value, inner, depth + 1)
        return mapping
