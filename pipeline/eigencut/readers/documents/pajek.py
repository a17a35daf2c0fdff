"""Pajek networks. NetworkX's parser misses mixed arcs and edges, and the list sections."""

import re
from collections.abc import Iterator
from itertools import dropwhile
from typing import TypeAlias

from eigencut.errors import InputError
from eigencut.readers.documents.document import Document, Edge
from eigencut.readers.text.lines import Text
from eigencut.readers.values import check_node_count, is_integer, is_number

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_EDGE_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_STARTS = ("*network", "*vertices", *_EDGE_SECTIONS)
_Entry: TypeAlias = tuple[int, int, dict[str, str], int]  # source, target, attributes and line


def parse_pajek(text: Text) -> Document:
    """Nodes go by their labels if every one has its own, and else by their numbers."""
    labels: dict[int, str] = {}
    entries: list[_Entry] = []
    section, nodes, left, row = "", 0, 0, 0

    def node(word: str, line: int) -> int:
        if not is_integer(word) or not 1 <= int(word) <= nodes:
            raise InputError(
                f"{text.place(line)}: {word[:40]!r} is not a node number from 1 to {nodes}. "
                "Mend the line or *Vertices"
            )
        return int(word)

    relations = set()
    # People write a title or notes above the first section.
    for line, words in dropwhile(lambda item: item[1][0].lower() not in _STARTS, _lines(text)):
        if len(words) > 2 and section != "*vertices" and re.fullmatch(r"\d+:", words[0]):
            relations.add(words.pop(0)[:-1])
        if words[0].startswith("*"):
            section, row = words[0].lower(), 0
            if section in _EDGE_SECTIONS and (number := re.match(r": ?(\d+)", " ".join(words[1:]))):
                relations.add(number[1])
            if section in ("*partition", "*vector", "*permutation", "*cluster"):
                break  # a project file goes on with data about the nodes
            if section == "*vertices" and not nodes and words[1:] and is_integer(words[1]):
                nodes = int(words[1])
                left = int(words[2]) if words[2:] and is_integer(words[2]) else 0
                check_node_count(nodes, text.file)
            elif section not in ("*network", *_EDGE_SECTIONS):
                raise InputError(
                    f"{text.place(line)}: expected *Vertices N once, and then *Edges, *Arcs, "
                    "their lists or *Matrix. Save one network to a file"
                )
        elif section == "*vertices":
            labels[node(words[0], line)] = words[1] if words[1:] else ""
        elif section == "*matrix":
            row += 1
            if len(words) != nodes - left:
                raise InputError(
                    f"{text.place(line)}: expected {nodes - left} values. Mend the row"
                )
            cells = [(j, w) for j, w in enumerate(words, left + 1) if not re.fullmatch(r"[0.]+", w)]
            entries += [(node(str(row), line), j, {"weight": w}, line) for j, w in cells]
        elif section.endswith("list"):
            entries += [(node(words[0], line), node(word, line), {}, line) for word in words[1:]]
        else:
            source, target, weight = [*words, "", ""][:3]
            # What follows may be drawing options, such as "c Blue", and no weight.
            is_weight = is_number(weight) or weight.lower() == "nan" or len(words) == 3
            values = {"weight": weight} if is_weight else {}
            entries.append((node(source, line), node(target, line), values, line))
    document = _document(nodes, labels, entries)
    if len(relations) > 1:
        document.warnings.append(
            f"The {len(relations)} relations of the Pajek file were merged into one graph. "
            "Save the one to cluster as a file of its own if that is not meant"
        )
    return document


def _document(nodes: int, labels: dict[int, str], entries: list[_Entry]) -> Document:
    is_labelled = len(set(labels.values()) - {""}) == nodes
    name = labels.__getitem__ if is_labelled else str
    edges = [Edge(name(source), name(target), own, line) for source, target, own, line in entries]
    if is_labelled:
        return Document({label: {} for label in labels.values()}, edges, {"weight": "1"})
    return Document({}, edges, {"weight": "1"}, numbered=range(1, nodes + 1))


def _lines(text: Text) -> Iterator[tuple[int, list[str]]]:
    for chunk in text.chunks(2**22):
        for line, content in enumerate(chunk.data.decode().split("\n"), chunk.lines_before):
            if content.strip()[:1] not in "%#":
                yield line, [quoted or bare for quoted, bare in _WORD.findall(content)]
