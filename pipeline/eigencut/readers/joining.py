"""The hash join of a table with a graph's nodes, for labels, node tables and features.

The table and the graph's ids are cut into the same partitions. A task matches each, and sends the
rows on to the parts of the graph's nodes.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import as_arrow, from_numpy, text_buffers, to_mask, to_numpy
from eigencut.config.input import LabelColumns
from eigencut.errors import InputError
from eigencut.formulas import as_text
from eigencut.readers.bipartite import SIDES, on_side
from eigencut.readers.edges import Ids
from eigencut.readers.labels import Labels, each_once, read_labels
from eigencut.readers.tables import blocks
from eigencut.readers.tables.blocks import Block, Row, Tasks
from eigencut.readers.values import BLANKS
from eigencut.store.columns import Column, HeldColumn, parts
from eigencut.store.spill import SpillStore

T = TypeVar("T")

_DETECTED = LabelColumns()
_WORTH_A_KERNEL = 100_000  # ids


class JoinedPart(NamedTuple):
    """The rows of the nodes from `start` to `stop`."""

    start: int
    stop: int
    block: Block

    def load(self) -> tuple[pa.Table, np.ndarray]:
        """The rows in any order, and the index of each node's row among them, or -1."""
        table, places = self.block.load(), np.full(self.stop - self.start, -1)
        places[blocks.integers(table, "node") - self.start] = np.arange(len(table))
        return table, places

    def values(self, name: str) -> np.ndarray:
        """A column of integers, with -1 for a node that has no row."""
        table, places = self.load()
        return np.append(blocks.integers(table, name), -1)[places]


class Join(NamedTuple):
    parts: list[JoinedPart]
    unknown: list[Block]  # the rows that are of no node
    rows: int
    matched: int  # nodes
    examples: str  # of both sides' ids, for a message

    def values(self, name: str) -> np.ndarray:
        return np.concatenate([part.values(name) for part in self.parts])


class Spelling(NamedTuple):
    """How a table may spell the graph's ids. All partitions vote, and then use the same one."""

    # Parquet and XML keep blanks around an id, which a table of labels in text has lost.
    trimmed: bool = True
    # With escape_formulas, labels.csv has an apostrophe before ids that start like a formula.
    escaped: bool = False
    # Ids without `left:` or `right:` match a bipartite graph unless one is on both its sides.
    bare: bool = False


class _Matched(NamedTuple):
    """What became of one partition."""

    shares: list[Block]  # for each part of the nodes
    unknown: Block
    top: list[Row]
    on_both_sides: list[Row]


def join(
    partitions: Sequence[Block], ids: Column, nodes: int, tasks: Tasks, path: str, key: str
) -> Join:
    """`partitions` come from `distinct`. The `path` and its section of the config name them."""
    spans, first = parts(nodes), ids.read(0, min(nodes, 3)).to_pylist()
    graph = blocks.numbered([Block(partial(_read_ids, ids, *s), s[1] - s[0], 0) for s in spans])
    pairs = list(zip(partitions, blocks.by_id(graph, len(partitions), tasks), strict=True))
    stops = np.array([stop for _, stop in spans])

    def attempt(spelling: Spelling, votes: Counter[str]) -> list[_Matched]:
        found = tasks.run([partial(_match, *pair, spelling, stops, tasks.spill) for pair in pairs])
        for _, counted in found:
            votes.update(counted)
        return [matched for matched, _ in found]

    done, votes = _with_best_spelling(attempt, str(first[0]).startswith("left:"))
    if both := _first_ids([row for each in done for row in each.on_both_sides]):
        node = str(both[0])[:60]
        remedy = "Set nodes.side to left or right, or write" if key == "nodes" else "Write"
        raise InputError(
            f"{path}: both sides of the bipartite graph have a node {node!r}. {remedy} the ids "
            f"with their side, as in left:{node}. The left side is the edges' source."
        )
    joined = map(blocks.concatenated, zip(*(each.shares for each in done), strict=True))
    listed = _first_ids([row for each in done for row in each.top])
    return Join(
        [JoinedPart(*span, block) for span, block in zip(spans, joined, strict=True)],
        [each.unknown for each in done],
        votes["rows"],
        votes["matched"],
        f"ids such as {listed}, and the graph {first}",
    )


def check_any_match(found: Join, path: str, key: str) -> None:
    if not found.matched:
        raise InputError(
            f"{path} names none of the graph's nodes: it has {found.examples}. Check the file, or "
            f"set {key}.id."
        )


def _read_ids(ids: Column, start: int, stop: int) -> pa.Table:
    return blocks.id_table(ids.read(start, stop))


def _first_ids(rows: list[Row]) -> list[int | str]:
    return [row["id"] for row in sorted(rows, key=lambda row: row["row"])[:3]]


def _with_best_spelling(
    attempt: Callable[[Spelling, Counter[str]], T], has_sides: bool
) -> tuple[T, Counter[str]]:
    """Matches again while the votes favour another spelling, which they seldom do."""
    spelling = Spelling()
    while True:
        found = attempt(spelling, votes := Counter[str]())
        is_bare = spelling.bare or (has_sides and not votes["matched"])
        best = Spelling(not votes["alike if trimmed"], votes["gained if escaped"] > 0, is_bare)
        if best == spelling:
            return found, votes
        spelling = best


