"""Laying a table of nodes over the graph: names, attributes, weights and fixed clusters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import xxhash

from eigencut import progress
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.job.job import Stage
from eigencut.job.output import Output
from eigencut.readers.files import find_files, fingerprint
from eigencut.readers.lakes import current_files
from eigencut.results.profiles import kinds_of
from eigencut.stages.graph import Graph, join_tasks
from eigencut.stages.ingest.budget import return_freed_memory
from eigencut.store.columns import Column
from eigencut.store.entry import Entry
from eigencut.store.spill import Held, Segment, SpillStore
from eigencut.store.transaction import Manifest, Transaction

if TYPE_CHECKING:
    from eigencut.readers.joining import JoinedPart
    from eigencut.readers.nodes import JoinedNodes
    from eigencut.readers.tables.blocks import Tasks

_NAMES = ("name", "label", "title", "display_name")
_BATCH_CELLS = 2**22
_DISTINCT = 1024  # values, which are more than a column of categories has


@dataclass(kw_only=True, eq=False)
class NodeTable(Output):
    """It may have each node's `weight`, and its `fixed` cluster as a place in `numbers`, or -1."""

    figures: dict[str, Any] | None = None  # as `node_table` in the summary
    categories: dict[str, list[Any]] = field(default_factory=dict)  # the values of such columns
    numeric: list[str] = field(default_factory=list)
    weights: str | None = None  # a hash of them, if there are any
    fixed: str | None = None  # likewise
    numbers: list[int] = field(default_factory=list)  # of the clusters that have fixed nodes
    fixed_sizes: list[int] = field(default_factory=list)  # how many each has
    fixed_weights: list[float] = field(default_factory=list)

    @property
    def attributes(self) -> Column | None:
        if not (self.figures and self.figures["columns"]):
            return None
        return self.columns.get("attributes") or _StoredTable(self.stored)

    def describe(self, table: pa.Table, figures: dict[str, Any], name: str | None = None) -> None:
        """Note which column has the names, and which ones the clusters get profiles of."""
        name = name or next((c for n in _NAMES for c in table.column_names if c.lower() == n), None)
        self.figures = {**figures, "name": name}
        self.categories, self.numeric = kinds_of(table, but=name)


@dataclass(frozen=True)
class _StoredTable:
    entry: Entry

    def read(self, start: int, stop: int) -> pa.Table:
        """One whole part."""
        return read_table(self.entry, f"table/{start}.arrow")


def read_table(entry: Entry, name: str) -> pa.Table:
    ((_, blocks),) = entry.files(name)
    content = bytearray()
    for block in blocks:
        content += block
    return pa.ipc.open_stream(pa.py_buffer(content)).read_all()


