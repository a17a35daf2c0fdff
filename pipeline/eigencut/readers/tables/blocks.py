"""A table with a row for each id, in blocks that wait in the spill store between tasks.

Each block has the columns `id` and `row`, which counts through the whole table. Blocks are hash
partitioned by id, so that no task needs more than one partition to find repeats or to join.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import as_arrow, from_numpy, text_buffers, to_numpy
from eigencut.errors import InputError
from eigencut.readers.edges import Ids
from eigencut.readers.table import RowPart, Rows, TableReader, Wanted
from eigencut.readers.values import BLANKS, Place, factorize, gathered, join_ids, to_ids
from eigencut.store.spill import Segment, SpillStore

TOPIC = "join"
# It is fixed, so that no result depends on the memory.
BLOCK_BYTES = 2**25
_GOLDEN = 0x61C8864680B583EB  # of Fibonacci hashing
_NODE_BYTES = 32  # that a node of the graph adds to its partition
# What a graph's id may have around the id that a table gives it. See `joining.Spelling`.
_DECORATION = f"^(left:|right:|['{BLANKS}])+|[{BLANKS}]+$"

Row: TypeAlias = dict[str, Any]
# Turns batches into a block's table and a small note for the driver. It must pickle.
Convert: TypeAlias = Callable[[list[Rows]], tuple[pa.Table, Any]]


class Block(NamedTuple):
    load: Callable[[], pa.Table]  # called in the task that needs the rows
    rows: int
    nbytes: int

    def mapped(self, change: Callable[..., pa.Table], *arguments: Any) -> Block:
        return self._replace(load=partial(_on_loaded, change, self, *arguments))


def _on_loaded(function: Callable[..., Any], block: Block, *arguments: Any) -> Any:
    return function(block.load(), *arguments)


def _in_turn(calls: Sequence[Callable[[], Any]]) -> list[Any]:
    return [call() for call in calls]


@dataclass(frozen=True)
class Tasks:
    """By default they run in this process, with one partition that stays in memory."""

    run: Callable[[Sequence[Callable[[], Any]]], list[Any]] = _in_turn
    spill: SpillStore | None = None

    def map(self, function: Callable[..., Any], blocks: Sequence[Block], *shared: Any) -> list[Any]:
        return self.run([partial(_on_loaded, function, block, *shared) for block in blocks])


def id_table(ids: Ids | None, **others: pa.Array) -> pa.Table:
    """Ids are int64 or large_string in every block. Without any, they will be the row numbers."""
    if ids is not None:
        own = as_arrow(ids)
        others["id"] = own if pa.types.is_integer(own.type) else own.cast(pa.large_string())
    return pa.Table.from_arrays(list(others.values()), list(others))


def column(table: pa.Table, name: str) -> pa.Array:
    chunks = table[name].chunks
    return chunks[0] if len(chunks) == 1 else table[name].combine_chunks()


def integers(table: pa.Table, name: str) -> np.ndarray:
    return to_numpy(column(table, name).cast(pa.int64()), np.int64)


def put(tables: Sequence[pa.Table], spill: SpillStore | None) -> list[Block]:
    """A block for each table. Spilled ones share one file."""
    if spill is None:
        return [Block(table.slice, len(table), table.nbytes) for table in tables]
    sink, cuts = pa.BufferOutputStream(), [0]
    for table in tables:
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        cuts.append(sink.tell())
    segments = spill.put_slices(TOPIC, np.frombuffer(sink.getvalue(), np.uint8), cuts)
    sizes = zip(segments, map(len, tables), np.diff(cuts).tolist(), strict=True)
    return [Block(partial(_load, segment), rows, size) for segment, rows, size in sizes]


def _load(segment: Segment) -> pa.Table:
    return pa.ipc.open_stream(pa.py_buffer(segment.load())).read_all()


def scatter(
    table: pa.Table, targets: np.ndarray, count: int, spill: SpillStore | None
) -> list[Block]:
    """A block for each of `count` targets, with its rows in their order."""
    if (np.diff(targets) < 0).any():
        order = np.argsort(targets.astype(np.min_scalar_type(count)), kind="stable")
        table = table.take(from_numpy(order))
    cuts = np.cumsum([0, *np.bincount(targets, minlength=count)]).tolist()
    return put([table.slice(start, stop - start) for start, stop in pairwise(cuts)], spill)


def concatenated(blocks: Sequence[Block]) -> Block:
    rows, size = sum(block.rows for block in blocks), sum(block.nbytes for block in blocks)
    return Block(partial(_concatenate, blocks), rows, size)


def _concatenate(blocks: Sequence[Block]) -> pa.Table:
    tables = [block.load() for block in blocks]
    if text := next((each.schema for each in tables if each["id"].type != pa.int64()), None):
        tables = [table if table.schema == text else table.cast(text) for table in tables]
    return pa.concat_tables(tables)


def numbered(blocks: Sequence[Block]) -> list[Block]:
    """Adds the column `row`, which is also the id where there is none."""
    starts = np.cumsum([0, *(block.rows for block in blocks)]).tolist()
    return [block.mapped(_with_rows, start) for block, start in zip(blocks, starts, strict=False)]


def _with_rows(table: pa.Table, start: int) -> pa.Table:
    table = table.append_column("row", rows := from_numpy(np.arange(start, start + len(table))))
    return table if "id" in table.column_names else table.append_column("id", rows)


def read_blocks(
    reader: TableReader, columns: Sequence[int], convert: Convert, tasks: Tasks
) -> tuple[list[Block], list[Any], Place]:
    """The blocks, what `convert` noted of each, and the file and line of a row."""
    parts = reader.parts(Wanted(columns, row_bytes=8 * (len(columns) + 1)), BLOCK_BYTES)
    found = tasks.run([partial(_read_part, p, convert, BLOCK_BYTES, tasks.spill) for p in parts])
    starts = np.cumsum([0, *(sum(block.rows for block, _ in part) for part in found)])
    blocks, notes = zip(*(pair for part in found for pair in part), strict=True)
    return numbered(blocks), list(notes), partial(_place, parts, starts)


def ids_in(batches: list[Rows]) -> Ids:
    return join_ids([to_ids(rows.columns[0], rows.place) for rows in batches])


def _read_part(
    part: RowPart, convert: Convert, most: int, spill: SpillStore | None
) -> list[tuple[Block, Any]]:
    batches = (rows for rows in part.batches() if len(rows.columns[0]))
    runs = gathered(batches, lambda rows: sum(array.nbytes for array in rows.columns), most)
    return [(put([table], spill)[0], note) for table, note in map(convert, runs)]


def _place(parts: Sequence[RowPart], starts: np.ndarray, row: int) -> str:
    """Only a message needs it, so the row's part is read again."""
    index = int(starts.searchsorted(row, "right")) - 1
    row -= int(starts[index])
    for rows in parts[index].batches():
        if row < len(rows.columns[0]):
            return rows.place(row)
        row -= len(rows.columns[0])
    raise InputError("The table changed while it was being read. Run again once it is complete")