def _match(
    partition: Block, nodes: Block, spelling: Spelling, stops: np.ndarray, spill: SpillStore | None
) -> tuple[_Matched, Counter[str]]:
    table, graph, votes = partition.load(), nodes.load(), Counter[str]()
    listed, ids = _in_one_type(blocks.column(table, "id"), blocks.column(graph, "id"))
    names, both = blocks.id_table(listed, row=blocks.column(table, "row")), np.empty(0, np.int64)
    if spelling.bare:
        sides = (on_side(listed, side).cast(ids.type) for side in SIDES)
        left, right = (_rows_of(ids, side, spelling, votes) for side in sides)
        rows, both = np.maximum(left, right), np.intersect1d(left[left >= 0], right[right >= 0])
    else:
        rows = _rows_of(ids, listed, spelling, votes)
    node = blocks.integers(graph, "row")[rows >= 0]
    known = table.take(from_numpy(rows[rows >= 0])).append_column("node", from_numpy(node))
    shares = blocks.scatter(known, stops.searchsorted(node, "right"), len(stops), spill)
    unknown = np.flatnonzero(np.bincount(rows + 1, minlength=len(table) + 1)[1:] == 0)
    (left_over,) = blocks.put([table.take(from_numpy(unknown))], spill)
    votes.update(rows=len(table), matched=len(node))
    on_both_sides = names.take(from_numpy(both[:1])).to_pylist()
    return _Matched(shares, left_over, names[:3].to_pylist(), on_both_sides), votes


def match_ids(nodes: Ids, ids: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """For two arrays in memory: the first in a type like the second, and each id's row, or -1."""
    listed, ids = _in_one_type(as_arrow(nodes), ids)
    return listed, _with_best_spelling(partial(_rows_of, ids, listed), has_sides=False)[0]


def _in_one_type(listed: pa.Array, ids: pa.Array) -> tuple[pa.Array, pa.Array]:
    if listed.type == ids.type:
        return listed, ids
    return listed.cast(pa.large_string()), ids.cast(pa.large_string())


def _rows_of(
    ids: pa.Array, listed: pa.Array, spelling: Spelling, votes: Counter[str]
) -> np.ndarray:
    rows = _index_in(ids, listed)
    if pa.types.is_integer(ids.type):
        return rows
    if not (trimmed := pc.utf8_trim(ids, BLANKS)).equals(ids):
        votes["alike if trimmed"] += len(ids) - pc.count_distinct(trimmed).as_py()
        if spelling.trimmed:
            rows = np.where(rows < 0, _index_in(trimmed, listed), rows)
    if not (escaped := as_text(ids)).equals(ids):
        other = _index_in(escaped, listed)
        votes["gained if escaped"] += int((other >= 0).sum() - (rows >= 0).sum())
        best, other = (other, rows) if spelling.escaped else (rows, other)
        rows = np.where(best < 0, other, best)
    return rows


def _index_in(ids: pa.Array, listed: pa.Array) -> np.ndarray:
    """An earlier result lists its ids in order. Searching those is quicker than hashing."""
    is_long_text = len(listed) >= _WORTH_A_KERNEL and not pa.types.is_integer(ids.type)
    if is_long_text and to_mask(pc.less(listed[:-1], listed[1:])).all():
        from eigencut.kernels.hashing import search_texts

        search_texts(*text_buffers(ids), *text_buffers(listed), ranks := np.empty(len(ids), int))
        rows = np.maximum(ranks - 1, 0).astype(np.int32)
        return np.where(to_mask(pc.equal(listed.take(from_numpy(rows)), ids)), rows, -1)
    found = pc.index_in(ids, value_set=listed)
    # Not `fill_null`, for whose argument Arrow would import pandas.
    return np.where(to_mask(found.is_null()), -1, to_numpy(found, np.int32))


class _Positions:
    """Stands for the ids of a graph whose nodes a table lists in their order."""

    def read(self, start: int, stop: int) -> pa.Array:
        return from_numpy(np.arange(start, stop))


def join_labels(
    path: str, ids: Column, nodes: int, tasks: Tasks, chosen: LabelColumns, key: str
) -> tuple[Labels, Join]:
    """The rows have a `class`. `key` is the section of the config that `chosen` comes from."""
    labels = read_labels(path, chosen, key, tasks)
    if not labels.has_ids:
        if not pa.types.is_integer(ids.read(0, 1).type):
            raise InputError(
                f"{path} has no ids, and the graph's ids are text, which has no order to match "
                "its rows by. Add a first column of ids."
            )
        if (rows := sum(block.rows for block in labels.blocks)) != nodes:
            raise InputError(
                f"{path} has {rows} rows and no ids, and the graph has {nodes} nodes. "
                "Give one row for each node, or add a first column of ids."
            )
        ids = _Positions()
    found = join(each_once(labels, nodes, tasks), ids, nodes, tasks, path, key)
    check_any_match(found, path, key)
    return labels, found


class Classes(NamedTuple):
    codes: np.ndarray  # for each node of the graph: its place in `names`, or -1 if it has none
    names: list[str]
    unknown_ids: pa.Array  # of the file's rows whose node is not in the graph
    unknown_codes: np.ndarray
    columns: dict[str, int | str | None]  # of the file, that became the id and the label
    warnings: Sequence[str]

    @property
    def unknown(self) -> int:
        return len(self.unknown_codes)


def classes_of(
    path: str, ids: pa.Array, chosen: LabelColumns = _DETECTED, key: str = "truth_columns"
) -> Classes:
    """`join_labels` for a caller that holds a value for every node."""
    labels, found = join_labels(path, HeldColumn(ids), len(ids), Tasks(), chosen, key)
    unknown = found.unknown[0].load()
    others = blocks.column(unknown, "id"), blocks.integers(unknown, "class")
    return Classes(found.values("class"), labels.names, *others, labels.columns, labels.warnings)