def write_table(transaction: Transaction, name: str, table: pa.Table) -> Manifest:
    """As an Arrow stream, of which only one batch is in memory at a time."""
    batches = table.to_batches(max(_BATCH_CELLS // max(table.num_columns, 1), 1))
    messages = (memoryview(each.serialize()) for each in (table.schema, *batches))
    return transaction.write_file(name, messages)


@dataclass(frozen=True)
class JoinNodes(Stage[NodeTable]):
    graph: Graph
    config: GraphConfig

    kind, record, version = "nodes", NodeTable, 4

    def inputs(self) -> Any:
        assert self.graph.read is not None
        settings = self.config.nodes
        files = current_files(settings.path, find_files(settings.path)) if settings.path else []
        table = settings.path and fingerprint(files)
        columns = settings.model_dump(exclude={"path"})
        return self.graph.read.content, table, columns, self.config.objective

    def compute(self, key: str) -> NodeTable:
        job, config = self.graph.job, self.config
        assert job.cache is not None
        with job.cache.transaction(self.kind, key) as transaction:
            warnings: list[str] = []
            if _is_from_metis(config):
                call = partial(_write_metis_weights, config, transaction)
                record, manifests = job.read_on_worker(call, 32 * self.graph.nodes)
            else:
                record, manifests, warnings = self._join(transaction)
            return_freed_memory()
            for text in warnings:
                progress.warn(text)
            meta = {**record.meta, "remarks": {"warnings": warnings}}
            return NodeTable.of(transaction.commit(meta, manifests))

    def _join(self, transaction: Transaction) -> tuple[NodeTable, list[Manifest], list[str]]:
        settings, objective = self.config.nodes, self.config.objective
        with _joined(self.graph, self.config) as (joined, tasks):
            names, wanted = joined.statistics["columns"], (settings.weight, settings.fixed)
            shared = names, wanted, self.graph.job.spill, transaction
            done = tasks.run([partial(_write_part, part, *shared) for part in joined.parts])
            manifests, values, numbers = zip(*done, strict=True)
            call = partial(_write_constraints, numbers, objective, joined.place, transaction)
            ((record, written),) = tasks.run([call])
        record.describe(_stand_in(values, self.graph.nodes), joined.statistics, settings.name)
        return record, [*manifests, *written], joined.warnings


@contextmanager
def _joined(graph: Graph, config: GraphConfig) -> Iterator[tuple[JoinedNodes, Tasks]]:
    from eigencut.readers.nodes import join_nodes

    assert config.nodes.path is not None
    with join_tasks(graph.job, config.nodes.path, graph.nodes) as tasks:
        yield join_nodes(config.nodes, graph.ids, graph.nodes, tasks), tasks


def _write_part(
    part: JoinedPart,
    names: list[str],
    wanted: Sequence[str | None],
    spill: SpillStore,
    transaction: Transaction,
) -> tuple[Manifest, dict[str, pa.Array], list[Segment | None]]:
    """Also returns the first distinct values of each column, and the numbers in those wanted."""
    from eigencut.readers.nodes import as_numbers, attributes
    from eigencut.readers.tables.blocks import TOPIC

    table = attributes(part, names)
    manifest = write_table(transaction, f"table/{part.start}.arrow", table)
    numbers = [spill.put(TOPIC, as_numbers(table[name])) if name else None for name in wanted]
    return manifest, {name: _first_values(table[name]) for name in names}, numbers


def _first_values(column: pa.Array) -> pa.Array:
    # A copy, since a slice would be pickled with all that it is cut from.
    return pa.concat_arrays([column.unique().drop_null()[:_DISTINCT]])


def _stand_in(values: Sequence[dict[str, pa.Array]], nodes: int) -> pa.Table:
    """A short table whose columns have the categories and the types of the whole one's."""
    columns, rows = {}, min(nodes, 2 * _DISTINCT)
    for name in values[0]:
        own = _first_values(pa.concat_arrays([part[name] for part in values]))
        columns[name] = pa.concat_arrays([own, pa.nulls(rows - len(own), own.type)])
    return pa.table(columns)


def _write_constraints(
    numbers: Sequence[Sequence[Segment | None]],
    objective: str,
    place: Callable[[int], str],
    transaction: Transaction,
) -> tuple[NodeTable, list[Manifest]]:
    """`numbers` has the weights and the fixed clusters of each part."""
    weights, fixed = (
        np.concatenate([part.load() for part in own]) if own[0] else None
        for own in zip(*numbers, strict=True)
    )
    record = constraints(weights, fixed, objective, place)
    manifests = [transaction.write(name, values) for name, values in record.arrays.items()]
    return replace(record, arrays={}), manifests


def _is_from_metis(config: GraphConfig) -> bool:
    """Whether the input's own weights are asked for, and there is no other table."""
    from eigencut.readers.detect import detect_format

    path, graph = config.nodes.path, config.input
    if not config.nodes.weight or path not in (None, graph.path):
        return False
    return path is None or detect_format(find_files(graph.path)[0], graph) == "metis"


def _write_metis_weights(
    config: GraphConfig, transaction: Transaction
) -> tuple[NodeTable, list[Manifest]]:
    from eigencut.readers.formats.numbered import read_node_weights

    weights = Held(read_node_weights(find_files(config.input.path), config.input))
    return _write_constraints([(weights, None)], config.objective, _metis_row, transaction)


def row_of(graph: Graph, node: int) -> str:
    """Names the row of a node for an error. Only then is the table read again."""
    if not isinstance(config := graph.job.settings, GraphConfig):
        return row_in_memory(node, graph.ids.read(node, node + 1)[0].as_py())
    if _is_from_metis(config):
        return _metis_row(node)
    with _joined(graph, config) as (joined, _):
        return joined.place(node)


def row_in_memory(row: int, node: Any) -> str:
    return f"Row {row} (node {node!r})"


def _metis_row(node: int) -> str:
    return f"node {node + 1} of the METIS file"


def first_row_with(graph: Graph, column: Column, value: float) -> str:
    return row_of(graph, int(np.argmax(column.read(0, graph.nodes) == value)))


def constraints(
    weights: np.ndarray | None,
    fixed: np.ndarray | None,
    objective: str,
    place: Callable[[int], str],
) -> NodeTable:
    """From a number for each node, with NaN for none. `place` names a node's row in a message."""
    table = NodeTable()
    if weights is not None:
        least = "above 0, as it is the mass of a ratio cut" if objective == "rcut" else "0 or more"
        is_sound = np.isfinite(weights) & (weights > 0 if objective == "rcut" else weights >= 0)
        _check(is_sound, weights, place, "weight", f"Give every node a weight {least}")
        if not 1e-100 < weights.sum() < 1e100:
            raise InputError(
                f"The node weights add up to {weights.sum():g}. Scale them nearer to 1."
            )
        table.arrays["weight"], table.weights = weights, xxhash.xxh3_128_hexdigest(weights.data)
    if fixed is not None:
        fixed = np.where(np.isnan(fixed), -1, fixed)
        is_sound = (fixed >= -1) & (fixed < 2**31) & (fixed == np.floor(fixed))
        remedy = "Give a number from 0, or -1 for a free node"
        _check(is_sound, fixed, place, "fixed cluster", remedy)
        numbers, inverse = np.unique(np.append(fixed, -1), return_inverse=True)
        if len(numbers) > 1:
            codes = table.arrays["fixed"] = inverse[:-1].astype(np.int32) - 1
            table.numbers = list(map(int, numbers[1:]))
            table.fixed = xxhash.xxh3_128_hexdigest(fixed.data)
            table.fixed_sizes, table.fixed_weights = (
                np.bincount(codes + 1, w)[1:].tolist() for w in (None, weights)
            )
    return table


def _check(
    is_sound: np.ndarray, values: np.ndarray, place: Callable[[int], str], what: str, remedy: str
) -> None:
    if not is_sound.all():
        value = values[row := int(is_sound.argmin())]
        shown = "missing" if np.isnan(value) else f"{value:g}"
        raise InputError(f"{place(row)}: the {what} is {shown}. {remedy}.")
