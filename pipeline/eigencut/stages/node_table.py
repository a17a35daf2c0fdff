"""Laying a table of nodes over the graph: names, attributes, weights and fixed clusters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xxhash

from eigencut import progress
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.job.output import Output
from eigencut.job.stage import Stage
from eigencut.readers.files import find_files, fingerprint
from eigencut.readers.lakes import current_files
from eigencut.stages.graph import Graph
from eigencut.stages.ingest.budget import return_freed_memory
from eigencut.store.columns import Column, parts
from eigencut.store.entry import Entry
from eigencut.store.transaction import Manifest, Transaction

if TYPE_CHECKING:
    import pyarrow as pa

_NAMES = ("name", "label", "title", "display_name")
_BATCH_CELLS = 2**22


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
        from eigencut.results.profiles import kinds_of

        name = name or next((c for n in _NAMES for c in table.column_names if c.lower() == n), None)
        self.figures = {**figures, "name": name}
        self.categories, self.numeric = kinds_of(table, but=name)


@dataclass(frozen=True)
class _StoredTable:
    entry: Entry

    def read(self, start: int, stop: int) -> pa.Table:
        """One whole part."""
        import pyarrow as pa

        ((_, blocks),) = self.entry.files(f"table/{start}.arrow")
        content = bytearray()
        for block in blocks:
            content += block
        return pa.ipc.open_stream(pa.py_buffer(content)).read_all()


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
        return (
            self.graph.read.content,
            table,
            settings.model_dump(exclude={"path"}),
            self.config.objective,
        )

    def compute(self, key: str) -> NodeTable:
        job, graph = self.graph.job, self.graph
        assert job.cache is not None
        with job.cache.transaction(self.kind, key) as transaction:
            call = partial(_join, self.config, graph.ids, graph.nodes, transaction)
            meta, manifests, warnings = job.read_on_worker(call, 32 * graph.nodes)
            return_freed_memory()
            for text in warnings:
                progress.warn(text)
            return NodeTable.of(
                transaction.commit({**meta, "remarks": {"warnings": warnings}}, manifests)
            )


def _join(
    config: GraphConfig, ids: Column, nodes: int, transaction: Transaction
) -> tuple[dict, list[Manifest], list[str]]:
    from eigencut.readers.joining import join_nodes, metis_weights

    settings, manifests, warnings = config.nodes, [], list[str]()
    if (weights := metis_weights(config.input, settings.path, settings.weight)) is not None:
        record = constraints(weights, None, config.objective, _metis_row)
    else:
        joined = join_nodes(settings, ids.read(0, nodes))
        record, table = (
            constraints(joined.weights, joined.fixed, config.objective, joined.place),
            joined.table,
        )
        record.describe(table, joined.statistics, settings.name)
        warnings = joined.warnings
        for start, stop in parts(nodes):
            blocks = _serialized(table[start:stop])
            manifests.append(transaction.write_file(f"table/{start}.arrow", blocks))
    manifests += [transaction.write(name, values) for name, values in record.arrays.items()]
    return record.meta, manifests, warnings


def _serialized(table: pa.Table) -> Iterator[memoryview]:
    """As an Arrow stream, of which only one batch is in memory at a time."""
    yield memoryview(table.schema.serialize())
    for batch in table.to_batches(max(_BATCH_CELLS // max(table.num_columns, 1), 1)):
        yield memoryview(batch.serialize())


def row_of(graph: Graph, node: int) -> str:
    """Names the row of a node for an error. Only then is the table read again."""
    job, config = graph.job, graph.job.settings
    if not isinstance(config, GraphConfig):
        return row_in_memory(node, graph.ids.read(node, node + 1)[0].as_py())
    return job.read_on_worker(partial(_row, config, graph.ids, graph.nodes, node), 32 * graph.nodes)


def row_in_memory(row: int, node: Any) -> str:
    return f"Row {row} (node {node!r})"


def _row(config: GraphConfig, ids: Column, nodes: int, node: int) -> str:
    from eigencut.readers.joining import join_nodes, metis_weights

    if metis_weights(config.input, config.nodes.path, config.nodes.weight) is not None:
        return _metis_row(node)
    return join_nodes(config.nodes, ids.read(0, nodes)).place(node)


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
        _check(
            is_sound, fixed, place, "fixed cluster", "Give a number from 0, or -1 for a free node"
        )
        numbers, inverse = np.unique(np.append(fixed, -1), return_inverse=True)
        if len(numbers) > 1:
            codes = table.arrays["fixed"] = inverse[:-1].astype(np.int32) - 1
            table.numbers, table.fixed = (
                list(map(int, numbers[1:])),
                xxhash.xxh3_128_hexdigest(fixed.data),
            )
            table.fixed_sizes, table.fixed_weights = (
                np.bincount(codes + 1, w)[1:].tolist() for w in (None, weights)
            )
    return table


def _check(
    is_sound: np.ndarray, values: np.ndarray, place: Callable[[int], str], what: str, remedy: str
) -> None:
    if not is_sound.all():
        value = values[row := int(is_sound.argmin())]
        raise InputError(
            f"{place(row)}: the {what} is {'missing' if np.isnan(value) else f'{value:g}'}. "
            f"{remedy}."
        )
