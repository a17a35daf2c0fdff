"""Labels and node tables, put in the order of a graph's own nodes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import from_numpy, text_buffers, to_mask, to_numpy
from eigencut.config.input import Input, LabelColumns
from eigencut.config.model import NodeTable as Settings
from eigencut.errors import InputError
from eigencut.formulas import as_text
from eigencut.readers.bipartite import SIDES, on_side
from eigencut.readers.detect import detect_format
from eigencut.readers.edges import Ids
from eigencut.readers.files import find_files
from eigencut.readers.formats.numbered import read_node_weights
from eigencut.readers.labels import read_labels
from eigencut.readers.nodes import NodeTable, read_node_table
from eigencut.readers.values import BLANKS, is_number

_DETECTED = LabelColumns()
_WORTH_A_KERNEL = 100_000  # ids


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
    """`key` is the section of the config that `chosen` comes from."""
    labels = read_labels(path, chosen, key)
    encoded = labels.classes.dictionary_encode()
    codes, names = to_numpy(encoded.indices, np.int32), encoded.dictionary.to_pylist()
    if labels.nodes is None:
        if not pa.types.is_integer(ids.type):
            raise InputError(
                f"{path} has no ids, and the graph's ids are text, which has no order to match "
                "its rows by. Add a first column of ids."
            )
        if len(codes) != len(ids):
            raise InputError(
                f"{path} has {len(codes)} rows and no ids, and the graph has {len(ids)} nodes. "
                "Give one row for each node, or add a first column of ids."
            )
        return Classes(codes.copy(), names, ids[:0], codes[:0], *labels[2:])
    listed, rows, is_unknown = _match(path, key, labels.nodes, ids)
    unknown = np.flatnonzero(is_unknown)
    unknown_ids = pc.take(listed, from_numpy(unknown))
    return Classes(np.append(codes, -1)[rows], names, unknown_ids, codes[unknown], *labels[2:])


def _match(
    path: str, key: str, nodes: Ids, ids: pa.Array
) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """As `match_ids`, and which of the file's rows are of no node. At least one must be of one."""
    listed, rows = match_ids(nodes, ids)
    if rows.max() < 0 and str(ids[0]).startswith("left:"):
        rows = match_bare_ids(path, key, nodes, ids)
    if rows.max() < 0:
        raise InputError(
            f"{path} names none of the graph's nodes: it has ids such as {listed[:3].to_pylist()}, "
            f"and the graph {ids[:3].to_pylist()}. Check the file, or set {key}.id."
        )
    return listed, rows, np.bincount(rows + 1, minlength=len(listed) + 1)[1:] == 0


def match_bare_ids(path: str, key: str, nodes: Ids, ids: pa.Array) -> np.ndarray:
    """Ids without `left:` or `right:` match a bipartite graph unless one is on both its sides."""
    left, right = (match_ids(on_side(nodes, side), ids)[1] for side in SIDES)
    if len(both := np.intersect1d(left[left >= 0], right[right >= 0])):
        node = str(nodes[int(both[0])])[:60]
        remedy = "Set nodes.side to left or right, or write" if key == "nodes" else "Write"
        raise InputError(
            f"{path}: both sides of the bipartite graph have a node {node!r}. {remedy} the ids "
            f"with their side, as in left:{node}. The left side is the edges' source."
        )
    return np.maximum(left, right)


