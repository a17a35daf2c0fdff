"""Which columns of a table of points are the id and the coordinates, judged from a sample."""

import re
from typing import Any, NamedTuple

from eigencut.config.points import Points
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.sample import Table, counts_up, is_unique
from eigencut.readers.values import is_integer, is_number, non_missing

_VECTOR = re.compile(r"[\[({]\s*[-+]?(\.?\d|nan|None|inf).*[\])}]", re.DOTALL)
_UNNAMED = r"|unnamed0|index|idx|indexlevel0"  # what pandas and R call the labels of rows
_ID = r"(?i:(.*[\W_])?(id|key|uuid|barcode))|.*[a-z](Id|ID)"
_CLASSES = ("label", "labels", "class", "target", "cluster", "category", "group", "truth")
_NAMES_SHOWN = 20


class Roles(NamedTuple):
    id: int | None
    coordinates: list[int]
    width: int
    is_vector: bool  # whether the one column of coordinates holds a list in each row

    def describe(self, table: Table) -> dict[str, Any]:
        names = table.names or range(len(table.cells))
        unused = sorted(set(range(len(names))) - {self.id, *self.coordinates})
        return {
            "id": None if self.id is None else names[self.id],
            **({"vectors": names[self.coordinates[0]]} if self.is_vector else {}),
            "ignored": [names[index] for index in unused[:_NAMES_SHOWN]],
        }


def is_coordinate(cell: str) -> bool:
    return is_number(cell) or cell.lower() in ("true", "false", "inf", "-inf", "infinity")


def is_vector(cell: str) -> bool:
    return bool(_VECTOR.fullmatch(cell))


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
    vectors = [index for index in columns if any(map(is_vector, table.cells[index][:20]))]
    if len(vectors) > 1 or (vectors and named and len(columns) > 1):
        raise InputError(
            f"{table.place}: {table.label(vectors[0])} holds vectors, and is not the only column "
            "that could be the points. Set points.columns to a list of the one to use"
        )
    if vectors:
        first = next(filter(is_vector, table.cells[vectors[0]]))
        return Roles(key, vectors, len(first[1:-1].replace(",", " ").split()), True)
    _check_numeric(table, columns)
    if not named:
        warnings += _doubtful_columns(table, columns)
    return Roles(key, columns, len(columns), False)


def _is_text(cells: list[str]) -> bool:
    """A few words among numbers are faults of their rows, and are reported there."""
    cells = non_missing(cells[:200])
    return 2 * sum(map(is_coordinate, cells)) < len(cells)


def _is_row_index(table: Table, index: int) -> bool:
    return bool(table.names and re.fullmatch(_UNNAMED, known.plain(table.names[index])))


def _guess_id(table: Table, free: list[int], warnings: list[str]) -> int | None:
    """A column that is named as ids are, or else a first one of distinct words or row numbers."""
    names = table.names or [""] * len(table.cells)
    named = [i for i in free if known.plain(names[i]) in known.NODES and _could_be_id(table, i)]
    if certain := [index for index in named if known.plain(names[index]) != "name"]:
        return certain[0]
    distinct = [
        index for index in free if is_unique(table.cells[index]) and _could_be_id(table, index)
    ]
    indexes = [index for index in distinct if _is_row_index(table, index)]
    likely = [index for index in distinct if index in named or re.fullmatch(_ID, names[index])]
    likely += [index for index in distinct[:1] if index <= 1 and _is_text(table.cells[index])]
    # pandas puts a named index last in Parquet.
    likely += [i for i in distinct[-1:] if i == len(names) - 1 and _is_text(table.cells[i])]
    if likely or indexes:
        return [*likely, *indexes][0]
    if 0 in distinct and len(names) > 2 and counts_up(table.cells[0], 0, 1):
        warnings.append(
            f"Took {table.label(0)} for ids, as it counts the rows. Set points.id to none if it "
            "is a coordinate"
        )
        return 0
    return None


def _could_be_id(table: Table, index: int) -> bool:
    cells = table.cells[index]
    return all(map(is_integer, cells)) or (_is_text(cells) and not is_vector(cells[0]))


def _check_numeric(table: Table, columns: list[int]) -> None:
    if not (text := [index for index in columns if _is_text(table.cells[index])]):
        return
    example = non_missing(table.cells[text[0]])[0][:40]
    keys = [table.key(index) for index in text[:_NAMES_SHOWN]]
    raise InputError(
        f"{table.place}: {table.label(text[0])} holds text, such as {example!r}, and coordinates "
        f"are numbers. Set points.ignore to {keys}, or points.id to a column that names the rows"
    )


def _doubtful_columns(table: Table, columns: list[int]) -> list[str]:
    """Classes and further ids are often whole numbers, and would pass for coordinates."""
    names = table.names or [""] * len(table.cells)
    return [
        f"Took {table.label(index)} for a coordinate. Put it in points.ignore if it is a class or "
        "an id, or list the coordinates in points.columns"
        for index in columns
        if (known.plain(names[index]) in _CLASSES or re.fullmatch(_ID, names[index]))
        and all(map(is_integer, table.cells[index]))
    ][:3]
