"""Node features: read as points are, and matched to the nodes of a graph."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from eigencut.arrow import to_numpy
from eigencut.config.input import Input, NodeFeatures, Points
from eigencut.errors import InputError
from eigencut.readers.files import InputFile
from eigencut.readers.joining import join
from eigencut.readers.messages import reworded
from eigencut.readers.points.arrays import PointReading
from eigencut.readers.points.plan import plan_points
from eigencut.readers.tables import blocks
from eigencut.readers.tables.blocks import Block, Row, Tasks
from eigencut.store.columns import Column

# It is fixed, so that the sample does not depend on the memory.
BATCH_BYTES = 2**24
# A file is refused if it has a row for less than this share of the nodes.
_FEW = 0.25


def plan_features(files: Sequence[InputFile], settings: NodeFeatures) -> PointReading:
    assert settings.path is not None
    source = Input(path=settings.path, variable=settings.variable)
    columns = Points(id=settings.id, columns=settings.columns, ignore=settings.ignore)
    with naming_features():
        reading = plan_points(files, source, columns, BATCH_BYTES)
    return reading._replace(warnings=list(map(_with_own_keys, reading.warnings)))


def _with_own_keys(text: str) -> str:
    """A message of the point readers, with the keys under `features`."""
    for key in ("points.id", "points.columns", "points.ignore", "input.variable", "input.path"):
        text = text.replace(key, f"features.{key.partition('.')[2]}")
    return text.replace(", or leave out `points` if it is a graph", "")


naming_features = partial(reworded, lambda text: f"features: {_with_own_keys(text)}")


def rows_of_nodes(
    listed: Sequence[Block], count: int, ids: Column, nodes: int, bipartite: bool, tasks: Tasks
) -> np.ndarray:
    """The row of each node among `count` rows with the `listed` ids, if any, or -1."""
    if not listed:
        return _by_position(count, ids, nodes)
    found = join(each_once(listed, nodes, tasks), ids, nodes, tasks, "features.path", "features")
    rows = found.values("row").astype(np.int32)
    remedy = f"It has {found.examples}. Check the file, or set features.id."
    check_matches(rows, count, bipartite, remedy)
    return rows


def each_once(ids: Sequence[Block], nodes: int, tasks: Tasks) -> list[Block]:
    """The partitions to join."""

    def complaint(first: Row, again: Row) -> str:
        return (
            f"features: rows {first['row'] + 1} and {again['row'] + 1} (from 1) both have the id "
            f"{str(first['id'])[:60]!r}. Keep one, or set features.id to the column of ids."
        )

    return blocks.distinct(blocks.numbered(ids), tasks, complaint, nodes)


def check_matches(rows: np.ndarray, count: int, bipartite: bool, remedy: str) -> None:
    """Where many rows and many nodes are both left over, the two spell their ids differently."""
    matched, nodes = int(np.count_nonzero(rows >= 0)), len(rows)
    if 2 * matched < min(count, nodes) or (matched < _FEW * nodes and not bipartite):
        raise InputError(
            f"features: the table has {count:,} rows, and they match only {matched:,} of the "
            f"{nodes:,} nodes. {remedy}"
        )


def _by_position(count: int, ids: Column, nodes: int) -> np.ndarray:
    """An edge list lacks its isolated nodes, so there may be more rows than nodes."""
    if not pa.types.is_integer(ids.read(0, 1).type):
        raise InputError(
            "features: the rows have no ids, and the graph's ids are text, which has no order to "
            "match them by. Give a table whose first column has the ids."
        )
    numbers = to_numpy(ids.read(0, nodes), np.int64)
    low, high = int(numbers.min()), int(numbers.max())
    if count == len(numbers):
        return np.arange(count, dtype=np.int32)
    if (low == 0 and high < count) or (low > 0 and high == count):
        return (numbers - (low > 0)).astype(np.int32)
    raise InputError(
        f"features: the {count:,} rows have no ids, and the graph has {len(numbers):,} nodes, with "
        f"ids from {low:,} to {high:,}. Give one row for each node, or a table whose first column "
        "has the ids."
    )
