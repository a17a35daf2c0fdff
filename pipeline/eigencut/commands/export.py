"""Writing a result's graph, with its clusters, for other programs."""

import math
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.blocked.block import Block
from eigencut.blocked.edges import Edges, edge_runs
from eigencut.config.load import build_graph_config
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError, ResourceError
from eigencut.job.job import Job
from eigencut.job.runner import open_job
from eigencut.readers.windows import input_files
from eigencut.results.graph_files import HEADER, WRITERS, Nodes, representable
from eigencut.results.loading import read_result
from eigencut.results.palette import channels
from eigencut.results.plotting import map_of
from eigencut.results.result import Contents
from eigencut.results.tables import numbers_of
from eigencut.stages.graph import read_graph
from eigencut.stages.ingest import Ingest, Neighbours
from eigencut.store import housekeeping
from eigencut.store.entry import Entry, open_entry
from eigencut.store.folders import Folder, identity, open_folder, storage_errors
from eigencut.store.graph import StoredIds, graph_source


def export_result(place: str, output: str, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """`overrides` may say where the result's input or store is now."""
    parent, _, name = output.rpartition("/") if "/" in output else (".", "", output)
    if not (writer := WRITERS.get(os.path.splitext(name)[1].lower())):
        raise InputError(f"{output}: name a file that ends in {' or '.join(WRITERS)}.")
    result, folder = read_result(place), open_folder(parent or "/")
    summary, table = result.summary, result.nodes
    assert isinstance(table, pa.Table)
    config = _graph_config(summary, overrides)
    _check_is_replaceable(folder, name, config)
    ids, warnings = _ids(table["node"].combine_chunks())
    with ExitStack() as stack:
        if not housekeeping.exists(config.store):
            # The result may come from another machine, whose folders have no place on this one.
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="eigencut-"))
            config = config.model_copy(update={"store": scratch})
        job = stack.enter_context(open_job(config))
        graph = _find_graph(job, config, summary, table)
        nodes = _nodes(ids, table, result)
        with storage_errors(folder.locate(name), "--output"):
            folder.make()
            folder.write(name, writer(nodes, _edges(graph)))
    figures = {key: summary[key] for key in ("nodes", "edges", "signed", "k")}
    return {**figures, "file": folder.locate(name), "warnings": warnings}


def _check_is_replaceable(folder: Folder, name: str, config: GraphConfig) -> None:
    """Only an earlier export is, and not even that if it has become the result's input."""
    place = folder.locate(name)
    with storage_errors(place, "--output"):
        if name not in folder.names():
            return
        with folder.open(name, 0, len(HEADER)) as file:
            file.readinto(start := bytearray(len(HEADER)))
    if start != HEADER:
        remedy = "Remove it, or name another file."
        raise InputError(f"{place} exists, and no export wrote it. {remedy}")
    try:
        read = {identity(file.url) for file in input_files(config)}
    except InputError:  # The store may still have the graph.
        return
    if identity(place) in read:
        raise InputError(f"{place} is the input of the result. Name another file.")


def _ids(given: pa.Array) -> tuple[pa.Array, list[str]]:
    if pa.types.is_integer(given.type) or (ids := representable(given)).equals(given):
        return given, []
    changed = given.filter(pc.not_equal(ids, given))
    fault = f"Node ids such as {changed[0].as_py()[:60]!r} hold characters that XML forbids"
    if pc.count_distinct(ids).as_py() < len(ids):
        raise InputError(
            f"{fault}, and without those two would be alike. Rename them in the input."
        )
    return ids, [f"{fault}. The file has a symbol in the place of each, in {len(changed):,} ids."]


def _nodes(ids: pa.Array, table: pa.Table, result: Contents) -> Nodes:
    labels = ids.cast(pa.large_string())
    if column := _name_column(table, result.summary):
        labels = pc.coalesce(table[column].cast(pa.large_string()).combine_chunks(), labels)
    points, codes, shades = map_of(table, result.clusters, result.links)
    colours = np.array(list(map(channels, shades)))[codes]
    return Nodes(ids, labels, table.drop_columns("node"), colours, points)


def _name_column(table: pa.Table, summary: dict[str, Any]) -> str | None:
    """The node table's columns come last, and may have been renamed."""
    figures = summary.get("node_table") or {}
    if not figures.get("name") or "nodes.parquet" not in summary["tables"]:
        return None
    return table.column_names[figures["columns"].index(figures["name"]) - len(figures["columns"])]


def _cut_value(entry: Entry, clusters: np.ndarray, objective: str) -> float:
    """The objective of those labels on the stored graph. Edges to cluster -1 do not count."""
    labels = np.unique(np.append(clusters, -1), return_inverse=True)[1][:-1]
    costs, volumes = np.zeros((2, labels.max() + 1))
    for source, target, weight in _edges(entry):
        ends = labels[source], labels[target]
        cost = np.where(ends[0] == ends[1], 2 * np.maximum(-weight, 0), np.abs(weight))
        for end in ends:
            np.add.at(volumes, end, np.abs(weight))
            np.add.at(costs, end, cost * (np.minimum(*ends) > 0))
    masses = volumes if objective.endswith("ncut") else np.bincount(labels)
    return float(np.sum(costs / np.where(masses > 0, masses, 1)))


def _edges(entry: Entry) -> Iterator[Edges]:
    source = graph_source(entry)
    return edge_runs(Block(source.pieces, source.nodes))


def _graph_config(summary: dict[str, Any], overrides: Sequence[str]) -> GraphConfig:
    """The keys that decide the graph. The result's own cluster of machines may be long gone."""
    if "input" not in (config := summary["config"]):
        raise InputError(
            "This result is of a graph in memory, whose edges were not saved. Write them to a "
            "file, and export the result of `eigencut cluster` on that."
        )
    keys = "input", "date", "schedule", "points", "seed", "store"
    return build_graph_config({key: config[key] for key in keys if key in config}, overrides)


def _find_graph(job: Job, config: GraphConfig, summary: dict[str, Any], nodes: pa.Table) -> Entry:
    """A result does not hold its edges. They are in the store, or else in the input."""
    assert job.cache is not None
    kind, key = (Neighbours if config.points else Ingest).kind, summary["input"].get("key")

    def fitting(entry: Entry | None) -> Entry | None:
        if entry is None or not (_has_counts(entry, summary) and _has_ids(entry, nodes["node"])):
            return None
        # Releases 1.0 and 1.1 did not record the key, so there the cut has to come out again.
        if key is None:
            value = _cut_value(entry, numbers_of(nodes, "cluster", np.int64), summary["objective"])
            return entry if math.isclose(value, summary["value"], rel_tol=1e-9) else None
        return entry if entry.record.key == key else None

    if key and (graph := fitting(job.cache.find(kind, key))):
        return graph
    fault = "has changed since"
    try:
        read = read_graph(job, config).read
        if graph := fitting(read.entry if read else None):
            return graph
    except (InputError, ResourceError) as error:
        fault = f"cannot be read ({str(error).rstrip('.')})"
    for listed in [] if key else housekeeping.list_entries(config.store):
        is_alike = listed.stage == kind and _has_counts(open_entry(listed.url), summary)
        if is_alike and (graph := fitting(job.cache.find(kind, listed.key))):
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
