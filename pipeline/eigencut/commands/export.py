"""Writing a result's graph, with its clusters, for other programs."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import to_numpy
from eigencut.commands.result_graph import ResultGraph, find_graph, graph_config
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.job.runner import open_job
from eigencut.partition.numbering import by_falling_size, renumber
from eigencut.readers.windows import input_files
from eigencut.results.graph_files import HEADER, RESERVED, WRITERS, Nodes, representable
from eigencut.results.layout import place_nodes
from eigencut.results.loading import read_result
from eigencut.results.nodes import unused
from eigencut.store import housekeeping
from eigencut.store.folders import Folder, LocalFolder, open_folder, storage_errors


def export_result(place: str, output: str, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """`overrides` may say where the result's input or store is now."""
    parent, _, name = output.rpartition("/") if "/" in output else (".", "", output)
    if not (writer := WRITERS.get(os.path.splitext(name)[1].lower())):
        raise InputError(f"{output}: name a file that ends in {' or '.join(WRITERS)}.")
    result, folder = read_result(place), open_folder(parent or "/")
    summary, table = result.summary, result.nodes
    assert isinstance(table, pa.Table)
    config = graph_config(summary, overrides)
    _check_is_replaceable(folder, name, config)
    ids, warnings = _ids(table["node"].combine_chunks())
    ranks = _ranks(to_numpy(table["cluster"].cast(pa.int64()).combine_chunks(), np.int64))
    with ExitStack() as stack:
        if not housekeeping.exists(config.store):
            # The result may come from another machine, whose folders have no place on this one.
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="eigencut-"))
            config = config.model_copy(update={"store": scratch})
        job = stack.enter_context(open_job(config))
        graph = find_graph(job, config, summary, table["node"], ranks)
        nodes = _nodes(ids, table, summary, ranks, graph)
        with storage_errors(folder.locate(name), "--output"):
            folder.make()
            folder.write(name, writer(nodes, graph.edges()))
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
        raise InputError(
            f"{place} exists, and no export wrote it. Remove it, or name another file."
        )
    is_local = isinstance(folder, LocalFolder)
    if (os.path.realpath(place) if is_local else place) in _input_files(config):
        raise InputError(f"{place} is the input of the result. Name another file.")


def _input_files(config: GraphConfig) -> Iterator[str]:
    with suppress(InputError):  # The store may still have the graph.
        for file in input_files(config):
            yield file.url if "://" in file.url else os.path.realpath(file.url)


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


def _ranks(clusters: np.ndarray) -> np.ndarray:
    """Numbered by falling size, as for the report's map and colours."""
    numbers, codes = np.unique(np.append(clusters, -1), return_inverse=True)
    codes = codes[:-1] - 1
    return renumber(codes, by_falling_size(codes, len(numbers) - 1))


def _nodes(
    ids: pa.Array, table: pa.Table, summary: dict[str, Any], ranks: np.ndarray, graph: ResultGraph
) -> Nodes:
    labels = ids.cast(pa.large_string())
    if column := _name_column(table, summary):
        labels = pc.coalesce(table[column].cast(pa.large_string()).combine_chunks(), labels)
    attributes = table.drop_columns("node")
    names = attributes.column_names
    for place, name in enumerate(names):
        if name.lower() in RESERVED:
            names[place] = unused(name, names)
    points = place_nodes(ranks, graph.degrees, graph.links)
    return Nodes(ids, labels, attributes.rename_columns(names), ranks, points)


def _name_column(table: pa.Table, summary: dict[str, Any]) -> str | None:
    """The node table's columns come last, and may have been renamed."""
    figures = summary.get("node_table") or {}
    if not figures.get("name") or "nodes.parquet" not in summary["tables"]:
        return None
    return table.column_names[figures["columns"].index(figures["name"]) - len(figures["columns"])]
