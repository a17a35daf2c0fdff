"""Adjacency lists: `1 2 3`, `1,2,3`, `1: 2 3`, `1<TAB>2,3` or `a -> [b, c]`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile
from eigencut.readers.hints import IF_ADJACENCY
from eigencut.readers.lists.neighbours import MAX_LINE_BYTES, plan_neighbours
from eigencut.readers.matrices.recognition import WIDEST_EDGE_LIST
from eigencut.readers.text.delimiters import DELIMITERS, delimiter_name, named_dialect
from eigencut.readers.text.fields import SPACE, Dialect
from eigencut.readers.text.lines import Chunk, Sample, first_sample, open_text
from eigencut.readers.text.rewriting import Rewriting, data_lines
from eigencut.readers.values import is_integer, is_number

NETWORKX_HEADER = re.compile(r"#.*\n# GMT \w{3} ")
# A node, a mark that differs from the delimiter of the list, and the list, perhaps in brackets.
_LIST = r"[ \t]*[\[({]?(.*?)[\])}]?[ \t]*$"
_MARKED = (
    re.compile(r"(?m)^[ \t]*+([^#%\n][^\t\n]{0,200}?)(?: ?(?::|->)(?=[\s\[({\d]|$)|\t)" + _LIST),
    re.compile(r"(?m)^[ \t]*+([^#%\s]\S*+) " + _LIST),
)
_WEIGHTED = re.compile(r"-?\d*\.\d+|.+[:,\t]-?[\d.]+|[\d.]+ [\d.]+|\{.*")
_ENOUGH_ROWS = 5
_JUDGED_ROWS = 1000


class Lists(NamedTuple):
    """The first rows, as one dialect splits them."""

    dialect: Dialect
    rewriting: Rewriting | None
    rows: list[list[str]]

    @property
    def between(self) -> int:
        """1 if a count of the neighbours comes before them."""
        is_counted = all(row[1:2] == [str(len(row) - 2)] for row in self.rows)
        return int(is_counted and len({len(row) for row in self.rows}) > 1)

    @property
    def neighbours(self) -> list[list[str]]:
        first = 1 + self.between
        return [row[first:] for row in self.rows]

    @property
    def known_share(self) -> float:
        """Of the neighbours, those that have a row of their own."""
        nodes, cells = {row[0] for row in self.rows}, [c for own in self.neighbours for c in own]
        return sum(cell in nodes for cell in cells) / max(len(cells), 1)


def plan_adjacency(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    texts = [open_text(file, settings.encoding, settings.skip_lines) for file in files]
    texts = [replace(text, max_line_bytes=MAX_LINE_BYTES) for text in texts]
    lists = _best_split(first_sample(texts), settings)
    cells = [cell for own in lists.neighbours for cell in own]
    odd = list(filter(_WEIGHTED.fullmatch, cells))
    if odd and not any(_WEIGHTED.fullmatch(row[0]) for row in lists.rows):
        raise InputError(
            f"{files[0].place}: {odd[0][:40]!r} looks like a weight, and adjacency lists are read "
            "without any. Save the graph as an edge list of source, target and weight"
        )
    if lists.rewriting:
        texts = [lists.rewriting.of(text) for text in texts]
    description = {"format": "adjlist", "delimiter": delimiter_name(lists.dialect.delimiter)}
    return plan_neighbours(texts, lists.dialect, lists.between, settings, part_bytes, description)


def looks_like_adjacency(sample: Sample, settings: Input, warnings: list[str]) -> bool:
    """Each node has one row, and the rows are of many lengths, or name nothing but nodes."""
    chosen = settings.source, settings.target, settings.weight
    if any(key is not None for key in chosen) or settings.missing_weights != "error":
        return False
    if settings.header is True or not data_lines(sample):
        return False
    if NETWORKX_HEADER.match("\n".join(sample.lines[:2])):
        return True
    if _repeats_a_node(data_lines(sample)):
        return False
    lists = _best_split(sample, settings)
    rows, neighbours = lists.rows, lists.neighbours
    if len(rows) < _ENOUGH_ROWS or len({row[0] for row in rows}) < len(rows):
        return False
    repeats = sum(len(own) - len(set(own)) for own in neighbours)
    if known.is_edge_header(rows[0]) or repeats > len(rows) / 10:
        return False
    is_whole = sample.complete and len(rows) < _JUDGED_ROWS
    lengths = {len(own) for own in neighbours}
    if len(lengths) == 1:
        _ask_about_equal_rows(lists, is_whole, sample, warnings)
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
    """The quick way to tell most edge lists: two rows start with the same number."""
    numbers = [match[0] for line in lines if (match := re.match(r"\d+[\s,;|:]", line))]
    return len(numbers) == len(lines) and len(set(numbers)) < len(numbers)


def _ask_about_equal_rows(
    lists: Lists, is_whole: bool, sample: Sample, warnings: list[str]
) -> None:
    """Lists of nearest neighbours have the shape of an edge list with more columns."""
    rows, width = lists.rows, len(lists.rows[0])
    nodes, last = {row[0] for row in rows}, [row[-1] for row in rows]
    if width < 3 or width >= len(rows) or len(set(last)) < max(len(rows) / 4, 4):
        return
    if lists.known_share < (0.95 if is_whole else 0.5) or sum(c in nodes for c in last) < 4:
        return
    doubt = "every field of every row looks like a node"
    if is_number(last[0]) and width <= WIDEST_EDGE_LIST:  # they may be weights as well
        warnings.append(f"Took two columns for the edges, though {doubt}. {IF_ADJACENCY}")
        return
    raise InputError(
        f"{sample.text.file.place}: {doubt}. {IF_ADJACENCY}, and else set input.format to edges"
    )


def _is_mutual(lists: Lists) -> bool:
    """Whether nodes list each other back."""
    arcs = {(row[0], c) for row, own in zip(lists.rows, lists.neighbours, strict=True) for c in own}
    nodes = {row[0] for row in lists.rows}
    inside = [(a, b) for a, b in arcs if b in nodes and a != b]
    is_most = len(inside) >= 0.8 * len(arcs) or len(inside) > 100
    return is_most and sum((b, a) in arcs for a, b in inside) >= max(0.95 * len(inside), 4)


def _are_spelt_alike(lists: Lists) -> bool:
    """Whether all fields are integers, or one word with a number, as the first ones are."""
    if all(is_integer(row[0]) for row in lists.rows):
        return all(is_integer(cell) for own in lists.neighbours for cell in own)
    return len({re.sub(r"\d+", "0", cell) for row in lists.rows for cell in row}) <= 2


def _best_split(sample: Sample, settings: Input) -> Lists:
    """The dialect under which most fields are nodes, or else under which there are most fields."""
    named = named_dialect(settings)
    lines = [line.strip() for line in data_lines(sample)[:_JUDGED_ROWS]]
    text = "\n".join(lines)
    delimiters = DELIMITERS if named.delimiter == "auto" else [named.delimiter[0]]
    delimiters = [d for d in delimiters if d in text] or [SPACE]
    found = [_split(text, replace(named, delimiter=d), None) for d in delimiters]
    if marked := next((m for m in _MARKED if 2 * len(m.findall(text)) > len(lines)), None):
        for d in [d for d in delimiters if d != "\t"] or [SPACE]:
            if (unmarked := _unmarked(marked, d, text)) != text:
                rewriting = Rewriting(partial(_without_marks, marked, d), {}, {})
                found.append(_split(unmarked, replace(named, delimiter=d), rewriting))
    return max(found, key=_merit)


def _merit(lists: Lists) -> tuple[float, bool, int]:
    cells = [cell for row in lists.rows for cell in row]
    is_clean = not any(re.search(r"[\t,;|\[\]]|:$|^->$", cell) for cell in cells[:5000])
    return lists.known_share * (len(cells) - len(lists.rows)), is_clean, len(cells)


def _split(text: str, dialect: Dialect, rewriting: Rewriting | None) -> Lists:
    rows = ([cell.strip() for cell in dialect.split(line)] for line in text.split("\n"))
    filled = ([cell for cell in row if cell] for row in rows)
    return Lists(dialect, rewriting, [row for row in filled if row])


def _unmarked(marked: re.Pattern[str], delimiter: str, text: str) -> str:
    def row(match: re.Match[str]) -> str:
        # Python quotes the items of a printed list, and not the key before it.
        return match[1] + delimiter + re.sub(r"(?<![^\s,])'([^'\"]*)'(?![^\s,])", r'"\1"', match[2])

    return marked.sub(row, text)


def _without_marks(marked: re.Pattern[str], delimiter: str, chunk: Chunk) -> bytes:
    return _unmarked(marked, delimiter, chunk.data.decode()).encode()
