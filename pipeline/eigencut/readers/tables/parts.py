"""The other parts of a delimited table, checked against the part that was sampled."""

import re
from collections.abc import Sequence
from dataclasses import replace

from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.files import InputFile
from eigencut.readers.text.commented_names import under_commented_names
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.lines import SAMPLE_BYTES, Text
from eigencut.readers.text.source import TextSource
from eigencut.readers.text.subject import Subject
from eigencut.readers.text.text_table import TextTable, detect_table
from eigencut.readers.values import is_number

_HEADER_FILE_BYTES = 4096
_TRUTH_NAME = re.compile(r"truth|label|partition|cluster|communit|class|target|node")


def under_header_file(source: TextSource, dialect: Dialect, subject: Subject) -> TextTable | None:
    """The layout of a part whose header is a file of its own, as neo4j-admin has it."""
    texts, sample, is_header = source.texts, source.sample, subject.is_header
    if len(texts) < 2 or is_header(detect_table(sample, dialect, True, subject).names or []):
        return None
    layout = detect_table(sample, dialect, False, subject)
    for text in [text for text in texts if text.file.size <= _HEADER_FILE_BYTES]:
        rows = detect_table(text.sample(), dialect, False, subject).rows
        if len(rows) == 1 and is_header(rows[0]):
            return replace(layout, names=rows[0]) if len(rows[0]) == layout.dialect.width else None
    return None


def part_layout(text: Text, sampled: TextTable, header: str | bool, subject: Subject) -> TextTable:
    """A part may lack the header or order its columns otherwise, but not have other ones."""
    if text.file == sampled.sample.text.file:
        return sampled
    expected, dialect = sorted(_plain_names(sampled)), sampled.dialect
    has_numbers = any(map(is_number, sampled.rows[0]))

    def is_header(fields: Sequence[str]) -> bool:
        if sorted(filter(None, map(known.plain, fields))) == list(filter(None, expected)):
            return True
        if known.is_edge_header(fields) or known.is_label_header(fields):
            return True
        is_words = len(fields) > 1 and all(fields) and not any(map(is_number, fields))
        lists_nodes = known.first_named(fields[:1], known.NODES) is not None
        return is_words and (has_numbers or lists_nodes) and sampled.names is not None

    sample = text.sample(SAMPLE_BYTES // 8)
    commented = under_commented_names(sample, dialect, header is not False, subject)
    if commented and commented.names == sampled.names:
        return replace(commented, names_are_doubtful=sampled.names_are_doubtful)
    layout = detect_table(sample, dialect, False, subject)
    if not layout.rows:
        return layout
    if header is not False and not sampled.names_are_doubtful:
        named = detect_table(sample, dialect, True, subject._replace(is_header=is_header))
        layout = named if is_header(named.names or []) else layout
    own = sorted(_plain_names(layout))
    if layout.dialect.width != dialect.width or (own and own != expected):
        columns = [each.names or each.dialect.width for each in (layout, sampled)]
        raise other_columns(text.file, columns[0], sampled.sample.text.file, columns[1])
    if own:
        return layout
    doubts = _truth_warnings(layout, sampled) if subject.strict_parts and dialect.width > 1 else []
    if expected and not has_numbers and not sampled.names_are_doubtful:
        doubts.append("Parts without the header of the first were read from their first row")
    return replace(layout, warnings=(*layout.warnings, *doubts))


def other_columns(
    file: InputFile, has: list[str] | int, sampled: InputFile, expected: list[str] | int
) -> InputError:
    own, theirs = (
        f"{names} unnamed columns" if isinstance(names, int) else f"the columns {', '.join(names)}"
        for names in (has, expected)
    )
    return InputError(
        f"{file.place} has {own}, but {sampled.name} has {theirs}. Narrow input.path to the "
        "parts of one table"
    )


def same_columns(columns: list[int], sampled: TextTable, layout: TextTable) -> list[int]:
    """Where the sampled part's columns are in another."""
    theirs, own = _plain_names(sampled), _plain_names(layout)
    return columns if not own or own == theirs else [own.index(theirs[i]) for i in columns]


def _plain_names(layout: TextTable) -> list[str]:
    return [known.plain(name) for name in layout.names or []]


def _gives_classes(layout: TextTable) -> bool:
    nodes, classes = (len(set(cells)) for cells in layout.table.cells[:2])
    return nodes == len(layout.rows) >= max(2 * classes, 6)


def _truth_warnings(layout: TextTable, sampled: TextTable) -> list[str]:
    """A truth file lists each node once. So may the edges of a hub, unless its name agrees."""
    if _gives_classes(layout) == _gives_classes(sampled):
        return []
    suspect, other = (x.sample.text.file for x in (layout, sampled))
    if _gives_classes(sampled):
        suspect, other = other, suspect
    doubt = "looks like a list of nodes and classes, not edges. Leave it out of input.path"
    words = set(_TRUTH_NAME.findall(suspect.name.lower()))
    if words - set(_TRUTH_NAME.findall(other.name.lower())):
        raise InputError(f"{suspect.place} {doubt}")
    return [f"{suspect.name} {doubt} if it is"]
