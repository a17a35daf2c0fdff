"""Edge lists as NetworkX writes them by default: `0 1 {'weight': 4}`."""

import re
from collections.abc import Generator, Sequence
from dataclasses import dataclass

from eigencut.config.input import Input
from eigencut.readers.tables.columns import Table, choose_weight, ignores_weights
from eigencut.readers.text.lines import Chunk, Sample, Text

_DICTIONARY = re.compile(r"([ \t,;|])\{(?:'.*)?\}[ \t]*$", re.MULTILINE)
_ITEM = re.compile(r"(?:\{|, )'([^']*)': (?:np\.\w+\()?([^,})]*)")


@dataclass(frozen=True)
class _Rewritten(Text):
    """The text with each dictionary replaced by one of its values, or by nothing."""

    attribute: str | None = None

    def chunks(self, size: int) -> Generator[Chunk, None, None]:
        for chunk in super().chunks(size):
            yield chunk._replace(data=_DICTIONARY.sub(self._value, chunk.data.decode()).encode())

    def _value(self, match: re.Match[str]) -> str:
        if self.attribute is None:
            return ""
        return match[1] + dict(_ITEM.findall(match[0])).get(self.attribute, "nan")


def without_dictionaries(
    sample: Sample, texts: Sequence[Text], settings: Input, warnings: list[str]
) -> tuple[list[Text], Input] | None:
    """Plain edge lists and the settings that read them, if the sample is in this form."""
    lines = [line for line in sample.lines[:2000] if line.strip()[:1] not in "#%"]
    if not lines or not all(
        line.rstrip().endswith("}") and _DICTIONARY.search(line) for line in lines
    ):
        return None
    rows = [dict(_ITEM.findall(line)) for line in lines]
    names = sorted({name for row in rows for name in row})
    table = Table(sample.text.file.place, names, [[row.get(n, "") for row in rows] for n in names])
    index = None
    if settings.weight is None:
        index = choose_weight(table.place, names, table.cells, warnings)
    elif not ignores_weights(settings):
        index = table.find("weight", settings.weight)
    attribute = None if index is None else names[index]
    implied = {"header": False, "format": "edges", "weight": "none" if index is None else 2}
    rewritten: list[Text] = [
        _Rewritten(t.file, t.encoding, t.skip, attribute=attribute) for t in texts
    ]
    return rewritten, settings.model_copy(update=implied)
