"""The header, the id and the coordinates of a table of points, judged from a sample."""

import re
from statistics import median_high
from typing import Any, NamedTuple

from eigencut.config.input import Points
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.table import Table, counts_up, is_unique
from eigencut.readers.text.sniffing import TableKind
from eigencut.readers.values import is_fraction, is_integer, is_number, non_missing

_VECTOR = re.compile(r"[\[({]\s*[-+]?(\.?\d|nan|None|inf).*[\])}]", re.DOTALL)
_BRACKETED = re.compile(r"\([\d.,]+\)")  # a negative number, as accountants write it
# Amounts with a currency, a unit or a minus sign behind them are no coordinates, but no ids either.
_AMOUNT = re.compile(r"[-+(]*[$€£¥] ?[-\d.,]+\)?|[-+]?[\d.,]+ ?[%$€£-]|[-+]?\d+[.,]\d+ ?\D{1,4}")
_ID = r"(?i:(.*[\W_])?(id|key|uuid|barcode))|.*[a-z](Id|ID)"
_CLASSES = ("label", "labels", "class", "target", "cluster", "category", "group", "truth")
_NAMES_SHOWN = 20
_JUDGED_ROWS = 200


class Roles(NamedTuple):
    id: int | None
    coordinates: list[int]
    width: int
    is_vector: bool  # whether the one column of coordinates holds a list in each row

    def describe(self, table: Table) -> dict[str, Any]:
        names = table.names or range(len(table.cells))
        unused = sorted(set(range(len(names))) - {self.id, *self.coordinates})
        used = [names[index] for index in self.coordinates[:_NAMES_SHOWN]]
        return {
            "id": None if self.id is None else names[self.id],
            **({"vectors": used[0]} if self.is_vector else {"coordinates": used}),
            "ignored": [names[index] for index in unused[:_NAMES_SHOWN]],
        }


def is_coordinate(cell: str) -> bool:
    is_word = cell.lower() in ("true", "false", "inf", "-inf", "infinity")
    return is_word or is_number(cell) or bool(_BRACKETED.fullmatch(cell))


def is_vector(cell: str) -> bool:
    return bool(_VECTOR.fullmatch(cell))


def _holds_vectors(cells: list[str]) -> bool:
    """`(1,2)` is a vector, but not among plain numbers, and `(1.2)` is none."""
    cells = non_missing(cells[:_JUDGED_ROWS])
    vectors = [cell for cell in cells if is_vector(cell)]
    if all(map(_BRACKETED.fullmatch, vectors)):
        return len(vectors) == len(cells) > 0 and all("," in cell for cell in cells)
    return 2 * len(vectors) >= len(cells)


def choose_roles(table: Table, settings: Points, warnings: list[str]) -> Roles:
    ignored = {table.find("points.ignore", wanted) for wanted in settings.ignore}
    named = [table.find("points.columns", wanted) for wanted in settings.columns or ()]
    free = [index for index in range(len(table.cells)) if index not in ignored]
    if settings.id is None:
        key = _guess_id(table, [index for index in free if index not in named], warnings)
    else:
        key = None if str(settings.id).lower() == "none" else table.find("points.id", settings.id)
    columns = [i for i in dict.fromkeys(named or free) if i != key and i not in ignored]
    if not named:
        columns = [i for i in columns if not _is_row_index(table, i)]
    if not columns:
        raise InputError(
            f"{table.place} has no column left for coordinates. Check points.id, points.columns "
            "and points.ignore, and input.delimiter"
        )
    vectors = [index for index in columns if _holds_vectors(table.cells[index])]
    if len(vectors) > 1 or (vectors and named and len(columns) > 1):
        raise InputError(
            f"{table.place}: {table.label(vectors[0])} holds vectors, and is not the only column "
            "that could be the points. Set points.columns to a list of the one to use"
        )
    if vectors:
        first = next(filter(is_vector, table.cells[vectors[0]]))
        width = len(first[1:-1].replace(",", " ").split())
        if sum(any(map(is_fraction, table.cells[index])) for index in columns) >= width:
            warnings.append(
                f"Took the vectors in {table.label(vectors[0])} for the points, and ignored the "
                "other numbers. Set points.columns to choose"
            )
        return Roles(key, vectors, width, True)
    _check_numeric(table, columns)
    if not named:
        warnings += _doubtful_columns(table, columns)
    return Roles(key, columns, len(columns), False)


def _is_text(cells: list[str]) -> bool:
    """A few words among numbers are faults of their rows, and are reported there."""
    cells = non_missing(cells[:_JUDGED_ROWS])
    return 2 * sum(map(is_coordinate, cells)) < len(cells)


def _is_row_index(table: Table, index: int) -> bool:
    is_unnamed = table.names and known.is_unnamed(table.names[index])
    return bool(is_unnamed) and not any(map(is_fraction, table.cells[index]))


