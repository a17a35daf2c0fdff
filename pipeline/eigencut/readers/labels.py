"""Truth files and labels files: a class for each node."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from eigencut.arrow import from_numpy, strings, to_numpy
from eigencut.config.input import Input, LabelColumns
from eigencut.errors import InputError
from eigencut.readers.content import open_binary
from eigencut.readers.detect import TABLE_FORMATS, common_format
from eigencut.readers.edges import Ids
from eigencut.readers.files import InputFile
from eigencut.readers.messages import warnings_without_settings, without_settings
from eigencut.readers.names import CLASSES, NODES, first_named, is_label_header, is_unnamed, plain
from eigencut.readers.table import Rows, Table, is_numeric, is_unique, seldom_repeats
from eigencut.readers.tables import blocks, find_parts, id_column, open_by_node
from eigencut.readers.tables.blocks import Block, Row, Tasks
from eigencut.readers.text.lines import open_text
from eigencut.readers.text.sniffing import TableKind, has_header
from eigencut.readers.values import Place, as_text, factorize, is_empty, is_number, select, to_ids
from eigencut.store.spill import SpillStore

_REMEDY = "Save it as UTF-8 CSV with the header node,class"
_CAPTIONS = ("label", "value")  # In Gephi's tables, Label is a node's name and not its class.


class Labels(NamedTuple):
    blocks: list[Block]  # whose `class` is an index into `names`
    names: list[str]
    columns: dict[str, int | str | None]  # those that became the id and the label
    place: Place
    has_ids: bool = True  # or else row i is the graph's i-th node
    warnings: Sequence[str] = ()


def read_labels(path: str, chosen: LabelColumns, key: str, tasks: Tasks) -> Labels:
    """The classes in a file or its parts. Nodes whose class is empty are left out.

    `key` is the section of the config that `chosen` comes from.
    """
    warnings: list[str] = []
    files = find_parts(path, warnings)
    with without_settings(_REMEDY):
        read, classes = _read(files, chosen, key, tasks, warnings)
    listed, counts = zip(*classes, strict=True)
    merged = pa.concat_arrays(listed)
    merged = _merge_lookalikes(merged, np.concatenate(counts), files[0].name, warnings)
    is_kept, codes = ~(is_empty(merged) & read.has_ids), np.full(len(merged), -1, np.int32)
    encoded = merged.take(from_numpy(np.flatnonzero(is_kept))).dictionary_encode()
    codes[is_kept] = to_numpy(encoded.indices, np.int32)
    shares = np.split(codes, np.cumsum(list(map(len, listed)))[:-1])
    return read._replace(
        blocks=[block.mapped(_recoded, s) for block, s in zip(read.blocks, shares, strict=True)],
        names=encoded.dictionary.to_pylist(),
        warnings=warnings_without_settings(warnings, _REMEDY),
    )


def _coded(ids: Ids | None, classes: pa.StringArray) -> tuple[pa.Table, Any]:
    encoded = classes.dictionary_encode()
    counts = np.bincount(to_numpy(encoded.indices, np.int32))
    return blocks.id_table(ids, **{"class": encoded.indices}), (encoded.dictionary, counts)


def _recoded(table: pa.Table, codes: np.ndarray) -> pa.Table:
    recoded = codes[blocks.integers(table, "class")]
    table = table.set_column(0, "class", from_numpy(recoded))
    return table.take(from_numpy(np.flatnonzero(recoded >= 0))) if (codes < 0).any() else table


def each_once(labels: Labels, nodes: int, tasks: Tasks) -> list[Block]:
    """The partitions to join. A node may be listed again, with the same class."""

    def complaint(first: Row, again: Row) -> str:
        here, above = (labels.names[row["class"]] for row in (again, first))
        return (
            f"{labels.place(again['row'])}: node {again['id']} has class {here} here and {above} "
            "above. Give each node one class"
        )

    return blocks.distinct(labels.blocks, tasks, complaint, nodes, unless_equal="class")


def _read(
    files: Sequence[InputFile], chosen: LabelColumns, key: str, tasks: Tasks, warnings: list[str]
) -> tuple[Labels, list[Any]]:
    """Each block still numbers its own classes, which come beside it with their counts."""
    file, kind = files[0], common_format(files, Input(path=files[0].url), "labels")
    if kind in TABLE_FORMATS:
        reader = open_by_node(files, kind, _LABELS, (chosen.id, chosen.label), _has_role, warnings)
        table = reader.table
        node, label = _choose_columns(table, chosen, key, warnings)
        if node is None and len(files) > 1:
            raise InputError(
                f"{table.place}: labels in parts need their nodes. Add a column of ids"
            )
        wanted = [label] if node is None else [node, label]
        read, classes, place = blocks.read_blocks(reader, wanted, _convert, tasks)
        columns = {"id": None if node is None else table.key(node), "label": table.key(label)}
        return Labels(read, [], columns, place, node is not None), classes
    if len(files) > 1 or kind not in ("npy", "gml", "graphml", "gexf"):
        raise InputError(
            f"{file.place} ({kind.upper() if 'json' in kind else kind}) holds no labels that are "
            "read. Give a table with the header node,class"
        )
    if chosen.id is not None or (kind == "npy" and chosen.label is not None):
        raise InputError(f"{file.place} has no such columns as {key} names. Leave them out")
    call = partial(_read_whole, file, kind, chosen.label, key, tasks.spill)
    ((block, counted, name),) = tasks.run([call])
    columns = {"id": None if kind == "npy" else "id", "label": name}
    return Labels(blocks.numbered([block]), [], columns, lambda _: file.place), [counted]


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
    for index in free:
        name, cells = table.name(index), table.cells[index]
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


def _convert(batches: list[Rows]) -> tuple[pa.Table, Any]:
    classes = pa.concat_arrays([as_text(rows.columns[-1]) for rows in batches])
    return _coded(blocks.ids_in(batches) if batches[0].columns[1:] else None, classes)


def _read_whole(
    file: InputFile, kind: str, wanted: int | str | None, key: str, spill: SpillStore | None
) -> tuple[Block, Any, int | str]:
    """A format that cannot be read in parts: its block, its classes, and what holds those."""
    found = _from_vector(file) if kind == "npy" else _from_document(file, kind, wanted, key)
    table, classes = _coded(*found[:2])
    return blocks.put([table], spill)[0], classes, found[2]


def _from_vector(file: InputFile) -> tuple[Ids, pa.StringArray, int]:
    with open_binary(file, "npy") as stream:
        vector = np.load(stream, allow_pickle=False).squeeze()
    if vector.ndim != 1:
        raise InputError(f"{file.place} has shape {vector.shape}. Save a vector of classes")
    nodes = np.arange(len(vector))
    if vector.dtype.kind == "f":
        nodes = nodes[np.isfinite(vector)]
        vector = vector[nodes]
        vector = vector.astype(np.int64) if (vector == vector.round()).all() else vector
    return nodes, strings(vector.astype(str).tolist()), 0


def _from_document(
    file: InputFile, kind: str, wanted: int | str | None, key: str
) -> tuple[Ids, pa.StringArray, str]:
    from eigencut.readers.formats.documents import parse_gml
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
    return to_ids(strings(list(nodes)), lambda _: file.place), classes, name


def appearance(texts: pa.Array) -> pa.Array:
    """Equal for texts that differ only in composed accents, kinds of blank and unseen marks."""
    looks = pc.replace_substring_regex(pc.utf8_normalize(texts, "NFD"), r"\p{Cf}", "")
    return pc.utf8_trim_whitespace(pc.replace_substring_regex(looks, r"\p{Zs}", " "))


def _merge_lookalikes(
    classes: pa.StringArray, counts: np.ndarray, file: str, warnings: list[str]
) -> pa.StringArray:
    """Classes that print alike become one, in their commonest spelling. Ids are never merged."""
    encoded = classes.dictionary_encode()
    names, codes = encoded.dictionary, to_numpy(encoded.indices, np.int32)
    looks = pc.replace_substring_regex(appearance(names), "  +", " ")
    kept = _commonest(looks, counts := np.bincount(codes, counts))
    if len(merged := np.flatnonzero(kept != np.arange(len(kept)))):
        odd, usual = (names[int(index)].as_py()[:60] for index in (merged[0], kept[merged[0]]))
        warnings.append(f"Took the class {odd!a} in {file} for {usual!a}, as they print alike")
        classes = select(names, kept[codes])
    folded = pc.replace_substring_regex(pc.utf8_lower(looks), r"^(-?\d+)\.0+$", r"\1")
    similar = _commonest(folded, counts)
    if len(apart := np.flatnonzero(kept[similar] != kept)):
        odd, usual = (names[int(index)].as_py()[:60] for index in (apart[0], similar[apart[0]]))
        warnings.append(f"{odd!r} and {usual!r} in {file} are two classes. Spell them alike if not")
    return classes


def _commonest(keys: pa.Array, counts: np.ndarray) -> np.ndarray:
    """For each item, the one with the highest count among those that have its key."""
    groups = factorize(keys)
    order = np.lexsort((-counts, groups))
    return order[np.unique(groups[order], return_index=True)[1]][groups]