def match_ids(nodes: Ids, ids: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """A file's ids in a type like the graph's, and the row of each of the graph's nodes, or -1."""
    listed = from_numpy(nodes) if isinstance(nodes, np.ndarray) else nodes
    if listed.type != ids.type:
        listed, ids = listed.cast(pa.large_string()), ids.cast(pa.large_string())
    rows = _index_in(ids, listed)
    if rows.min(initial=0) >= 0 or pa.types.is_integer(ids.type):
        return listed, rows
    # Parquet and XML keep blanks around an id, which a table of labels in text has lost.
    trimmed = pc.utf8_trim(ids, BLANKS)
    if not trimmed.equals(ids) and pc.count_distinct(trimmed).as_py() == len(ids):
        rows = np.where(rows < 0, _index_in(trimmed, listed), rows)
    # With escape_formulas, labels.csv has an apostrophe before ids that start like a formula.
    if rows.min() < 0 and not (escaped := as_text(ids)).equals(ids):
        best, other = sorted([rows, _index_in(escaped, listed)], key=lambda own: (own < 0).sum())
        rows = np.where(best < 0, other, best)
    return listed, rows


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


class Joined(NamedTuple):
    table: pa.Table  # with nulls for a node that has no row
    weights: np.ndarray | None  # with NaN there
    fixed: np.ndarray | None
    place: Callable[[int], str]  # names the row of a node
    statistics: dict[str, Any]
    warnings: list[str]


def metis_weights(graph: Input, path: str | None, weight: str | None) -> np.ndarray | None:
    """Those of the input, if they are asked for and there is no other table."""
    if weight and (path is None or path == graph.path):
        files = find_files(graph.path)
        if path is None or detect_format(files[0], graph) == "metis":
            return read_node_weights(files, graph)
    return None


def join_nodes(settings: Settings, ids: pa.Array) -> Joined:
    assert settings.path is not None
    read = read_node_table(settings.path, settings.id)
    for key in ("name", "weight", "fixed"):
        if (name := getattr(settings, key)) and name not in read.columns.column_names:
            known = ", ".join(map(repr, read.columns.column_names[:20])) or "none"
            raise InputError(
                f"nodes.{key}: {settings.path} has no column {name!r}. Beside the ids it has "
                f"{known}."
            )
    given = on_side(read.ids, settings.side) if settings.side else read.ids
    listed, rows, is_unknown = _match(settings.path, "nodes", given, ids)
    weights, fixed = (
        _numbers(read, name) if name else None for name in (settings.weight, settings.fixed)
    )
    is_needed = is_unknown & (weights is not None or (fixed is not None and fixed >= 0))
    if is_needed.any():
        raise InputError(
            f"{read.place(row := int(is_needed.argmax()))}: node {str(listed[row])[:60]!r} is not "
            "in the graph. Remove the row, or check that both spell their ids alike."
        )

    def place(node: int) -> str:
        if rows[node] < 0:
            return f"{settings.path} has no row for node {str(ids[node])[:60]!r}"
        return read.place(int(rows[node]))

    taken = from_numpy(rows)
    taken = pc.if_else(pc.less(taken, 0), None, taken)
    # A column at a time, so that a wide table is never held twice.
    columns = dict(zip(read.columns.column_names, read.columns.columns, strict=True))
    read = read._replace(columns=read.columns.select([]))
    table = pa.table({name: columns.pop(name).take(taken) for name in list(columns)})
    weights, fixed = (
        None if own is None else np.append(own, np.nan)[rows] for own in (weights, fixed)
    )
    warnings, matched = list(read.warnings), int(np.count_nonzero(rows >= 0))
    if matched < min(len(ids), len(listed)):
        warnings.append(
            f"{len(ids) - matched:,} nodes have no row in {settings.path}, and "
            f"{len(listed) - matched:,} of its rows are of no node. Check that both spell their "
            "ids alike."
        )
    counts = {"rows": len(listed), "matched": matched, "without_row": len(ids) - matched}
    statistics = {**counts, "id": read.id_column, "columns": table.column_names}
    return Joined(table, weights, fixed, place, statistics, warnings)


def _numbers(read: NodeTable, name: str) -> np.ndarray:
    column = read.columns[name].combine_chunks()
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        for row, cell in enumerate(column.to_pylist()):
            if cell and not is_number(cell):
                fault = f"{name} is {cell[:60]!r}, which is no number"
                raise InputError(f"{read.place(row)}: {fault}. Mend it.")
    try:
        return to_numpy(column.cast(pa.float64(), safe=False).fill_null(np.nan), np.float64)
    except pa.ArrowException:
        raise InputError(
            f"{read.place(0)}: the column {name!r} does not hold plain numbers. Mend it."
        ) from None
