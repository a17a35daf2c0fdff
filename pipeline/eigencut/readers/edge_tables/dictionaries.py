"""Edge lists as NetworkX writes them by default: `0 1 {'weight': 4}`."""

import re
from functools import partial

from eigencut.config.input import Input
from eigencut.readers.edge_tables.weights import weight_attribute
from eigencut.readers.text.lines import Chunk, Sample
from eigencut.readers.text.source import Rewriting

_DICTIONARY = re.compile(r"([ \t,;|])\{(?:'.*)?\}[ \t]*$", re.MULTILINE)
_ITEM = re.compile(r"(?:\{|, )'([^']*)': (?:np\.\w+\()?([^,})]*)")


def without_dictionaries(sample: Sample, settings: Input, warnings: list[str]) -> Rewriting | None:
    """Each dictionary becomes one of its values, or nothing."""
    lines = sample.data_lines()
    if not lines or not all(
        line.rstrip().endswith("}") and _DICTIONARY.search(line) for line in lines
    ):
        return None
    rows = [dict(_ITEM.findall(line)) for line in lines]
    names = sorted({name for row in rows for name in row})  # A setting may count them.
    edges = ({name: row.get(name, "") for name in names} for row in rows)
    attribute = weight_attribute(sample.text.file.place, edges, settings, warnings)
    implied = {"header": False, "format": "edges", "weight": "none" if attribute is None else 2}
    return Rewriting(partial(_with_values, attribute), implied, {"weight": attribute})


def _with_values(attribute: str | None, chunk: Chunk) -> bytes:
    def value(match: re.Match[str]) -> str:
        if attribute is None:
            return ""
        return match[1] + dict(_ITEM.findall(match[0])).get(attribute, "nan")

    return _DICTIONARY.sub(value, chunk.data.decode()).encode()
