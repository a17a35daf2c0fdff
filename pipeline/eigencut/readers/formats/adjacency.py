"""Adjacency lists, with a node and then its neighbours on each line, and Cytoscape's SIF.

The lines may be written as `1 2 3`, `1: 2 3`, `1<TAB>2,3` or `a,"[b, c]"`. SIF has a relation
after the node.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.bipartite import two_sided
from eigencut.readers.edge_columns import WIDEST_EDGE_LIST
from eigencut.readers.edges import EdgeBatch, LazyPart, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.formats import uses_values
from eigencut.readers.messages import IF_ADJACENCY
from eigencut.readers.table import is_unique
from eigencut.readers.text.fields import SPACE, Dialect, split_fields
from eigencut.readers.text.lines import Chunk, Filter, Sample, Text, chunk_size
from eigencut.readers.text.sniffing import DELIMITERS, named_dialect
from eigencut.readers.text.source import TextSource, open_source
from eigencut.readers.values import is_empty, is_integer, is_number, select, to_ids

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
_NETWORKX_HEADER = re.compile(r"#.*\n# GMT \w{3} ")
_WEIGHTED = re.compile(r"-?\d*\.\d+|.+[:,\t]-?[\d.]+|[\d.]+ [\d.]+|\{.*")
_ENOUGH_ROWS = 5
MAX_LINE_BYTES = 128 * 2**20  # a hub's whole neighbourhood is one line
_RELATIONS_SHOWN = 10
_RELATION_HEADER = re.compile(r"(interaction|relation(ship)?|edge)(type)?|type")


@dataclass(frozen=True)
class Lists:
    """The first lines, as one dialect splits them."""

    dialect: Dialect
    filter: Filter | None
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
    def neighbours(self) -> list[str]:
        return [other for row in self.rows for other in row[1 + self.between :]]

    def arcs(self) -> set[tuple[str, str]]:
        return {(row[0], other) for row in self.rows for other in row[1 + self.between :]}

    @cached_property
    def known_share(self) -> float:
        """Of the neighbours, those that have a row of their own."""
        nodes = {row[0] for row in self.rows}
        return sum(other in nodes for other in self.neighbours) / max(len(self.neighbours), 1)


def split_lists(sample: Sample, settings: Input) -> Lists:
    """The dialect under which most fields are nodes, or else under which there are most fields."""
    named = named_dialect(settings)
    lines = [line.strip() for line in sample.data_lines()[:JUDGED_ROWS]]
    text = "\n".join(lines)
    delimiters = DELIMITERS if named.delimiter == "auto" else named.delimiter[0]
    delimiters = "".join(d for d in delimiters if d in text) or SPACE
    candidates: dict[tuple[str, str], Filter | None] = {(d, text): None for d in delimiters}
    for marked in _MARKED:
        if 2 * len(marked.findall(text)) > len(lines):
            for d in delimiters.replace("\t", "") or SPACE:
                unmark = partial(_without_marks, marked, d)
                candidates.setdefault((d, _unmarked(marked, d, text)), unmark)
    found = []
    for (delimiter, plain), change in candidates.items():
        dialect = replace(named, delimiter=delimiter)
        found.append(Lists(dialect, change, _split(plain, dialect), settings.header))
    return max(found, key=_score)


def _score(lists: Lists) -> tuple[int, bool, int]:
    cells = [cell for row in lists.rows for cell in row]
    nodes = round(lists.known_share * len(lists.neighbours))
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


def plan_adjacency(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    texts, sample, *_ = open_source(files, settings, [], max_line_bytes=MAX_LINE_BYTES)
    lists = split_lists(sample, settings)
    odd = [cell for cell in lists.neighbours if _WEIGHTED.fullmatch(cell)]
    if odd and not any(_WEIGHTED.fullmatch(row[0]) for row in lists.rows):
        raise InputError(
            f"{files[0].place}: {odd[0][:40]!r} looks like a weight, and adjacency lists are read "
            "without any. Save the graph as an edge list of source, target and weight"
        )
    if lists.has_header:
        texts = [_below(sample.data_lines()[0], text) for text in texts]
    texts = [replace(text, filter=lists.filter) for text in texts]
    description = {
        "format": "adjlist",
        "delimiter": lists.dialect.name,
        "header": lists.has_header,
        "neighbours_counted": bool(lists.between),
    }
    source = TextSource(texts, sample, settings, description)
    return plan_neighbours(source, lists.dialect, lists.between, part_bytes)


def _below(header: str, text: Text) -> Text:
    """The text after its header, which a part may lack."""
    sample = text.sample()
    has_header = sample.data_lines()[:1] == [header]
    return sample.body(sample.lines.index(header) + 1) if has_header else text


def looks_like_adjacency(sample: Sample, settings: Input, warnings: list[str]) -> bool:
    """Each node has one row, and the rows are of many lengths, or name nothing but nodes."""
    chosen = settings.source, settings.target, settings.weight
    if any(key is not None for key in chosen) or settings.missing_weights != "error":
        return False
    if _NETWORKX_HEADER.match("\n".join(sample.lines[:2])):
        return True
    if len(lines := sample.data_lines()) < _ENOUGH_ROWS or _repeats_a_node(lines):
        return False
    lists = split_lists(sample, settings)
    repeats = len(lists.neighbours) - len(lists.arcs())
    if not is_unique([row[0] for row in lists.rows]) or repeats > len(lists.rows) / 10:
        return False
    if known.is_edge_header(lists.lines[0]) and len(lists.lines[0]) > 2:
        return False
    lengths = set(map(len, lists.rows))
    if len(lengths) == 1:
        _check_equal_rows(lists, sample, warnings)
        return False
    if _is_mutual(lists) or (len(lengths) > 2 and lists.known_share >= 0.8):
        return True
    if len(lengths) > 3 and _are_spelt_alike(lists):
        warnings.append(
            "Took the rows, which differ in length, for a node and then its neighbours. "
            "Set input.format to adjlist to confirm it"
        )
        return True
    return False


def _repeats_a_node(lines: list[str]) -> bool:
    """The quick way to tell most edge lists: two rows start alike."""
    is_parted = any(mark in line for line in lines[:20] for mark in "\t,;|")
    start = re.compile(r'\s*("[^"]*"|[^\t,;|]*)' if is_parted else r'\s*("[^"]*"|\S*)')
    return not is_unique([match[1] for line in lines if (match := start.match(line))])


def _check_equal_rows(lists: Lists, sample: Sample, warnings: list[str]) -> None:
    """Lists of nearest neighbours have the shape of an edge list with more columns."""
    rows, width = lists.rows, len(lists.rows[0])
    nodes, last = {row[0] for row in rows}, [row[-1] for row in rows]
    if width < 3 or width >= len(rows) or len(set(last)) < max(len(rows) / 4, 4):
        return
    is_whole = sample.complete and len(lists.lines) < JUDGED_ROWS
    if lists.known_share < (0.95 if is_whole else 0.5) or sum(c in nodes for c in last) < 4:
        return
    if lists.has_header and any(map(known.is_weight, lists.lines[0])):
        return
    doubt = "every field of every row looks like a node"
    # Numbers may be weights as well, and a header may say what its columns are.
    if (is_number(last[-1]) and width <= WIDEST_EDGE_LIST) or lists.has_header:
        warnings.append(f"Took two columns for the edges, though {doubt}. {IF_ADJACENCY}")
        return
    raise InputError(
        f"{sample.text.file.place}: {doubt}. {IF_ADJACENCY}, and else set input.format to edges"
    )


def _is_mutual(lists: Lists) -> bool:
    """Whether nodes list each other back."""
    nodes, arcs = {row[0] for row in lists.rows}, lists.arcs()
    inside = [(a, b) for a, b in arcs if b in nodes and a != b]
    is_most = len(inside) >= 0.8 * len(arcs) or len(inside) > 100
    return is_most and sum((b, a) in arcs for a, b in inside) >= max(0.95 * len(inside), 4)


def _are_spelt_alike(lists: Lists) -> bool:
    """Whether all fields are integers, or one word with a number, as the first ones are."""
    if all(is_integer(row[0]) for row in lists.rows):
        return all(is_integer(cell) for cell in lists.neighbours)
    return len({re.sub(r"\d+", "0", cell) for cell in lists.neighbours}) == 1


def _edges(text: Text, dialect: Dialect, between: int, part_bytes: int) -> Iterator[EdgeBatch]:
    """`between` counts the fields between a node and its neighbours, such as a relation."""
    for chunk in text.chunks(chunk_size(part_bytes) // 2):
        fields = split_fields(chunk, dialect)
        rows = np.repeat(np.arange(len(fields.counts)), fields.counts)
        is_neighbour = np.arange(len(rows)) - fields.starts[rows] > between
        cells = np.flatnonzero(is_neighbour & ~is_empty(fields.cells)[:-1])  # rows may be padded
        nodes, target = to_ids(fields.column(0), fields.place), to_ids(*fields.take(cells))
        lone = np.flatnonzero(np.bincount(rows[cells], minlength=len(nodes)) == 0)
        yield EdgeBatch(select(nodes, rows[cells]), target, None, lone=select(nodes, lone))


def plan_neighbours(source: TextSource, dialect: Dialect, between: int, part_bytes: int) -> Reading:
    texts, _, settings, description = source
    uses_values(texts[0].file, settings, has_sides=True)
    ranges = [part for text in texts for part in text.split(part_bytes)]
    parts = tuple(LazyPart(_edges, text, dialect, between, part_bytes) for text in ranges)
    entries = sum(text.file.size for text in texts) // 4
    description, warnings = description | {"weight": None, "bipartite": False}, texts[0].warnings
    reading = Reading(parts, False, entries, None, description, warnings, may_be_two_sided=True)
    return two_sided(reading) if settings.bipartite else reading


def plan_sif(source: TextSource, part_bytes: int) -> Reading | Input:
    """The reading, or the settings for a file that is a table with columns of its own."""
    lines, settings = source.sample.data_lines(), source.settings
    # Names may hold blanks if, and only if, the file has tabs.
    dialect = Dialect("\t" if any("\t" in line.strip() for line in lines) else SPACE)
    rows = [row for line in lines if len(row := dialect.split(line.strip())) > 1]
    has_weight = settings.weight is not None and not settings.ignores_weights
    if settings.source is not None or settings.target is not None or not _has_relations(rows):
        return settings.model_copy(update={"format": "auto"})
    has_header = settings.header is True or _has_header(rows)
    if has_weight or has_header or _has_weights(rows):
        implied = {"format": "edges", "source": 0, "target": 2, "header": has_header}
        return settings.model_copy(update=implied)
    relations = sorted({row[1].strip() for row in rows})
    description = {"format": "sif", "relations": relations[:_RELATIONS_SHOWN]}
    reading = plan_neighbours(source._replace(description=description), dialect, 1, part_bytes)
    if "-1" in relations and settings.weight is None:
        signs = "The relations 1 and -1 were both read as weight 1. Set input.weight to 1 for signs"
        return replace(reading, warnings=(*reading.warnings, signs))
    return reading


def _has_relations(rows: list[list[str]]) -> bool:
    """Plain edge lists are saved under this extension too."""
    if not rows or any(len(row) < 3 for row in rows):
        return False
    nodes, relations = {row[0] for row in rows}, {row[1] for row in rows}
    if relations <= {"1", "-1"} and not any(map(is_number, nodes)):
        return True
    return nodes.isdisjoint(relations) and not all(map(is_number, relations))


def _has_header(rows: list[list[str]]) -> bool:
    ends = [rows[0][0], rows[0][2]]
    is_named = known.is_edge_header(ends) or _RELATION_HEADER.fullmatch(known.plain(rows[0][1]))
    return bool(is_named) and not any(row[1] == rows[0][1] or {*ends} & {*row} for row in rows[1:])


def _has_weights(rows: list[list[str]]) -> bool:
    """Whether a fourth field is a number, where it cannot be one more node."""
    if any(len(row) != 4 or not is_number(row[3]) for row in rows):
        return False
    return not all(is_integer(row[2]) and is_integer(row[3]) for row in rows)
