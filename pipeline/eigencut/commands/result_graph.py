"""Finding the graph that a result was made from. A result does not hold its edges."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from eigencut.blocked.block import Block
from eigencut.blocked.edges import Edges, edge_runs
from eigencut.config.load import build_graph_config
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError, ResourceError
from eigencut.job.job import Job
from eigencut.partition.links import Links, summed
from eigencut.stages.graph import read_graph
from eigencut.stages.ingest import Ingest, Neighbours
from eigencut.store.entry import Entry, open_entry
from eigencut.store.graph import StoredIds, graph_source
from eigencut.store.housekeeping import list_entries


@dataclass(frozen=True, eq=False)
class ResultGraph:
    entry: Entry
    degrees: np.ndarray
    links: Links
    negative_inside: np.ndarray  # of each cluster, with every edge counted once

    @classmethod
    def measured(cls, entry: Entry, labels: np.ndarray) -> "ResultGraph":
        degrees, inside, parts = np.zeros(len(labels)), np.zeros(labels.max() + 1), []
        for source, target, weight in _edges(entry):
            for end in (source, target):
                np.add.at(degrees, end, np.abs(weight))
            low, high = np.sort([labels[source], labels[target]], axis=0)
            links = Links(low, high, np.maximum(weight, 0), np.maximum(-weight, 0)).where(low >= 0)
            is_cut = links.source != links.target
            np.add.at(inside, links.source[~is_cut], links.negative[~is_cut])
            parts.append(summed([links.where(is_cut)]))
        return cls(entry, degrees, summed(parts), inside)

    def edges(self) -> Iterator[Edges]:
        return _edges(self.entry)

    def value(self, labels: np.ndarray, objective: str) -> float:
        source, target, positive, negative = self.links
        costs = 4 * self.negative_inside
        for end in (source, target):
            np.add.at(costs, end, positive + negative)
        masses = np.bincount(labels + 1, self.degrees if objective.endswith("ncut") else None)[1:]
        return float(np.sum(costs / np.where(masses > 0, masses, 1)))


def _edges(entry: Entry) -> Iterator[Edges]:
    source = graph_source(entry)
    return edge_runs(Block(source.pieces, source.nodes))


def graph_config(summary: dict[str, Any], overrides: Sequence[str]) -> GraphConfig:
    """The keys that decide the graph. The result's own cluster of machines may be long gone."""
    config = summary["config"]
    values = {
        key: config[key]
        for key in ("input", "date", "schedule", "points", "seed", "store")
        if key in config
    }
    return build_graph_config(values, overrides)


def find_graph(
    job: Job, config: GraphConfig, summary: dict[str, Any], ids: pa.ChunkedArray, labels: np.ndarray
) -> ResultGraph:
    """In the store, or else in the input. `labels` are numbered from 0, without gaps."""
    assert job.cache is not None
    kind, key = (Neighbours if config.points else Ingest).kind, summary["input"].get("key")

    def fitting(entry: Entry | None) -> ResultGraph | None:
        if entry is None or not (_has_counts(entry, summary) and _has_ids(entry, ids)):
            return None
        graph = ResultGraph.measured(entry, labels)
        # Releases 1.0 and 1.1 did not record the key, so there the cut has to come out again.
        if key is None:
            value = graph.value(labels, summary["objective"])
            return graph if math.isclose(value, summary["value"], rel_tol=1e-9) else None
        return graph if entry.record.key == key else None

    if key and (graph := fitting(job.cache.find(kind, key))):
        return graph
    fault = "has changed since"
    try:
        read = read_graph(job, config).read
        if graph := fitting(read.entry if read else None):
            return graph
    except (InputError, ResourceError) as error:
        fault = f"cannot be read ({str(error).rstrip('.')})"
    for other in [] if key else _keys_of_like_graphs(config.store, kind, summary):
        if graph := fitting(job.cache.find(kind, other)):
            return graph
    raise InputError(
        f"The input of this result {fault}, and the store no longer has its graph. Name the "
        "original with --set input.path=PATH or its store with --set store=PATH, or cluster again."
    )


def _has_counts(entry: Entry | None, summary: dict[str, Any]) -> bool:
    names = "nodes", "edges", "signed"
    return entry is not None and all(entry.meta[name] == summary[name] for name in names)


def _has_ids(entry: Entry, ids: pa.ChunkedArray) -> bool:
    """As text, which `id_type` may have made of integers."""
    stored = pa.chunked_array([StoredIds(entry).read()])
    return bool(stored.cast(pa.large_string()).equals(ids.cast(pa.large_string())))


def _keys_of_like_graphs(store: str, kind: str, summary: dict[str, Any]) -> Iterator[str]:
    for listed in list_entries(store):
        if listed.stage == kind and _has_counts(open_entry(listed.url), summary):
            yield listed.key
