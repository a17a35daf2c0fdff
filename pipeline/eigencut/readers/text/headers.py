"""Telling a header from a first row of data, which depends on the kind of table."""

import re
from collections.abc import Callable
from typing import NamedTuple

from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.messages import IF_ADJACENCY
from eigencut.readers.names import is_edge_header
from eigencut.readers.sample import counts_up, is_unique, overlap
from eigencut.readers.text.delimiters import HeaderTest
from eigencut.readers.text.fields import Dialect
from eigencut.readers.text.lines import Sample
from eigencut.readers.values import is_integer, is_number, non_missing

_ENOUGH_ROWS = 10


def has_header(rows: list[list[str]], place: str, warnings: list[str]) -> bool:
    """Whether a first row of unknown names is unlike those below, which start with ids."""
    first, body = rows[0], [row for row in rows[1:] if row != rows[0]]
    columns = [non_missing([row[i] for row in body if i < len(row)]) for i in range(len(first))]
    ids = {cell for cells in columns[:2] for cell in cells}
    if _is_pandas_header(first, ids):
        return True
    if not body or any(map(is_number, first)):
        return False
    numeric = [i for i, cells in enumerate(columns) if cells and all(map(is_number, cells))]
    recurs = any(cell in ids for cell in first[:2])
    if not recurs and (known.endpoints(first) or known.are_one_kind(first)):
        return True
    if numeric and not non_missing([first[i] for i in numeric]):
        return False
    if recurs and not numeric:
        return False
    if numeric or _is_unlike_ids(first[:2], ids):
        if len(first) == 2:  # with weights, a word above numbers leaves no doubt
            warnings.append(f"Took {', '.join(first)} for column names. Set input.header if not")
        return True
    if len(first) == 1 or any(char.isdigit() for cell in first[:2] for char in cell):
        return False
    # Where ids recur, two that never do are unlikely to be an edge.
    if known.are_two_kinds(*first[:2]) or len(body) >= max(len(ids), _ENOUGH_ROWS):
        warnings.append(f"Took {', '.join(first[:5])} for column names. Set input.header if not")
        return True
    raise InputError(
        f"{place}: {', '.join(first[:5])[:80]} may be column names or the first row. "
        "Set input.header to true or false"
    )


def _is_pandas_header(first: list[str], ids: set[str]) -> bool:
    """pandas leaves its index without a name, and numbers the columns that have none."""
    levels = [re.sub(r"level_\d", "", name) for name in first[:-1]]
    # A stacked matrix has two levels of index, which may lack names, and the column 0.
    if first[-1] == "0" and levels[1:] and not any(map(is_number, levels[-2:])):
        are_names = levels[-2] == levels[-1] or "" in levels[-2:] or all(map(is_number, ids))
        return are_names and ids.isdisjoint(filter(None, first[:-1]))
    if first[0]:
        return counts_up(first, 0) and len(first) > 1 and bool(ids) and not any(map(is_number, ids))
    return len(first) > 1 and (counts_up(first[1:], 0) or not any(map(is_number, first)))


def _is_unlike_ids(pair: list[str], ids: set[str]) -> bool:
    """Whether two cells are a pair such as gene1 and gene2, or are spelt as no id is."""

    def shape(cell: str) -> tuple[bool, ...]:
        return any(map(str.isdigit, cell)), cell.isupper(), cell.islower()

    stem = pair[0][:-1]
    if len(stem) > 1 and pair in ([stem + a, stem + b] for a, b in ("12", "ab", "AB")):
        return not any(cell.startswith(stem) for cell in ids)
    return len(ids) >= 10 and set(map(shape, ids)).isdisjoint(map(shape, pair))


def has_row_names(names: list[str], rows: list[list[str]], is_quoted: bool) -> bool:
    """R leaves the column of row names out of the header. A header may also just lack its last."""
    labels, second, third = ([[*row, "", ""][i] for row in rows] for i in range(3))
    if labels == names[: len(labels)]:
        return True
    if not is_unique(labels):
        return False
    if is_quoted and (counts_up(labels) or all(map(is_integer, labels + second))):
        return True  # R quotes them even as numbers
    if not any(map(is_number, labels)):  # a matrix, or names that are no nodes
        return set(labels).isdisjoint(second) and (len(names) > 2 or overlap(second, third) > 0)
    if not any(map(is_number, second + third)) and overlap(second, third) > 0:
        return True  # numbers beside two columns that name the same things
    # The nodes of a path or tree are all different too, but then the next column's are as well.
    is_sorted = all(map(is_integer, labels)) and labels == sorted(labels, key=int)
    has_ends = not is_unique(second) and not any(re.fullmatch(r"-?\d*\.\d+", c) for c in third)
    return has_ends and (is_quoted or len(rows) >= (5 if is_sorted else 20))


class TableKind(NamedTuple):
    """What the rows stand for, such as edges or points, as far as the layout depends on it."""

    noun: str  # in the plural
    is_header: HeaderTest  # knows a header by its names alone
    has_header: Callable[[list[list[str]], str, list[str]], bool] = has_header
    has_row_names: Callable[[list[str], list[list[str]], bool], bool] = has_row_names
    adapt: Callable[[Sample, Dialect], Dialect] = lambda sample, dialect: dialect
    doubts_names: bool = True  # whether names choose the columns, so that a wrong guess does harm
    totals: str = ""  # matches the first cell of a last row that sums the table, and is refused
    if_ragged: str = ""  # what else a table may be whose rows differ in length
    one_line_ids: bool = False  # an id that runs over several lines is a fault
    strict_parts: bool = False  # whether to look out for another table among the parts
    reads_all: bool = False  # every column is wanted, even one that only later rows have


EDGES = TableKind(
    "edges",
    is_edge_header,
    totals="Total:?|TOTAL|Grand [Tt]otal",
    if_ragged=f". {IF_ADJACENCY}",
    one_line_ids=True,
    strict_parts=True,
)
