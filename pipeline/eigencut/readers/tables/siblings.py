"""The other parts of an edge list, checked against the part that was sampled."""

import re
from collections.abc import Sequence
from dataclasses import replace

from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.tables.columns import Columns
from eigencut.readers.text.commented_names import under_commented_names
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.lines import SAMPLE_BYTES, Sample, Text
from eigencut.readers.text.text_table import TextTable, detect_table
from eigencut.readers.values import is_number

_HEADER_FILE_BYTES = 4096
_TRUTH_NAME = re.compile(r"truth|label|partition|cluster|communit|class|target|node")


def under_header_file(sample: Sample, texts: Sequence[Text], dialect: Dialect) -> TextTable | None:
    """The layout of a part whose header is a file of its own, as neo4j-admin has it."""
    if len(texts) < 2 or known.is_edge_header(detect_table(sample, dialect, True).names or []):
        return None
    layout = detect_table(sample, dialect, False)
    for text in [text for text in texts if text.file.size <= _HEADER_FILE_BYTES]:
        rows = detect_table(text.sample(), dialect, False).rows
        if len(rows) == 1 and known.is_edge_header(rows[0]):
            return replace(layout, names=rows[0]) if len(rows[0]) == layout.dialect.width else None
    return None


def sibling_layout(text: Text, model: TextTable, header: str | bool) -> TextTable:
    """A part may lack the header or order its columns otherwise, but not have other ones."""
    expected = sorted(_plain_names(model))
    numeric = [i for i, cells in enumerate(model.table.cells) if cells and is_number(cells[0])]

    def is_header(fields: Sequence[str]) -> bool:
        if sorted(filter(None, map(known.plain, fields))) == list(filter(None, expected)):
            return True
        if known.is_edge_header(fields) or known.is_label_header(fields):
            return True
        is_words = len(fields) > 1 and all(fields) and not any(map(is_number, fields))
        lists_nodes = known.first_named(fields[:1], known.NODES) is not None
        return is_words and (bool(numeric) or lists_nodes) and model.names is not None

    sample = text.sample(SAMPLE_BYTES // 8)
    commented = under_commented_names(sample, model.dialect, header is not False)
    if commented and commented.names == model.names:
        return replace(commented, names_are_doubtful=model.names_are_doubtful)
    layout = detect_table(sample, model.dialect, False)
    if not layout.rows:
        return layout
    if header is not False and not model.names_are_doubtful:
        named = detect_table(sample, model.dialect, True, is_header)
        layout = named if is_header(named.names or []) else layout
    own = sorted(_plain_names(layout))
    if layout.dialect.width != model.dialect.width or (own and own != expected):
        raise InputError(
            f"{text.file.place} has {_columns(layout)}, but {model.sample.text.file.name} "
            f"has {_columns(model)}. Narrow input.path to the parts of one edge list"
        )
    if own:
        return layout
    doubts = _truth_warnings(layout, model)
    if expected and not numeric and not model.names_are_doubtful:
        doubts.append("Parts without the header of the first were read from their first row")
    return replace(layout, warnings=(*layout.warnings, *doubts))


def same_columns(columns: Columns, model: TextTable, layout: TextTable) -> Columns:
    """Where the model's columns are in a sibling."""
    theirs, own = _plain_names(model), _plain_names(layout)
    if not own or own == theirs:
        return columns
    source, target, *weight = (own.index(theirs[index]) for index in columns.wanted)
    return Columns(source, target, weight[0] if weight else None)


def _plain_names(layout: TextTable) -> list[str]:
    return [known.plain(name) for name in layout.names or []]


def _columns(layout: TextTable) -> str:
    count = layout.dialect.width
    return f"the columns {', '.join(layout.names)}" if layout.names else f"{count} unnamed columns"


def _gives_classes(layout: TextTable) -> bool:
    nodes, classes = (len(set(cells)) for cells in layout.table.cells[:2])
    return nodes == len(layout.rows) >= max(2 * classes, 6)


def _truth_warnings(layout: TextTable, model: TextTable) -> list[str]:
    """A truth file lists each node once. So may the edges of a hub, unless its name agrees."""
    if _gives_classes(layout) == _gives_classes(model):
        return []
    suspect, other = (x.sample.text.file for x in (layout, model))
    if _gives_classes(model):
        suspect, other = other, suspect
    doubt = "looks like a list of nodes and classes, not edges. Leave it out of input.path"
    words = set(_TRUTH_NAME.findall(suspect.name.lower()))
    if words - set(_TRUTH_NAME.findall(other.name.lower())):
        raise InputError(f"{suspect.place} {doubt}")
    return [f"{suspect.name} {doubt} if it is"]
