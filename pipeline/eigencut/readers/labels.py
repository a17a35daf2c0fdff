"""Truth files and labels files: a class for each node."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import strings, to_numpy
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.binary import open_binary
from eigencut.readers.edges import Ids
from eigencut.readers.files import InputFile, find_files, without_empty_parts
from eigencut.readers.formats import TABLE_FORMATS, common_format
from eigencut.readers.names import CLASSES, NODES, first_named, is_label_header, plain
from eigencut.readers.sample import Table
from eigencut.readers.tables.opening import open_table
from eigencut.readers.tables.reader import TableReader
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.headers import has_header
from eigencut.readers.text.lines import Sample, open_text
from eigencut.readers.text.subject import Subject
from eigencut.readers.values import (
    Place,
    as_text,
    is_empty,
    is_number,
    join_ids,
    select,
    to_ids,
)


class Labels(NamedTuple):
    nodes: Ids | None  # each once; None if the file has none, and row i is the graph's i-th node
    classes: pa.StringArray


def read_labels(path: str) -> Labels:
    """The classes in a file or its parts. Nodes whose class is empty are left out."""
    files = without_empty_parts(find_files(path))
    if len({re.sub(r"[0-9a-f-]", "", file.name) for file in files}) > 1:
        raise InputError(
            f"{path} stands for {len(files)} files, which are not numbered parts of one table. "
            "Name one file of labels"
        )
    try:
        return _from_files(files, Input(path=path))
    except InputError as error:
        # The input.* settings are about the graph, and would not help with this file.
        remedy = ". Save it as UTF-8 CSV with the header node,class"
        raise InputError(
            re.sub(r"\. ([^.]*\binput\.\w|Save the graph).*$", remedy, str(error))
        ) from None


def _from_files(files: Sequence[InputFile], settings: Input) -> Labels:
    kind = common_format(files, settings)
    if kind in TABLE_FORMATS:
        return _from_table(open_table(files, kind, settings, _LABELS, []))
    if kind == "npy" and len(files) == 1:
        return _from_vector(files[0])
    if kind in ("gml", "graphml", "gexf") and len(files) == 1:
        return _from_document(files[0], kind)
    raise InputError(
        f"{files[0].place} ({kind.upper() if 'json' in kind else kind}) holds no labels that are "
        "read. Give a table with the header node,class"
    )


def _choose_columns(table: Table) -> list[int]:
    """The columns of node and class, or of the class alone."""
    if len(table.cells) == 1:
        return [0]
    if table.names is None or table.names_are_doubtful:
        if len(table.cells) > 2 and len(set(table.cells[1])) == len(table.cells[1]) > 1:
            raise InputError(
                f"{table.place}: no value of the second column repeats, so it is unlikely to be "
                "the class. Give a row for each node, under the header node,class"
            )
        return [0, 1]
    node, label = first_named(table.names, NODES), first_named(table.names, CLASSES)
    others = [i for i in range(len(table.names)) if i not in (node, label)]
    if len(table.names) > 2:
        others = [
            i for i in others if not re.fullmatch(r"|unnamed0|index\w*", plain(table.names[i]))
        ]
    node = others.pop(0) if node is None and others else node
    if node is None or (label is None and len(others) != 1):
        raise InputError(
            f"{table.place}: cannot tell the node and class among {', '.join(table.names[:20])}. "
            "Name those two columns node and class"
        )
    return [node, others[0] if label is None else label]


def _adapt(sample: Sample, dialect: Dialect) -> Dialect:
    if sample.lines[:1] == ["node,cluster"]:
        return replace(dialect, comments="")  # eigencut's own, whose ids may start anyhow
    # A spare row here changes no graph.
    return replace(dialect, marked_rows="row") if dialect.marked_rows == "error" else dialect


def _has_header(rows: list[list[str]], place: str, warnings: list[str]) -> bool:
    first, body = rows[0], [row for row in rows if row != rows[0]]
    nodes = [row[0] for row in body]
    if first == ["0", "1"] and nodes and ("0" in nodes or not any(map(is_number, nodes))):
        return True  # pandas numbers the columns that have no names
    # The name of a column is no other row's class, while most first rows' classes recur.
    if first[0] and any(row[:2][-1] == first[:2][-1] for row in body):
        return False
    return first_named(first, CLASSES) is not None or has_header(rows, place, warnings)


_LABELS = Subject("labels", is_label_header, _has_header, adapt=_adapt)


def _from_table(reader: TableReader) -> Labels:
    wanted = _choose_columns(reader.table)
    if len(wanted) == 1 and len(reader.files) > 1:
        raise InputError(
            f"{reader.table.place}: labels in parts need their nodes. Add a first column of ids"
        )
    batches, place = reader.whole(wanted)
    classes = pa.concat_arrays([as_text(rows.columns[-1]) for rows in batches])
    if len(wanted) == 1:
        return Labels(None, classes)
    return _checked(join_ids([to_ids(b.columns[0], b.place) for b in batches]), classes, place)


def _from_vector(file: InputFile) -> Labels:
    with open_binary(file, "npy") as stream:
        vector = np.load(stream, allow_pickle=False).squeeze()
    if vector.ndim != 1:
        raise InputError(f"{file.place} has shape {vector.shape}. Save a vector of classes")
    nodes = np.arange(len(vector))
    if vector.dtype.kind == "f":
        nodes = nodes[np.isfinite(vector)]
        vector = vector[nodes]
        vector = vector.astype(np.int64) if (vector == vector.round()).all() else vector
    return Labels(nodes, strings(vector.astype(str).tolist()))


def _from_document(file: InputFile, kind: str) -> Labels:
    from eigencut.readers.documents.plan import PARSERS

    nodes = PARSERS[kind](open_text(file)).nodes
    names = sorted({name for values in nodes.values() for name in values} - {"label"})
    index = 0 if len(names) == 1 else first_named(names, CLASSES)
    if index is None:
        raise InputError(
            f"{file.place}: no node attribute is named class, community, group or value. "
            "Rename one, or give a table of node and class"
        )
    classes = strings([values.get(names[index], "").strip() for values in nodes.values()])
    return _checked(to_ids(strings(list(nodes)), lambda _: file.place), classes, lambda _: "")


def _codes(values: pa.Array) -> np.ndarray:
    """Numbers for the distinct values, in order of first appearance."""
    return to_numpy(pc.dictionary_encode(values).indices, np.int32)


def _checked(nodes: Ids, classes: pa.StringArray, place: Place) -> Labels:
    """Each node that has a class, once."""
    rows = np.flatnonzero(~is_empty(classes))
    nodes, classes = select(nodes, rows), select(classes, rows)
    node_codes, class_codes = _codes(as_text(nodes)), _codes(classes)
    first = np.unique(node_codes, return_index=True)[1]
    if (differs := class_codes != class_codes[first][node_codes]).any():
        row = int(differs.argmax())
        raise InputError(
            f"{place(int(rows[row]))}: node {nodes[row]} has class {classes[row]} here and "
            f"{classes[int(first[node_codes[row]])]} above. Give each node one class"
        )
    return Labels(select(nodes, first), select(classes, first))
