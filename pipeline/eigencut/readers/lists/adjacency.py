"""Adjacency lists: on each line a node, and then its neighbours."""

import re
from collections.abc import Sequence

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.edges import Reading
from eigencut.readers.files import InputFile
from eigencut.readers.hints import IF_ADJACENCY
from eigencut.readers.lists.list_dialects import JUDGED_ROWS, Lists, split_lists
from eigencut.readers.lists.neighbours import MAX_LINE_BYTES, plan_neighbours
from eigencut.readers.matrices.recognition import WIDEST_EDGE_LIST
from eigencut.readers.sample import is_unique
from eigencut.readers.text.delimiters import delimiter_name
from eigencut.readers.text.lines import Sample, Text
from eigencut.readers.text.source import TextSource, open_source
from eigencut.readers.values import is_integer, is_number

_NETWORKX_HEADER = re.compile(r"#.*\n# GMT \w{3} ")
_WEIGHTED = re.compile(r"-?\d*\.\d+|.+[:,\t]-?[\d.]+|[\d.]+ [\d.]+|\{.*")
_ENOUGH_ROWS = 5


def plan_adjacency(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    texts, sample, *_ = open_source(files, settings, [], max_line_bytes=MAX_LINE_BYTES)
    lists = split_lists(sample, settings)
    odd = [cell for own in lists.neighbours for cell in own if _WEIGHTED.fullmatch(cell)]
    if odd and not any(_WEIGHTED.fullmatch(row[0]) for row in lists.rows):
        raise InputError(
            f"{files[0].place}: {odd[0][:40]!r} looks like a weight, and adjacency lists are read "
            "without any. Save the graph as an edge list of source, target and weight"
        )
    if lists.has_header:
        texts = [_below(sample.data_lines()[0], text) for text in texts]
    if lists.rewriting:
        texts = [lists.rewriting.of(text) for text in texts]
    description = {
        "format": "adjlist",
        "delimiter": delimiter_name(lists.dialect.delimiter),
        "header": lists.has_header,
        "neighbours_counted": bool(lists.between),
    }
    source = TextSource(texts, sample, settings, description)
    return plan_neighbours(source, lists.dialect, lists.between, part_bytes)


def _below(header: str, text: Text) -> Text:
    """The text after its header, which a part may lack."""
    sample = text.sample()
    return (
        sample.body(sample.lines.index(header) + 1) if sample.data_lines()[:1] == [header] else text
    )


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
    repeats = sum(len(own) - len(set(own)) for own in lists.neighbours)
    if not is_unique([row[0] for row in lists.rows]) or repeats > len(lists.rows) / 10:
        return False
    if known.is_edge_header(lists.lines[0]) and len(lists.lines[0]) > 2:
        return False
    lengths = set(map(len, lists.neighbours))
    if len(lengths) == 1:
        _ask_about_equal_rows(lists, sample, warnings)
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


def _ask_about_equal_rows(lists: Lists, sample: Sample, warnings: list[str]) -> None:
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
    arcs = {(row[0], c) for row, own in zip(lists.rows, lists.neighbours, strict=True) for c in own}
    nodes = {row[0] for row in lists.rows}
    inside = [(a, b) for a, b in arcs if b in nodes and a != b]
    is_most = len(inside) >= 0.8 * len(arcs) or len(inside) > 100
    return is_most and sum((b, a) in arcs for a, b in inside) >= max(0.95 * len(inside), 4)


def _are_spelt_alike(lists: Lists) -> bool:
    """Whether all fields are integers, or one word with a number, as the first ones are."""
    if all(is_integer(row[0]) for row in lists.rows):
        return all(is_integer(cell) for own in lists.neighbours for cell in own)
    return len({re.sub(r"\d+", "0", cell) for own in lists.neighbours for cell in own}) == 1
