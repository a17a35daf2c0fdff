"""Pajek networks. NetworkX's parser misses mixed arcs and edges, and the list sections."""

import re
from collections.abc import Iterator

from eigencut.errors import InputError
from eigencut.readers.documents.document import Document, Edge
from eigencut.readers.text.lines import Text
from eigencut.readers.values import check_node_count, is_integer, is_number

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_EDGE_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")


def parse_pajek(text: Text) -> Document:
    """Nodes go by their labels if every one has its own, and else by their numbers."""
    labels: dict[int, str] = {}
    entries: list[tuple[int, int, dict[str, str], int]] = []
    section, nodes, left, row = "", 0, 0, 0

    def node(word: str, line: int) -> int:
        if not is_integer(word) or not 1 <= int(word) <= nodes:
            raise InputError(
                f"{text.place(line)}: {word[:40]!r} is not a node number from 1 to {nodes}. "
                "Mend the line or *Vertices"
            )
        return int(word)

    for line, words in _lines(text):
        if words[0].startswith("*"):
            section, row = words[0].lower(), 0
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
    is_labelled = len(set(labels.values()) - {""}) == nodes
    ids = {number: labels[number] if is_labelled else str(number) for number in range(1, nodes + 1)}
    edges = [
        Edge(ids[source], ids[target], values, line) for source, target, values, line in entries
    ]
    return Document({name: {} for name in ids.values()}, edges, {"weight": "1"})


def _lines(text: Text) -> Iterator[tuple[int, list[str]]]:
    for chunk in text.chunks(2**22):
        for line, content in enumerate(chunk.data.decode().split("\n"), chunk.lines_before):
            if content.strip()[:1] not in "%#":
                yield line, [quoted or bare for quoted, bare in _WORD.findall(content)]
