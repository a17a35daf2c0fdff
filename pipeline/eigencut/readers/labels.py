"""Truth files and labels files: a class for each node."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import strings, to_numpy
from eigencut.config.input import Input, LabelColumns
from eigencut.errors import InputError
from eigencut.readers.content import open_binary
from eigencut.readers.detect import TABLE_FORMATS, common_format
from eigencut.readers.edges import Ids
from eigencut.readers.files import InputFile
from eigencut.readers.messages import warnings_without_settings, without_settings
from eigencut.readers.names import CLASSES, NODES, first_named, is_label_header, is_unnamed, plain
from eigencut.readers.sample import Table, is_numeric, is_unique, seldom_repeats
from eigencut.readers.tables.opening import find_parts, id_column, open_by_node
from eigencut.readers.tables.reader import TableReader
from eigencut.readers.text.headers import TableKind, has_header
from eigencut.readers.text.lines import open_text
from eigencut.readers.values import (
    Place,
    as_text,
    factorize,
    is_empty,
    is_number,
    join_ids,
    select,
    to_ids,
)

_REMEDY = "Save it as UTF-8 CSV with the header node,class"
_CAPTIONS = ("label", "value")  # In Gephi's tables, Label is a node's name and not its class.
_DETECTED = LabelColumns()


class Labels(NamedTuple):
    nodes: Ids | None  # each once; None if the file has none, and row i is the graph's i-th node
    classes: pa.StringArray
    columns: dict[str, int | str | None]  # those that became the id and the label
    warnings: Sequence[str] = ()


class _Rows(NamedTuple):
    nodes: Ids | None
    classes: pa.StringArray
    place: Place
    columns: tuple[int | str | None, int | str | None]


def read_labels(path: str, chosen: LabelColumns = _DETECTED, key: str = "truth_columns") -> Labels:
    """The classes in a file or its parts. Nodes whose class is empty are left out.

    `key` is the section of the config that `chosen` comes from.
    """
    warnings: list[str] = []
    files = find_parts(path, warnings)
    with without_settings(_REMEDY):
        nodes, classes, place, columns = _read(files, chosen, key, warnings)
    classes = merge_lookalikes(classes, files[0].name, warnings)
    if nodes is not None:
        nodes, classes = _checked(nodes, classes, place)
    said = warnings_without_settings(warnings, _REMEDY)
    return Labels(nodes, classes, dict(zip(("id", "label"), columns, strict=True)), said)


def _read(files: Sequence[InputFile], chosen: LabelColumns, key: str, warnings: list[str]) -> _Rows:
    file, kind = files[0], common_format(files, Input(path=files[0].url), "labels")
    if kind in TABLE_FORMATS:
        reader = open_by_node(files, kind, _LABELS, (chosen.id, chosen.label), _has_role, warnings)
        return _from_table(reader, *_choose_columns(reader.table, chosen, key, warnings))
    if len(files) > 1 or kind not in ("npy", "gml", "graphml", "gexf"):
        raise InputError(
            f"{file.place} ({kind.upper() if 'json' in kind else kind}) holds no labels that are "
            "read. Give a table with the header node,class"
        )
    if chosen.id is not None or (kind == "npy" and chosen.label is not None):
        raise InputError(f"{file.place} has no such columns as {key} names. Leave them out")
    return _from_vector(file) if kind == "npy" else _from_document(file, kind, chosen.label, key)


def _has_role(name: str) -> bool:
    return first_named([name], NODES + CLASSES) is not None


def _choose_columns(
    table: Table, chosen: LabelColumns, key: str, warnings: list[str]
) -> tuple[int | None, int]:
    """The columns of node and class. The only column of a table is the class."""
    node = None if chosen.id is None else table.find(f"{key}.id", chosen.id)
    label = None if chosen.label is None else table.find(f"{key}.label", chosen.label)
    if node is not None and (node == label or len(table.cells) == 1):
        raise InputError(f"{table.place}: {key}.id names the column of classes. Name another")
    if len(table.cells) == 1:
        return None, 0
    if table.names_are_doubtful:
        table = replace(table, names=None)
    free = [index for index in range(len(table.cells)) if index not in (node, label)]
    label = _named_class(table, free) if label is None else label
    free = [index for index in free if index != label]
    if node is None:
        # The last column that is left for the class is no id.
        is_last_taken = label is None and first_named(table.names or [], NODES) is None
        node = id_column(table, free[: len(free) - is_last_taken])
    if label is None:
        label = _other_class(table, [index for index in free if index != node], key)
    cells = table.cells[label]
    is_guess = chosen.label is None and table.key(label) != "cluster"
    if is_guess and len(cells) >= 10 and is_unique(cells):
        warnings.append(
            f"No class repeats in {table.label(label)} of {table.place}. Set {key}.label if "
            "another column holds the classes"
        )
    return node, label


def _named_class(table: Table, free: list[int]) -> int | None:
    names = [""] * len(table.cells)
    for index in free if table.names else ():
        name, cells = (table.names or [])[index], table.cells[index]
        is_caption = plain(name) in _CAPTIONS and (seldom_repeats(cells) or not any(cells))
        names[index] = "" if is_caption and (len(free) > 2 or index == 0) else name
    return first_named(names, CLASSES)


def _other_class(table: Table, free: list[int], key: str) -> int:
    """The second column, or under a header the only one that could hold classes."""
    if table.names is None:
        if len(free) > 1 and is_unique(cells := table.cells[free[0]]) and len(cells) > 1:
            raise InputError(
                f"{table.place}: no value of {table.label(free[0])} repeats, so it is unlikely to "
                f"be the class. Set {key}.id and {key}.label"
            )
        return free[0]
    names = table.names
    filled = [i for i in free if any(table.cells[i]) and not is_unnamed(names[i])] or free
    captions = [
        index
        for index in filled
        if seldom_repeats(table.cells[index])
        and (plain(names[index]) in _CAPTIONS or not is_numeric(table.cells[index]))
    ]
    likely = [index for index in filled if index not in captions] or filled
    if len(likely) > 1:
        listed = ", ".join(names[index] for index in likely[:20])
        raise InputError(
            f"{table.place}: cannot tell the class among {listed}. Set {key}.label to one of them"
        )
    return likely[0]


def _has_header(rows: list[list[str]], place: str, warnings: list[str]) -> bool:
    first, body = rows[0], [row for row in rows if row != rows[0]]
    nodes = [row[0] for row in body]
    if first == ["0", "1"] and nodes and ("0" in nodes or not any(map(is_number, nodes))):
        return True  # pandas numbers the columns that have no names
    # A class that comes again below is no column name.
    if first[0] and any(row[:2][-1] == first[:2][-1] for row in body):
        return False
    if first_named(first, CLASSES) is not None:
        return True
    try:
        return has_header(rows, place, [])  # The summary names the columns, so no warning.
    except InputError:
        if min(Counter(row[:2][-1] for row in body).values()) < 2:
            raise
    warnings.append(f"Took {', '.join(first)[:80]} for column names, as every other class recurs")
    return True


_LABELS = TableKind("labels", is_label_header, _has_header)


def _from_table(reader: TableReader, node: int | None, label: int) -> _Rows:
    table = reader.table
    if node is None and len(reader.files) > 1:
        raise InputError(f"{table.place}: labels in parts need their nodes. Add a column of ids")
    batches, place = reader.whole([label] if node is None else [node, label])
    classes = pa.concat_arrays([as_text(rows.columns[-1]) for rows in batches])
    if node is None:
        return _Rows(None, classes, place, (None, table.key(label)))
    ids = join_ids([to_ids(rows.columns[0], rows.place) for rows in batches])
    return _Rows(ids, classes, place, (table.key(node), table.key(label)))


def _from_vector(file: InputFile) -> _Rows:
    with open_binary(file, "npy") as stream:
        vector = np.load(stream, allow_pickle=False).squeeze()
    if vector.ndim != 1:
        raise InputError(f"{file.place} has shape {vector.shape}. Save a vector of classes")
    nodes = np.arange(len(vector))
    if vector.dtype.kind == "f":
        nodes = nodes[np.isfinite(vector)]
        vector = vector[nodes]
        vector = vector.astype(np.int64) if (vector == vector.round()).all() else vector
    return _Rows(nodes, strings(vector.astype(str).tolist()), lambda _: file.place, (None, 0))


def _from_document(file: InputFile, kind: str, wanted: int | str | None, key: str) -> _Rows:
    from eigencut.readers.formats.text_graphs import parse_gml
    from eigencut.readers.formats.xml_graphs import parse_gexf, parse_graphml

    parse = {"gml": parse_gml, "graphml": parse_graphml, "gexf": parse_gexf}[kind]
    nodes = parse(open_text(file)).nodes
    names = sorted({name for values in nodes.values() for name in values})
    if wanted is not None:
        name = names[Table(file.place, names, [[]] * len(names)).find(f"{key}.label", wanted)]
    else:
        others = [name for name in names if name != "label"]
        if (index := 0 if len(others) == 1 else first_named(others, CLASSES)) is None:
            raise InputError(
                f"{file.place}: no node attribute is named class, community, group or value. Set "
                f"{key}.label to one that the nodes have: {', '.join(names[:20]) or 'none'}"
            )
        name = others[index]
    classes = strings([values.get(name, "").strip() for values in nodes.values()])
    ids = to_ids(strings(list(nodes)), lambda _: file.place)
    return _Rows(ids, classes, lambda _: file.place, ("id", name))


def _checked(nodes: Ids, classes: pa.StringArray, place: Place) -> tuple[Ids, pa.StringArray]:
    """Each node that has a class, once."""
    rows = np.flatnonzero(~is_empty(classes))
    nodes, classes = select(nodes, rows), select(classes, rows)
    node_codes, class_codes = factorize(nodes), factorize(classes)
    first = np.unique(node_codes, return_index=True)[1]
    if (differs := class_codes != class_codes[first][node_codes]).any():
        row = int(differs.argmax())
        raise InputError(
            f"{place(int(rows[row]))}: node {nodes[row]} has class {classes[row]} here and "
            f"{classes[int(first[node_codes[row]])]} above. Give each node one class"
        )
    return select(nodes, first), select(classes, first)


def appearance(texts: pa.Array) -> pa.Array:
    """Equal for texts that differ only in composed accents, kinds of blank and unseen marks."""
    looks = pc.replace_substring_regex(pc.utf8_normalize(texts, "NFD"), r"\p{Cf}", "")
    return pc.utf8_trim_whitespace(pc.replace_substring_regex(looks, r"\p{Zs}", " "))


def merge_lookalikes(classes: pa.StringArray, file: str, warnings: list[str]) -> pa.StringArray:
    """Classes that print alike become one, in their commonest spelling. Ids are never merged."""
    encoded = classes.dictionary_encode()
    names, codes = encoded.dictionary, to_numpy(encoded.indices, np.int32)
    looks = pc.replace_substring_regex(appearance(names), "  +", " ")
    kept = _commonest(looks, np.bincount(codes))
    if len(merged := np.flatnonzero(kept != np.arange(len(kept)))):
        odd, usual = (names[int(index)].as_py()[:60] for index in (merged[0], kept[merged[0]]))
        warnings.append(f"Took the class {odd!a} in {file} for {usual!a}, as they print alike")
        classes = select(names, kept[codes])
    folded = pc.replace_substring_regex(pc.utf8_lower(looks), r"^(-?\d+)\.0+$", r"\1")
    similar = _commonest(folded, np.bincount(codes))
    if len(apart := np.flatnonzero(kept[similar] != kept)):
        odd, usual = (names[int(index)].as_py()[:60] for index in (apart[0], similar[apart[0]]))
        warnings.append(f"{odd!r} and {usual!r} in {file} are two classes. Spell them alike if not")
    return classes


def _commonest(keys: pa.Array, counts: np.ndarray) -> np.ndarray:
    """For each item, the one with the highest count among those that have its key."""
    groups = factorize(keys)
    order = np.lexsort((-counts, groups))
    return order[np.unique(groups[order], return_index=True)[1]][groups]
