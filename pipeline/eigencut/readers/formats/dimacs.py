"""DIMACS graphs: `p edge 8 13` and lines `e 1 2`, `p sp` and `a 1 2 7`, or PACE's bare pairs."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pyarrow.compute as pc

from eigencut.arrow import to_mask
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.edges import EdgeBatch, Reading, check_node_count, uses_values
from eigencut.readers.files import InputFile
from eigencut.readers.text.fields import SPACE, Dialect, Rows, read_rows
from eigencut.readers.text.lines import Text, chunk_size, open_text
from eigencut.readers.values import WeightRule, to_floats, to_node_numbers

_PROBLEM = re.compile(r"\s*p\s+([a-z]+)\s+(\d{1,30})\s+(\d{1,30})(\s.*)?", re.ASCII)
_NOT_EDGES = "cndvx#%"  # comments, and lines about nodes and their geometry
_COSTS = {"sp": "lengths", "asn": "costs"}


@dataclass(frozen=True)
class DimacsPart:
    text: Text
    nodes: int
    edges: int
    width: int
    first: int  # the field of the source: 1 after a letter
    weighted: bool
    rule: WeightRule
    chunk_bytes: int

    def batches(self) -> Iterator[EdgeBatch]:
        dialect, seen = Dialect(SPACE, self.width, _NOT_EDGES), 0
        wanted = range(self.first + 2 + self.weighted)
        for rows in read_rows(self.text, dialect, wanted, self.chunk_bytes):
            seen += len(rows.columns[0])
            yield self._convert(rows)
        # Writers differ on whether an edge is listed, or counted, in both directions.
        if seen not in (self.edges, 2 * self.edges, self.edges / 2):
            raise InputError(
                f"{self.text.file.place} has {seen:,} edges, and its problem line declares "
                f"{self.edges:,}. Copy the file again, or mend that line"
            )

    def _convert(self, rows: Rows) -> EdgeBatch:
        columns, place, _ = rows
        if self.first and not (ok := to_mask(pc.match_substring_regex(columns[0], "^[ae]$"))).all():
            raise InputError(f"{place(int(ok.argmin()))}: expected a line of a or e. Mend it")
        source, target = (to_node_numbers(c, self.nodes, place) for c in columns[self.first :][:2])
        weight = to_floats(columns[-1], place) if self.weighted else None
        return self.rule.batch(source, target, weight, place)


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
    # Lines about nodes may fill the sample.
    fields = lines[1][1].split() if lines[1:] else _first_edge(sample.body(lines[0][0] + 1))
    first = int(fields[0].isalpha())
    weighted = uses_values(file, settings) and len(fields) > first + 2
    if weighted and len(fields) > first + 3:
        raise InputError(
            f"{file.place}: each arc of this DIMACS {kind} problem has several numbers. Set "
            "input.weight to none, or save an edge list with the one that is the weight"
        )
    part = DimacsPart(
        sample.body(lines[0][0] + 1), nodes, edges, max(len(fields), first + 2), first, weighted,
        WeightRule(settings.missing_weights), chunk_size(part_bytes),
    )  # fmt: skip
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


def _first_edge(text: Text) -> list[str]:
    for chunk in text.chunks(2**20):
        if match := re.search(rb"(?m)^[ \t]*[ae\d].*", chunk.data):
            return match[0].decode().split()
    return ["e"]