def by_id(blocks: Sequence[Block], count: int, tasks: Tasks) -> list[Block]:
    """`count` partitions. All spellings of an id are in the same one, in the order of the rows."""
    if count == 1:
        return [concatenated(blocks)]
    shares = tasks.map(_scatter_by_id, blocks, count, tasks.spill)
    return list(map(concatenated, zip(*shares, strict=True)))


def _scatter_by_id(table: pa.Table, count: int, spill: SpillStore) -> list[Block]:
    from eigencut.kernels.hashing import hash_texts

    ids, hashes = column(table, "id"), np.empty(len(table), np.int64)
    bare = ids if ids.type == pa.int64() else pc.replace_substring_regex(ids, _DECORATION, "")
    hash_texts(*text_buffers(bare), 0, hashes)
    # The last bytes of an id reach only the low bits of its hash, which the product spreads.
    return scatter(table, (hashes * _GOLDEN >> 32) % count, count, spill)


def distinct(
    blocks: Sequence[Block],
    tasks: Tasks,
    complaint: Callable[[Row, Row], str],
    nodes: int = 0,
    unless_equal: str | None = None,
) -> list[Block]:
    """Partitions that have each id once, sized for a join with a graph of `nodes` nodes.

    The first row that repeats an id is refused, unless it repeats the column `unless_equal` too.
    """
    size = sum(block.nbytes for block in blocks) + nodes * _NODE_BYTES
    partitions = by_id(blocks, -(-size // BLOCK_BYTES) if tasks.spill else 1, tasks)
    found = tasks.map(_repeats, partitions, unless_equal)
    if faults := [pair for _, pair in found if pair]:
        raise InputError(complaint(*min(faults, key=lambda pair: pair[1]["row"])))
    pairs = zip(partitions, found, strict=True)
    return [part.mapped(_first_of_each) if repeats else part for part, (repeats, _) in pairs]


def _repeats(table: pa.Table, unless_equal: str | None) -> tuple[bool, list[Row]]:
    """Whether any id repeats, and the first pair of rows whose repeat is not allowed."""
    codes = factorize(column(table, "id"))
    if codes.max(initial=-1) + 1 == len(codes):
        return False, []
    first = np.unique(codes, return_index=True)[1][codes]
    values = integers(table, unless_equal or "row")
    rows = np.flatnonzero(values != values[first])[:1]
    return True, table.take(from_numpy(np.append(first[rows], rows))).to_pylist()


def _first_of_each(table: pa.Table) -> pa.Table:
    return table.take(from_numpy(np.unique(factorize(column(table, "id")), return_index=True)[1]))
