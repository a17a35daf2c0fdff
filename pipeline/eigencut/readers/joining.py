"""Laying a file of labels over the nodes of a graph."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import from_numpy, to_numpy
from eigencut.config.input import LabelColumns
from eigencut.errors import InputError
from eigencut.formulas import as_text
from eigencut.readers.edges import Ids
from eigencut.readers.labels import read_labels
from eigencut.readers.values import BLANKS

_DETECTED = LabelColumns()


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
    listed, rows = match_ids(labels.nodes, ids)
    if rows.max() < 0:
        raise InputError(
            f"{path} names none of the graph's nodes: it has ids such as {listed[:3].to_pylist()}, "
            f"and the graph {ids[:3].to_pylist()}. Check the file, or set {key}.id."
        )
    unknown = np.flatnonzero(np.bincount(rows + 1, minlength=len(listed) + 1)[1:] == 0)
    unknown_ids = pc.take(listed, from_numpy(unknown))
    return Classes(np.append(codes, -1)[rows], names, unknown_ids, codes[unknown], *labels[2:])


def match_ids(nodes: Ids, ids: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """A file's ids in a type like the graph's, and the row of each of the graph's nodes, or -1."""
    listed = from_numpy(nodes) if isinstance(nodes, np.ndarray) else nodes
    if listed.type != ids.type:
        listed, ids = listed.cast(pa.large_string()), ids.cast(pa.large_string())
    found = pc.index_in(ids, value_set=listed)
    if found.null_count and not pa.types.is_integer(ids.type):
        # Parquet and XML keep blanks around an id, which a table of labels in text has lost.
        trimmed = pc.utf8_trim(ids, BLANKS)
        if pc.count_distinct(trimmed).as_py() == len(ids):
            found = pc.coalesce(found, pc.index_in(trimmed, value_set=listed))
    if found.null_count and not pa.types.is_integer(ids.type):
        # With escape_formulas, labels.csv has an apostrophe before ids that start like a formula.
        escaped = pc.index_in(as_text(ids), value_set=listed)
        found = pc.coalesce(*sorted([found, escaped], key=lambda rows: rows.null_count))
    return listed, to_numpy(found.fill_null(-1), np.int32)