def _guess_id(table: Table, free: list[int], warnings: list[str]) -> int | None:
    """A column that is named as ids are, or else a first one of distinct words or row numbers."""
    names = table.names or [""] * len(table.cells)
    named = [i for i in free if known.plain(names[i]) in known.NODES and _could_be_id(table, i)]
    named = [i for i in named if not table.names_are_doubtful or is_unique(table.cells[i])]
    if certain := [index for index in named if known.plain(names[index]) != "name"]:
        return certain[0]
    distinct = [i for i in free if is_unique(table.cells[i]) and _could_be_id(table, i)]
    indexes = [index for index in distinct if _is_row_index(table, index)]
    likely = [index for index in distinct if index in named or re.fullmatch(_ID, names[index])]
    likely += [index for index in distinct[:1] if index <= 1 and _is_text(table.cells[index])]
    # pandas puts a named index last in Parquet.
    likely += [i for i in distinct[-1:] if i == len(names) - 1 and _is_text(table.cells[i])]
    if likely or indexes:
        return [*likely, *indexes][0]
    if 0 in distinct and len(names) > 2 and (sign := _sign_of_ids(table)):
        warnings.append(
            f"Took {table.label(0)} for ids, as it {sign}. Set points.id to none if it is a "
            "coordinate"
        )
        return 0
    return None


def _sign_of_ids(table: Table) -> str | None:
    """The reason to take a first column of distinct integers for ids, if there is one."""
    first, *others = table.cells
    if counts_up(first, 0, 1):
        return "counts the rows"
    if not all(any(map(is_fraction, cells)) for cells in others):
        return None
    if len(first) >= 10 and counts_up(sorted(first, key=int), 0, 1):
        return "numbers the rows"
    is_bare = table.names is None and table.delimiter == "space"  # as embeddings of nodes are
    return "has another whole number in each row" if is_bare and len(others) > 2 else None


def _could_be_id(table: Table, index: int) -> bool:
    cells = table.cells[index]
    if all(map(is_integer, cells)):
        return True
    is_amount = 2 * sum(map(bool, map(_AMOUNT.fullmatch, cells))) > len(cells)
    return _is_text(cells) and not is_vector(cells[0]) and not is_amount


def _check_numeric(table: Table, columns: list[int]) -> None:
    if not (text := [index for index in columns if _is_text(table.cells[index])]):
        return
    example = non_missing(table.cells[text[0]])[0][:40]
    bare = "Remove their units and marks, or set" if _AMOUNT.fullmatch(example) else "Set"
    keys = [table.key(index) for index in text[:_NAMES_SHOWN]]
    raise InputError(
        f"{table.place}: {table.label(text[0])} holds text, such as {example!r}, and coordinates "
        f"are numbers. {bare} points.ignore to {keys}, or points.id to a column that names the rows"
    )


def _doubtful_columns(table: Table, columns: list[int]) -> list[str]:
    """Classes and further ids are often whole numbers, and would pass for coordinates."""
    whole = {i: table.name(i) for i in columns if all(map(_is_whole, table.cells[i]))}
    named = [i for i, n in whole.items() if known.plain(n) in _CLASSES or re.fullmatch(_ID, n)]
    return [
        f"Took {table.label(index)} for a coordinate. Put {table.key(index)!r} in points.ignore if "
        "it is a class or an id, or list the coordinates in points.columns"
        for index in (named or _unlike_the_others(table, columns, list(whole)))[:3]
    ]


def _is_whole(cell: str) -> bool:
    """NumPy saves a class as 1.000e+00."""
    return bool(re.fullmatch(r"-?\d+(\.0*|\.\d*[eE]\+?\d+)?", cell)) and float(cell).is_integer()


def _unlike_the_others(table: Table, columns: list[int], whole: list[int]) -> list[int]:
    """Whole numbers with far fewer values than is usual here, or with no repeats among fractions.

    Classes and ids stand first or last, unless they are the only whole numbers.
    """
    values = {index: len(set(table.cells[index])) for index in columns}
    usual, rows = median_high(values.values()), len(table.cells[0])
    outer = [index for index in whole if index in (columns[0], columns[-1]) or len(whole) == 1]
    classes = [index for index in outer if 1 < values[index] <= usual / 3]
    starts_with_ids = whole[:1] == columns[:1] and values[whole[0]] == rows >= 10
    return whole[:1] * (starts_with_ids and 2 * len(whole) < len(columns)) + classes


def _has_header(rows: list[list[str]], place: str, warnings: list[str]) -> bool:
    """Whether the first row has a word above numbers, or only numbers its columns."""
    if len(rows) < 2:
        return not all(map(is_coordinate, rows[0]))
    first, second = rows[0], rows[1]
    for name, cell in zip(reversed(first), reversed(second), strict=False):
        if non_missing([name]) and _is_data(cell) and not _is_data(name):
            return True
    numbered = first[1:] if not first[0] or not _is_data(first[0]) else first
    if len(numbered) < 2 or not counts_up(numbered, 0):
        return not any(map(_is_data, first))
    if len(first) < 4 and first[0] and all(is_integer(cell) for row in rows[:20] for cell in row):
        row = ", ".join(first)
        warnings.append(f"Took {row} for a point. Set input.header if it names columns")
        return False
    return True


def _is_data(cell: str) -> bool:
    return is_coordinate(cell) or is_vector(cell)


def _has_row_names(names: list[str], rows: list[list[str]], is_quoted: bool) -> bool:
    return not any(is_fraction(row[0]) for row in rows)


POINTS = TableKind(
    "points",
    lambda _: False,
    _has_header,
    _has_row_names,
    doubts_names=False,
    totals=r"(?i:(grand |sub-?)?totals?):?|(S(um|UM)|M(ean|EAN)|A(verage|VERAGE)):?",
)
