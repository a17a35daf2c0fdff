"""The delimiter, comments and header of a delimited table, judged from its first lines.

How a header is told from a first row of data depends on the kind of table.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.messages import IF_ADJACENCY
from eigencut.readers.table import counts_up, is_unique, overlap
from eigencut.readers.text.fields import DELIMITER_NAMES, SPACE, Dialect
from eigencut.readers.text.lines import Sample
from eigencut.readers.values import is_integer, is_number, non_missing

HeaderTest: TypeAlias = Callable[[Sequence[str]], bool]

MAX_TITLE_ROWS = 12
DELIMITERS = "\t;|, "  # Ties go to the earlier, which is rarer inside ids and numbers.
_QUOTED = re.compile(r'(?<![^\n\t;|, ])"(?:[^"]|"")*+"')
_LINES = 200
_ENOUGH_ROWS = 10


class Fit(NamedTuple):
    """How well a delimiter suits a table. Fits compare field by field, in this order."""

    finds_header: bool
    finds_numbers: bool
    is_not_space: bool  # words have spaces between them too, however regular
    regularity: float


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width > 1), default=0)


def has_numeric_ids(rows: Sequence[Sequence[str]]) -> bool:
    body = rows[min(len(rows) // 2, MAX_TITLE_ROWS) :]
    numeric = sum(len(row) > 1 and is_number(row[0]) and is_number(row[1]) for row in body)
    return numeric > 0.8 * len(body)


def named_dialect(settings: Input) -> Dialect:
    """What the settings say, with a delimiter that may still be "auto"."""
    comments = {"auto": "#%", "none": ""}.get(settings.comments, settings.comments)
    by_name = {name: delimiter for delimiter, name in DELIMITER_NAMES.items()}
    delimiter = by_name.get(settings.delimiter, settings.delimiter)
    return Dialect(delimiter, 0, comments, quotes=settings.quotes, row_names=settings.row_names)


def detect_dialect(
    sample: Sample, settings: Input, warnings: list[str], is_header: HeaderTest
) -> Dialect:
    dialect = named_dialect(settings)
    if dialect.delimiter == "auto":
        chosen = _choose_delimiter(sample, dialect.comments, warnings, is_header)
        dialect = replace(dialect, delimiter=chosen)
    if settings.comments != "auto":
        return dialect
    lines = [line for line in sample.lines[: 10 * _LINES] if not _is_plain_comment(line)]
    rows = _split(lines, dialect.delimiter)
    width = usual_width(rows)
    rows = [row for row in rows if len(row) == width > 1]
    if any(re.match(r"[#%]\w", row[1]) for row in rows):
        return replace(dialect, width=width, marked_rows="row")
    is_numeric = has_numeric_ids([row for row in rows if row[0][:1] not in ("#", "%")])
    return replace(dialect, width=width, marked_rows="by_numbers" if is_numeric else "error")


def _is_plain_comment(line: str) -> bool:
    return bool(re.match(r"\s*[#%]+(\s|$)", line))


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    """Rows, with whatever could be a delimiter masked inside quotes."""
    text = _QUOTED.sub(lambda quoted: re.sub(r'[\s;|,"]', "", quoted[0]), "\n".join(lines))
    separator = None if delimiter == SPACE else delimiter
    rows = ([field.strip() for field in line.split(separator)] for line in text.split("\n"))
    return [row for row in rows if any(row)]


def _fit(rows: list[list[str]], delimiter: str, is_header: HeaderTest) -> Fit | None:
    parted = [row for row in rows if len(row) > 1]
    if not parted:
        return None
    width = usual_width(parted)
    regularity = sum(len(row) == width for row in rows) / len(rows)
    top = [row for row in rows[:MAX_TITLE_ROWS] if len(row) == width]
    if delimiter == SPACE:  # Free text between other delimiters may have a header's words.
        top = [row for row in top if not re.search(r"\w[;|,]\w", " ".join(row))]
    finds_header = regularity > 0.2 and any(map(is_header, top))
    if 2 * len(parted) < len(rows) and not finds_header:
        return None
    return Fit(finds_header, has_numeric_ids(rows), delimiter != SPACE, regularity)


def _choose_delimiter(
    sample: Sample, comments: str, warnings: list[str], is_header: HeaderTest
) -> str:
    lines = [line for line in sample.lines if line.strip()[:1] not in comments][:_LINES]
    lines = lines or [line for line in sample.lines[:_LINES] if not _is_plain_comment(line)]
    tables = {delimiter: _split(lines, delimiter) for delimiter in DELIMITERS}
    fits = {d: fit for d, rows in tables.items() if (fit := _fit(rows, d, is_header))}
    if SPACE in fits and any(_separates_free_text(tables, delimiter) for delimiter in fits):
        del fits[SPACE]
    if not fits:
        return ","
    best = max(fits, key=fits.__getitem__)
    if fits[best].finds_header:
        return best
    if best == "," and not fits[best].finds_numbers and _has_decimal_commas(tables[SPACE]):
        raise InputError(
            f"{sample.text.file.place}: the comma in {lines[-1][:60]!r} may part fields or be a "
            "decimal mark. Set input.delimiter to ',' or to space"
        )
    rivals = [d for d in ";|," if d != best and d in fits and fits[d].regularity == 1]
    if rivals and not _has_decimal_commas(tables[best]):
        warnings.append(
            f"Split the rows at {Dialect(best).name!r}, though each also has {rivals[0]!r}. "
            "Set input.delimiter if that is wrong"
        )
    return best


def _separates_free_text(tables: dict[str, list[list[str]]], delimiter: str) -> bool:
    """Whether it splits all rows alike, and the first has fewer spaces than the rest.

    Words in a column can then look like a header or like numeric ids, and are neither.
    """
    widths, words = set(map(len, tables[delimiter])), tables[SPACE]
    return delimiter != SPACE and len(widths) == 1 and len(words[0]) < usual_width(words)


def _has_decimal_commas(rows: list[list[str]]) -> bool:
    """Whether there are commas, and only inside numbers after the first two fields."""
    commas = [(i, cell) for row in rows for i, cell in enumerate(row) if "," in cell]
    return bool(commas) and all(index > 1 and is_number(cell) for index, cell in commas)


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
    """How detection differs among tables of edges, points, labels and nodes."""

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
    known.is_edge_header,
    totals="Total:?|TOTAL|Grand [Tt]otal",
    if_ragged=f". {IF_ADJACENCY}",
    one_line_ids=True,
    strict_parts=True,
)
