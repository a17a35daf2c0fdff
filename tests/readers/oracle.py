"""Reading a file to plain Python values, to compare with what was written."""

import pickle
from collections import Counter
from typing import NamedTuple

import networkx as nx
import pyarrow as pa

from eigencut.config.input import Input, LabelColumns
from eigencut.readers import labels
from eigencut.readers.detect import plan_reading
from eigencut.readers.edges import Reading
from eigencut.readers.files import find_files
from eigencut.readers.tables.blocks import Tasks

KARATE = nx.karate_club_graph()
ENTRIES = [(str(u), str(v), w) for u, v, w in KARATE.edges(data="weight")]
PAIRS = [entry[:2] for entry in ENTRIES]


def rows(template):
    return "".join(template.format(*entry) + "\n" for entry in ENTRIES)


class Read(NamedTuple):
    entries: list  # (source, target) or (source, target, weight), ids as text
    nodes: set
    counts: Counter
    reading: Reading

    @property
    def pairs(self):
        return {(a, b) if a < b else (b, a) for a, b, *_ in self.entries if a != b}

    @property
    def warnings(self):
        return " ".join(self.reading.warnings)


def spelt(ids):
    return [str(node) for node in (ids.tolist() if hasattr(ids, "tolist") else ids)]


def read(path, part_bytes=2**26, **settings):
    path = [str(p) for p in path] if isinstance(path, list) else str(path)
    reading = plan_reading(find_files(path), Input(path=path, **settings), part_bytes)
    entries, lone, counts = [], [], Counter()
    for part in reading.parts:
        for batch in pickle.loads(pickle.dumps(part)).batches():
            assert (batch.weight is not None) == reading.weighted
            weights = [batch.weight.tolist()] if reading.weighted else []
            entries += zip(spelt(batch.source), spelt(batch.target), *weights, strict=True)
            lone += [] if batch.lone is None else spelt(batch.lone)
            counts.update(batch.counts or {})
    declared = [] if reading.declared_nodes is None else spelt(reading.declared_nodes)
    nodes = {node for entry in entries for node in entry[:2]} | {*declared, *lone}
    return Read(entries, nodes, counts, reading)


class Labels(NamedTuple):
    nodes: object  # None if the file has none
    classes: pa.Array
    columns: dict
    warnings: tuple


def read_labels(path, chosen=None):
    found = labels.read_labels(path, chosen or LabelColumns(), "truth_columns", Tasks())
    table = labels.each_once(found, 0, Tasks())[0].load()
    nodes = table["id"].combine_chunks() if found.has_ids else None
    return Labels(
        nodes,
        pa.array(found.names).take(table["class"].combine_chunks()),
        found.columns,
        found.warnings,
    )


def write(folder, content, name="graph.txt"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
