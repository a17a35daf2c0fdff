"""Signs that a table's ids are not what its writer meant. Ids themselves are never altered."""

import re

from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.edge_tables.columns import Columns
from eigencut.readers.sample import Table, float_warning, total_warning
from eigencut.readers.text.text_table import TextTable
from eigencut.readers.values import BLANKS, is_integer


def has_two_id_spaces(table: Table, columns: Columns) -> bool:
    """Neo4j's :START_ID(User) and :END_ID(Film) number their nodes apart."""
    names = [table.names[index] for index in columns[:2] if table.names and index is not None]
    return len(set(re.findall(r":(?:START|END)_ID\((.+?)\)", " ".join(names)))) == 2


def check_one_numbering(table: Table, columns: Columns, warnings: list[str]) -> None:
    """Whether a node is spelt alike in both columns, and a spelling means one node in both."""
    sides = [set(table.cells[index]) for index in (columns.source, columns.target)]
    for whole, floats in (sides, sides[::-1]):
        both = sorted(cell for cell in whole if f"{cell}.0" in floats)
        if both and all(map(is_integer, whole)) and not any(map(is_integer, floats)):
            raise InputError(
                f"{table.place}: one column spells a node {both[0]} and the other {both[0]}.0, "
                "which would make two nodes of it. Save both columns as integers, or set "
                "input.bipartite if they are two kinds of node"
            )
    if table.names and sides[0] & sides[1]:
        pair = table.names[columns.source], table.names[columns.target]
        if known.are_two_kinds(*pair):
            warnings.append(
                f"The same id under {pair[0]} and {pair[1]} was read as one node. "
                "Set input.bipartite to true if they are numbered apart"
            )


def check_no_split_brackets(table: Table, columns: Columns) -> None:
    """Rows such as `(1;2)`, split at their delimiter, would have two nodes for each id."""
    cells = table.cells[min(columns.source, columns.target)]
    opened = [cell for cell in cells if re.fullmatch(r"[(\[{][^)\]}]*", cell)]
    if 2 * len(opened) > len(cells):
        raise InputError(
            f"{table.place}: the rows are in brackets, which would become part of ids such as "
            f"{opened[0][:40]!r}. Remove them. Tuples are read if commas part their values and "
            "no other line comes first, which input.skip_lines can see to"
        )


def id_warnings(layout: TextTable, ends: list[list[str]]) -> list[str]:
    ids = [cell for row in zip(*ends, strict=True) for cell in row]
    warnings = float_warning(ids) + total_warning(ids, "node")
    if escaped := [cell for cell in ids if "\\" in cell and '"' in cell]:
        warnings.append(
            f"A backslash does not escape a quote, so an id was read as {escaped[0][:60]}. "
            "Save the file with quotes doubled, or as Parquet"
        )
    if padded := _padded_in_quotes(layout, set(ids)):
        warnings.append(
            f"Ids such as {padded[0][:60]!r} lose the blanks around them. "
            "Save the graph as Parquet if those tell nodes apart"
        )
    return warnings


def _padded_in_quotes(layout: TextTable, ids: set[str]) -> list[str]:
    lines = layout.sample.lines[layout.first_line :][: len(layout.rows)]
    quoted = re.findall(r'"((?:[^"\n]|"")*+)"', "\n".join(lines))
    return [cell for cell in quoted if cell not in ids and cell.strip(BLANKS) in ids]
