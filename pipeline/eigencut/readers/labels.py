"""Truth files and labels files: a class for each node."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import strings, to_numpy
from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers.binary import open_binary
from eigencut.readers.delimited import open_table
from eigencut.readers.edges import Ids
from eigencut.readers.files import InputFile, find_files, without_empty_parts
from eigencut.readers.formats import TABLE, detect_format
from eigencut.readers.names import CLASSES, NODES, first_named, is_label_header, plain
from eigencut.readers.sample import Table
from eigencut.readers.text.delimiters import detect_dialect
from eigencut.readers.text.fields import read_rows
from eigencut.readers.text.lines import Sample, open_text
from eigencut.readers.text.text_table import TextTable, detect_table
from eigencut.readers.values import Place, as_text, is_empty, is_number, select, to_ids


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
    parts = [_from_file(file) for file in files]
    if len(parts) == 1:
        return parts[0]
    ids = [as_text(part.nodes) for part in parts if part.nodes is not None]
    if len(ids) < len(parts):
        raise InputError(f"{path}: labels in parts need their nodes. Add a first column of ids")
    classes = pa.concat_arrays([part.classes for part in parts])
    return _checked(to_ids(pa.concat_arrays(ids), lambda _: path), classes, lambda _: path)


def _from_file(file: InputFile) -> Labels:
    settings = Input(path=file.url)
    try:
        kind = detect_format(file, settings)
        if kind in (TABLE, "xlsx"):
            return _from_table(file, kind, settings)
        if kind == "parquet":
            return _from_parquet(file)
        if kind == "npy":
            return _from_vector(file)
        if kind in ("gml", "graphml", "gexf"):
            return _from_document(file, kind)
    except InputError as error:
        # The input.* settings are about the graph, and would not help with this file.
        remedy = ". Save it as UTF-8 CSV with the header node,class"
        raise InputError(
            re.sub(r"\. ([^.]*\binput\.\w|Save the graph).*$", remedy, str(error))
        ) from None
    raise InputError(
        f"{file.place} ({kind.upper() if 'json' in kind else kind}) holds no labels that are read. "
        "Give a table with the header node,class"
    )


def _choose_columns(table: Table) -> list[int]:
    """The columns of node and class, or of the class alone."""
    if len(table.cells) == 1:
        return [0]
    if table.names is None:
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


def _table_layout(sample: Sample, settings: Input) -> TextTable:
    dialect = detect_dialect(sample, settings, [], is_label_header)
    if sample.lines[:1] == ["node,cluster"]:
        dialect = replace(dialect, comments="")  # eigencut's own, whose ids may start anyhow
    elif dialect.marked_rows == "error":
        dialect = replace(dialect, marked_rows="row")  # a spare row here changes no graph
    named = detect_table(sample, dialect, True, is_label_header)
    first = named.names or [""]
    if is_label_header(first):
        return named
    nodes = [row[0] for row in named.rows]
    if first == ["0", "1"] and nodes and ("0" in nodes or not any(map(is_number, nodes))):
        return named  # pandas numbers the columns that have no names
    # The name of a column is no other row's class, while most first rows' classes recur.
    if any(row[:2][-1] == first[:2][-1] for row in named.rows) and first[0]:
        return detect_table(sample, dialect, False, is_label_header)
    if first_named(first, CLASSES) is not None:
        return named
    return detect_table(sample, dialect, "auto", is_label_header)


def _from_table(file: InputFile, kind: str, settings: Input) -> Labels:
    if kind == "xlsx":
        settings = settings.model_copy(update={"delimiter": ","})
    layout = _table_layout(open_table(file, kind, settings).sample(), settings)
    wanted = _choose_columns(layout.table) if layout.rows else []
    chunks = list(read_rows(layout.body, layout.dialect, wanted, 2**22)) if wanted else []
    if not chunks:
        raise InputError(f"{file.place} is empty: it has no labels. Check the file")
    ends = np.cumsum([len(rows.columns[0]) for rows in chunks])

    def place(row: int) -> str:
        index = int(np.searchsorted(ends, row, side="right"))
        return chunks[index].place(row - (int(ends[index - 1]) if index else 0))

    columns = [pa.concat_arrays([rows.columns[i] for rows in chunks]) for i in range(len(wanted))]
    if len(columns) == 1:
        return Labels(None, columns[0])
    return _checked(to_ids(columns[0], place), columns[1], place)


def _from_parquet(file: InputFile) -> Labels:
    import pyarrow.parquet as pq

    from eigencut.readers.tables.parquet import sample_table, typed_ids

    def place(row: int) -> str:
        return f"{file.place}, row {row + 1}"

    wanted = _choose_columns(sample_table(file))
    with open_binary(file, "parquet") as stream:
        table = pq.ParquetFile(stream).read(use_threads=False)
        columns = [table.column(index).combine_chunks() for index in wanted]
        classes = columns[-1].cast(pa.string())
        classes = classes.fill_null("") if classes.null_count else classes
        if len(columns) == 1:
            return Labels(None, classes)
        return _checked(typed_ids(columns[0], place), classes, place)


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
