"""METIS and DIMACS, which declare their size and number their nodes from 1.

In METIS, line i lists the neighbours of node i. DIMACS has `p edge 8 13` and then lines `e 1 2`,
or `p sp` and `a 1 2 7`, or PACE's bare pairs.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from eigencut.arrow import to_mask
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.detect import TABLE, detect_format
from eigencut.readers.edges import EdgeBatch, LazyPart, Reading
from eigencut.readers.files import InputFile
from eigencut.readers.formats import check_node_count, uses_values
from eigencut.readers.formats.adjacency import MAX_LINE_BYTES
from eigencut.readers.text.fields import SPACE, Dialect, read_rows, split_fields
from eigencut.readers.text.lines import Chunk, Sample, Text, chunk_size, count_lines, open_text
from eigencut.readers.values import Numbers, WeightRule, check_rows, to_floats, to_node_numbers

_METIS_HEADER = re.compile(
    r"\s*(\d{1,30})\s+(\d{1,30})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?\s*", re.ASCII
)
_METIS = Dialect(SPACE, comments="%")
_COMMENT = re.compile(rb"\n[ \t]*%.*")
_NO_WEIGHTS = "Give them in a column of a node table"
_REMEDY = "Mend the file, or set input.format to edges if it is an edge list"
_PROBLEM = re.compile(r"\s*p\s+([a-z]+)\s+(\d{1,30})\s+(\d{1,30})(\s.*)?", re.ASCII)
_NOT_EDGES = "cndvx#%"  # comments, and lines about nodes and their geometry
_COSTS = {"sp": "lengths", "asn": "costs"}


class MetisHeader(NamedTuple):
    line: int
    nodes: int
    edges: int
    node_fields: int  # sizes and weights of the node, ahead of its neighbours
    stride: int  # 2 if a weight follows each neighbour
    node_weight: int | None  # the field of the node's first weight


def _metis_edges(
    text: Text, header: MetisHeader, rule: WeightRule | None, size: int
) -> Iterator[EdgeBatch]:
    """Without a `rule`, weights are not read."""
    nodes = entries = loops = 0
    for chunk in text.chunks(size):
        is_node = _node_lines(chunk.data)
        batch = _metis_batch(chunk, header, nodes + np.cumsum(is_node), rule)
        nodes += int(is_node.sum())
        entries += len(batch.source) + (batch.counts or {}).get("missing_weights_dropped", 0)
        loops += int(np.count_nonzero(batch.source == batch.target))
        yield batch
    # Writers differ on whether a self loop counts as an edge, half of one or none.
    is_whole = 2 * header.edges in (entries, entries + loops, entries - loops)
    if not is_whole or nodes < header.nodes - 1:
        raise InputError(
            f"{text.file.place}: the METIS header declares {header.nodes:,} nodes and "
            f"{header.edges:,} edges, each listed from both ends, but there are {nodes:,} lines "
            f"with {entries:,} neighbours. {_REMEDY}"
        )


def _metis_batch(
    chunk: Chunk, header: MetisHeader, node_of_line: np.ndarray, rule: WeightRule | None
) -> EdgeBatch:
    _, nodes, _, skip, stride, _ = header
    fields = split_fields(chunk, _METIS)
    node = node_of_line[fields.lines]
    degrees, odd = np.divmod(fields.counts - skip, stride)
    surplus = f"more lines than the {nodes:,} nodes of the METIS header"
    check_rows(node > nodes, fields.place, f"{surplus}. {_REMEDY}")
    lack = "a weight that the METIS header promises is missing"
    check_rows((degrees < 0) | (odd > 0), fields.place, f"{lack}. {_REMEDY}")
    first = fields.starts + skip - stride * (np.cumsum(degrees) - degrees)
    cells = np.repeat(first, degrees) + stride * np.arange(degrees.sum())
    neighbours, place = fields.take(cells)
    ends = np.repeat(node, degrees), to_node_numbers(neighbours, nodes, place)
    weight = to_floats(*fields.take(cells + 1)) if rule else None
    return rule.batch(*ends, weight, place) if rule else EdgeBatch(*ends, None)


def _node_lines(data: bytes) -> np.ndarray:
    """Which lines stand for a node. Blank ones do, and comments do not."""
    is_node = np.ones(count_lines(data), bool)
    if b"%" in data:
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        starts = [match.start() for match in _COMMENT.finditer(b"\n" + data)]
        is_node[np.searchsorted(ends, starts)] = False
    return is_node


def _read_header(sample: Sample) -> MetisHeader | None:
    line = next((i for i, text in enumerate(sample.lines) if text.strip()[:1] not in "%"), None)
    if line is None or not (match := _METIS_HEADER.fullmatch(sample.lines[line])):
        return None
    sizes, node_weights, edge_weights = map(int, (match[3] or "").zfill(3))
    node_fields = sizes + node_weights * max(int(match[4] or 1), 1)  # METIS takes 0 for 1
    stride, first_weight = 1 + edge_weights, sizes if node_weights else None
    return MetisHeader(line, int(match[1]), int(match[2]), node_fields, stride, first_weight)


def looks_like_metis(sample: Sample) -> bool:
    """Whether the lines list neighbours that list each other back, as no edge list would."""
    if not (header := _read_header(sample)):
        return False
    lines = [line for line in sample.lines[header.line + 1 :] if not line.lstrip().startswith("%")]
    lists = [line.split()[header.node_fields :: header.stride] for line in lines[:5000]]
    if any(lists[header.nodes :]) or (sample.complete and len(lines) < header.nodes - 1):
        return False
    arcs = {(str(node), other) for node, others in enumerate(lists, 1) for other in others}
    sampled = {str(node) for node in range(1, len(lists) + 1)}
    inside = [(a, b) for a, b in arcs if b in sampled or len(lists) >= header.nodes]
    return len(inside) > 3 and all(a != b and (b, a) in arcs for a, b in inside)


def _open_metis(text: Text) -> tuple[Text, MetisHeader]:
    """The lines of the nodes, and the header above them."""
    sample = replace(text, max_line_bytes=MAX_LINE_BYTES).sample()
    if not (header := _read_header(sample)):
        raise InputError(
            f"{text.file.place} does not start with a METIS header (nodes, edges, and perhaps "
            f"a format code). {_REMEDY}"
        )
    check_node_count(header.nodes, text.file)
    return sample.body(header.line + 1), header


def read_node_weights(files: Sequence[InputFile], settings: Input) -> np.ndarray:
    """The first weight of each node of a METIS graph. That of the node with id i is at i - 1."""
    file, kind = files[0], detect_format(files[0], settings)
    skip = settings.skip_lines * (kind == TABLE)
    is_text = len(files) == 1 and kind in ("metis", TABLE)
    text = open_text(file, settings.encoding, skip) if is_text else None
    if not text or not (kind == "metis" or looks_like_metis(text.sample())):
        raise InputError(
            f"{file.place} is no METIS graph, so it has no node weights. {_NO_WEIGHTS}"
        )
    body, header = _open_metis(text)
    if header.node_weight is None:
        raise InputError(
            f"{file.place} has no node weights: its METIS header has no format code such as 010. "
            + _NO_WEIGHTS
        )
    weights = [_node_weights(chunk, header.node_weight) for chunk in body.chunks()]
    if len(found := np.concatenate([[], *weights])) != header.nodes:
        raise InputError(
            f"{file.place}: the METIS header declares {header.nodes:,} nodes, and {len(found):,} "
            "lines have a node weight. Mend the file"
        )
    return found


def _node_weights(chunk: Chunk, field: int) -> np.ndarray:
    fields = split_fields(chunk, _METIS)
    numbers = Numbers(noun="node weight", remedy="Mend it")
    weights = numbers.read(fields.column(field), fields.place)
    fault = "the node weight is missing, negative or infinite. Mend it"
    check_rows(~np.isfinite(weights) | (weights < 0), fields.place, fault)
    return weights


def plan_metis(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    return plan_metis_text(open_text(files[0], settings.encoding), settings, part_bytes)


def plan_metis_text(text: Text, settings: Input, part_bytes: int) -> Reading:
    body, header = _open_metis(text)
    weighted = uses_values(text.file, settings) and header.stride == 2
    rule = WeightRule(settings.missing_weights) if weighted else None
    part = LazyPart(_metis_edges, body, header, rule, chunk_size(part_bytes) // 2)
    ignored = "The node weights of the METIS file are ignored. Set nodes.weight to use them"
    warnings = (ignored,) if header.node_fields else ()
    entries = min(2 * header.edges, 4 * text.file.size)
    nodes = range(1, header.nodes + 1)
    return Reading((part,), weighted, entries, nodes, {"format": "metis"}, warnings)


def _dimacs_edges(
    text: Text, nodes: int, edges: int, fields: list[str], rule: WeightRule | None, size: int
) -> Iterator[EdgeBatch]:
    """`fields` are those of the first edge. Without a `rule`, weights are not read."""
    first, seen = int(fields[0].isalpha()), 0
    dialect = Dialect(SPACE, max(len(fields), first + 2), _NOT_EDGES)
    for columns, place, _ in read_rows(text, dialect, range(first + (3 if rule else 2)), size):
        seen += len(columns[0])
        if first:
            is_edge = to_mask(pc.match_substring_regex(columns[0], "^[ae]$"))
            check_rows(~is_edge, place, "expected a line of a or e. Mend it")
        source, target = (to_node_numbers(ends, nodes, place) for ends in columns[first:][:2])
        if rule:
            yield rule.batch(source, target, to_floats(columns[-1], place), place)
        else:
            yield EdgeBatch(source, target, None)
    # Writers differ on whether an edge is listed, or counted, in both directions.
    if seen not in (edges, 2 * edges, edges / 2):
        raise InputError(
            f"{text.file.place} has {seen:,} edges, and its problem line declares {edges:,}. "
            "Copy the file again, or mend that line"
        )


def plan_dimacs(files: Sequence[InputFile], settings: Input, part_bytes: int) -> Reading:
    file, sample = files[0], open_text(files[0], settings.encoding).sample()
    lines = [(i, x) for i, x in enumerate(sample.lines) if x.strip()[:1] not in _NOT_EDGES]
    problem = _PROBLEM.fullmatch(lines[0][1]) if lines else None
    if problem is None:
        raise InputError(
            f"{file.place} does not start with a DIMACS problem line such as 'p edge 8 13'. "
            "Mend it, or set input.format to edges if it is an edge list"
        )
    kind, nodes, edges = problem[1], int(problem[2]), int(problem[3])
    check_node_count(nodes, file)
    body = sample.body(lines[0][0] + 1)
    # Lines about nodes may fill the sample.
    fields = lines[1][1].split() if lines[1:] else _first_dimacs_edge(body)
    first = int(fields[0].isalpha())
    weighted = uses_values(file, settings) and len(fields) > first + 2
    if weighted and len(fields) > first + 3:
        raise InputError(
            f"{file.place}: each arc of this DIMACS {kind} problem has several numbers. Set "
            "input.weight to none, or save an edge list with the one that is the weight"
        )
    rule = WeightRule(settings.missing_weights) if weighted else None
    part = LazyPart(_dimacs_edges, body, nodes, edges, fields, rule, chunk_size(part_bytes))
    warnings = []
    if weighted and kind in _COSTS:
        warnings.append(
            f"Took the {_COSTS[kind]} of the arcs as weights: the larger, the closer the nodes. "
            "Set input.weight to none to ignore them"
        )
    description = {"format": "dimacs", "problem": kind, "source": first, "target": first + 1}
    description["weight"] = first + 2 if weighted else None
    entries = min(edges, 4 * file.size)
    return Reading((part,), weighted, entries, range(1, nodes + 1), description, tuple(warnings))


def _first_dimacs_edge(text: Text) -> list[str]:
    for chunk in text.chunks(2**20):
        if match := re.search(rb"(?m)^[ \t]*[ae\d].*", chunk.data):
            return match[0].decode().split()
    return ["e"]
