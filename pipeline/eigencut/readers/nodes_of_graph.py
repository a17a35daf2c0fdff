"""A table of nodes in the order of a graph's own nodes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import from_numpy, to_numpy
from eigencut.config.input import Input
from eigencut.config.model import NodeTable as Settings
from eigencut.errors import InputError
from eigencut.readers.files import find_files
from eigencut.readers.formats import detect_format
from eigencut.readers.joining import match_ids
from eigencut.readers.lists.metis import read_node_weights
from eigencut.readers.nodes import NodeTable, read_node_table
from eigencut.readers.values import is_number


class Joined(NamedTuple):
    table: pa.Table  # with nulls for a node that has no row
    weights: np.ndarray | None  # with NaN there
    fixed: np.ndarray | None
    place: Callable[[int], str]  # names the row of a node
    figures: dict[str, Any]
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
    listed, rows = match_ids(read.ids, ids)
    if not (matched := int(np.count_nonzero(rows >= 0))):
        raise InputError(
            f"{settings.path} names none of the graph's nodes: it has ids such as "
            f"{listed[:3].to_pylist()}, and the graph {ids[:3].to_pylist()}. Check the file, or "
            "set nodes.id."
        )
    is_unknown = np.bincount(rows + 1, minlength=len(listed) + 1)[1:] == 0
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
        return (
            read.place(int(rows[node]))
            if rows[node] >= 0
            else f"{settings.path} has no row for node {str(ids[node])[:60]!r}"
        )

    taken = from_numpy(rows)
    table = read.columns.take(pc.if_else(pc.less(taken, 0), None, taken))
    weights, fixed = (
        None if own is None else np.append(own, np.nan)[rows] for own in (weights, fixed)
    )
    counts = {"rows": len(listed), "matched": matched, "without_row": len(ids) - matched}
    figures = {**counts, "id": read.id_column, "columns": table.column_names}
    return Joined(
        table,
        weights,
        fixed,
        place,
        figures,
        [*read.warnings, *_few_matched(settings.path, **counts)],
    )


def _numbers(read: NodeTable, name: str) -> np.ndarray:
    column = read.columns[name].combine_chunks()
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        cells = column.to_pylist()
        if (
            row := next((i for i, cell in enumerate(cells) if cell and not is_number(cell)), None)
        ) is not None:
            raise InputError(
                f"{read.place(row)}: {name} is {cells[row][:60]!r}, which is no number. Mend it."
            )
    try:
        return to_numpy(column.cast(pa.float64(), safe=False).fill_null(np.nan), np.float64)
    except pa.ArrowException:
        raise InputError(
            f"{read.place(0)}: the column {name!r} does not hold plain numbers. Mend it."
        ) from None


def _few_matched(path: str, rows: int, matched: int, without_row: int) -> list[str]:
    if not without_row or rows == matched:
        return []
    return [
        f"{without_row:,} nodes have no row in {path}, and {rows - matched:,} of its rows are of "
        "no node. Check that both spell their ids alike."
    ]
