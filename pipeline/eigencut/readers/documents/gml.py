"""GML. NetworkX's parser refuses repeated edges and text beyond ASCII, which real files have."""

import html
import re
from collections.abc import Iterator
from dataclasses import replace

from eigencut.errors import InputError
from eigencut.readers.documents.document import Document, Edge
from eigencut.readers.text.lines import Text
from eigencut.readers.values import is_integer

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]\n]|[^\s\[\]]+')
_NUMPY_FLOAT = re.compile(r"NP\.FLOAT\d+\((.*)\)")  # NetworkX writes these under NumPy 2
_MAX_LINE_BYTES = 128 * 2**20  # a whole graph may be on one line


def parse_gml(text: Text) -> Document:
    document, graphs, creator = Document(), 0, ""
    for path, values, line in _blocks(text):
        if path == ["graph", "node"]:
            if "id" not in values or values["id"] in document.nodes:
                raise InputError(f"{text.place(line)}: a node needs an id of its own. Mend it")
            document.nodes[values.pop("id")] = values
        elif path == ["graph", "edge"]:
            ends = values.pop("source", ""), values.pop("target", "")
            document.edges.append(Edge(*ends, values, line))
        elif not path:
            creator = values.get("Creator", "")
        graphs += path == ["graph"]
    if graphs != 1:
        raise InputError(f"{text.file.place} holds {graphs} GML graphs. Save one graph to a file")
    if list(document.nodes) == [str(i) for i in range(len(document.nodes))]:
        if not creator:  # NetworkX is the one common writer that does not sign its files
            document.name_nodes_by("label")
        elif creator.startswith("igraph"):
            document.name_nodes_by("name")
    labels = {node: values.get("label", "") for node, values in document.nodes.items()}
    if all(map(is_integer, labels.values())) and any(n != label for n, label in labels.items()):
        document.warnings.append("Nodes go by their GML id, which differs from their numeric label")
    return document


def _blocks(text: Text) -> Iterator[tuple[list[str], dict[str, str], int]]:
    """Each bracketed block as it closes: the keys that lead to it, its values and its line."""
    chunks = replace(text, max_line_bytes=_MAX_LINE_BYTES).chunks(2**22)
    path: list[str] = []
    blocks: list[tuple[dict[str, str], int]] = [({}, 0)]
    key, line = None, 0
    for match in _TOKEN.finditer(b"".join(chunk.data for chunk in chunks).decode()):
        token = match[0]
        line += token.count("\n")
        if token[0] in "#\n":
            continue
        if key is None and token == "]" and path:
            yield (path, *blocks.pop())
            path.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token == "]":
            raise InputError(f"{text.place(line)}: {token[:40]!r} is not GML here. Mend the line")
        elif token == "[":
            path.append(key.lower())
            blocks.append(({}, line))
            key = None
        else:
            value = re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), token.strip('"'))
            number = _NUMPY_FLOAT.fullmatch(token)
            blocks[-1][0][key], key = number[1] if number else value, None
    if path or key:
        raise InputError(f"{text.file.place} ends before its brackets close. Copy the file again")
    yield ([], *blocks[0])
