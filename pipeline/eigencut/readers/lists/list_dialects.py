"""How the lines of an adjacency list are parted: `1 2 3`, `1: 2 3`, `1<TAB>2,3`, `a,"[b, c]"`."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, partial

from eigencut.config.input import Input
from eigencut.readers import names as known
from eigencut.readers.text.delimiters import DELIMITERS, named_dialect
from eigencut.readers.text.fields import SPACE, Dialect
from eigencut.readers.text.lines import Chunk, Sample
from eigencut.readers.text.source import Rewriting
from eigencut.readers.values import is_number

JUDGED_ROWS = 1000
# A node, a mark that may differ from the delimiter of its list, and the list, perhaps in brackets.
_LIST = r"[ \t]*[\[({]?(.*?)[\])}]?"
_MARKED = [
    re.compile(rf"(?m)^[ \t]*+(?![#%]){node}{rest}[ \t]*$")
    for node, rest in (
        (r"([^\t\n]{1,200}?)(?: ?(?::|->)(?=[\s\[({\d]|$)|\t)", _LIST),
        (r"(\S++) ", _LIST),
        (r"([^,\n]++),", rf'"?{_LIST}"?'),
    )
]
_PYTHON_STRING = re.compile(r"""(?<![^\s,])'([^'"]*)'(?![^\s,])""")
_LEFT_OVER = re.compile(r"[\t,;|\[\]]|:$|^->$")


@dataclass(frozen=True)
class Lists:
    """The first lines, as one dialect splits them."""

    dialect: Dialect
    rewriting: Rewriting | None
    lines: list[list[str]]
    header: str | bool  # the setting

    @cached_property
    def has_header(self) -> bool:
        """Whether the first line is words such as `node,neighbours`, which no other line has."""
        if self.header != "auto" or len(self.lines) < 2:
            return self.header is True
        first, *rest = self.lines
        if any(map(is_number, first)) or any(not set(first).isdisjoint(row) for row in rest):
            return False
        is_named = known.first_named(first[:1], (*known.NODES, "source", "src", "from")) == 0
        return is_named or all(is_number(row[0]) for row in rest)

    @cached_property
    def rows(self) -> list[list[str]]:
        return self.lines[self.has_header :]

    @cached_property
    def between(self) -> int:
        """1 if a count of the neighbours comes before them."""
        is_counted = all(row[1:2] == [str(len(row) - 2)] for row in self.rows)
        return int(is_counted and len({len(row) for row in self.rows}) > 1)

    @cached_property
    def neighbours(self) -> list[list[str]]:
        return [row[1 + self.between :] for row in self.rows]

    @cached_property
    def known_share(self) -> float:
        """Of the neighbours, those that have a row of their own."""
        nodes, cells = {row[0] for row in self.rows}, [c for own in self.neighbours for c in own]
        return sum(cell in nodes for cell in cells) / max(len(cells), 1)


def split_lists(sample: Sample, settings: Input) -> Lists:
    """The dialect under which most fields are nodes, or else under which there are most fields."""
    named = named_dialect(settings)
    lines = [line.strip() for line in sample.data_lines()[:JUDGED_ROWS]]
    text = "\n".join(lines)
    delimiters = DELIMITERS if named.delimiter == "auto" else named.delimiter[0]
    delimiters = "".join(d for d in delimiters if d in text) or SPACE
    candidates: dict[tuple[str, str], Rewriting | None] = {(d, text): None for d in delimiters}
    for marked in _MARKED:
        if 2 * len(marked.findall(text)) > len(lines):
            for d in delimiters.replace("\t", "") or SPACE:
                change = partial(_without_marks, marked, d)
                candidates.setdefault((d, _unmarked(marked, d, text)), Rewriting(change, {}, {}))
    found = []
    for (delimiter, plain), rewriting in candidates.items():
        dialect = replace(named, delimiter=delimiter)
        found.append(Lists(dialect, rewriting, _split(plain, dialect), settings.header))
    return max(found, key=_score)


def _score(lists: Lists) -> tuple[int, bool, int]:
    cells = [cell for row in lists.rows for cell in row]
    nodes = round(lists.known_share * sum(map(len, lists.neighbours)))
    return nodes, not any(map(_LEFT_OVER.search, cells[:5000])), len(cells)


def _split(text: str, dialect: Dialect) -> list[list[str]]:
    rows = (map(str.strip, dialect.split(line)) for line in text.split("\n"))
    return [row for row in (list(filter(None, row)) for row in rows) if row]


def _unmarked(marked: re.Pattern[str], delimiter: str, text: str) -> str:
    def row(match: re.Match[str]) -> str:
        return match[1] + delimiter + _PYTHON_STRING.sub(r'"\1"', match[2])

    return marked.sub(row, text)


def _without_marks(marked: re.Pattern[str], delimiter: str, chunk: Chunk) -> bytes:
    return _unmarked(marked, delimiter, chunk.data.decode()).encode()
