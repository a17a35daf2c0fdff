"""Which columns of a table are the endpoints and the weight, judged from a sample of its text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.values import is_integer, is_number, present

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
# Years, dates as YYYYMMDD, and 1990 to 2100 in seconds, milli-, micro- and nanoseconds.
_TIME_RANGES = [(1900, 2100), (19000101, 21001231)]
_TIME_RANGES += [(63 * 10 ** (7 + n), 41 * 10 ** (8 + n)) for n in (0, 3, 6, 9)]


class Columns(NamedTuple):
    source: int
    target: int
    weight: int | None

    @property
    def wanted(self) -> list[int]:
        return [index for index in self if index is not None]

    def describe(self, names: Sequence[str] | None) -> dict[str, Any]:
        roles = self._asdict().items()
        return {role: names[i] if names and i is not None else i for role, i in roles}


@dataclass(frozen=True)
class Table:
    """A sample: the column names if there are any, and the first cells of each column."""

    place: str
    names: list[str] | None
    cells: list[list[str]]

    def label(self, index: int) -> str:
        return f"column {self.names[index]!r}" if self.names else f"column {index} (from 0)"

    def find(self, key: str, wanted: int | str) -> int:
        """The column that a setting names."""
        if isinstance(wanted, int) and wanted < len(self.cells):
            return wanted
        for form in (str, known.plain):
            spellings = [form(name) for name in self.names or []]
            if spellings.count(form(str(wanted))) == 1:
                return spellings.index(form(str(wanted)))
        choices = f"one of {', '.join(self.names[:20])}, or " if self.names else ""
        raise InputError(
            f"{self.place}: input.{key} is {wanted!r}, and there is no such column. "
            f"Give {choices}a number from 0 to {len(self.cells) - 1}"
        )


def spell(value: Any) -> str:
    """A typed cell as one line of text, with a whole float as that integer."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return "" if value is None else " ".join(str(value).splitlines())


def choose_columns(table: Table, settings: Input, warnings: list[str]) -> Columns:
    if len(table.cells) < 2:
        raise InputError(
            f"{table.place} has one column, and an edge needs two. "
            "Check the file, or set input.delimiter"
        )
    roles = {"source": settings.source, "target": settings.target, "weight": settings.weight}
    if ignores_weights(settings):
        roles["weight"] = None
    given = {key: table.find(key, wanted) for key, wanted in roles.items() if wanted is not None}
    if len(set(given.values())) < len(given):
        raise InputError(
            f"{table.place}: input.source, input.target and input.weight must name different "
            "columns. Numbers count from 0"
        )
    source, target = _endpoints(table, given, warnings)
    weight = given.get("weight")
    if settings.weight is None:
        weight = _weight(table, (source, target), warnings)
    return Columns(source, target, weight)


def ignores_weights(settings: Input) -> bool:
    return isinstance(settings.weight, str) and settings.weight.lower() == "none"


def _endpoints(table: Table, given: dict[str, int], warnings: list[str]) -> tuple[int, int]:
    if "source" in given and "target" in given:
        return given["source"], given["target"]
    free = [index for index in range(len(table.cells)) if index not in given.values()]
    named = known.endpoints(table.names or [])
    if named:
        free = [index for index in named if index in free] + [i for i in free if i not in named]
    elif table.names:
        free.sort(key=lambda index: _has_other_role(table, index))
    elif not given.keys() - {"weight"}:
        _check_for_row_numbers(table)
        _check_for_leading_times(table)
        _check_for_relations(table)
    if len(free) + len(given.keys() - {"weight"}) < 2:
        raise InputError(f"{table.place}: input.weight names an endpoint. Numbers count from 0")
    source = given["source"] if "source" in given else free.pop(0)
    target = given["target"] if "target" in given else free.pop(0)
    if not named:
        source, target = sorted((source, target)) if not given else (source, target)
        _check_endpoints(table, source, target, warnings)
    return source, target


def _has_other_role(table: Table, index: int) -> bool:
    assert table.names is not None
    name, cells = table.names[index], table.cells[index]
    if _counts_rows(cells) and index == 0 and known.plain(name) != "id":
        return known.is_index(name) or len(cells) > 20
    if known.is_index(name):
        return len(set(cells)) == len(cells)
    return known.is_time(name) or known.plain(name) in known.WEIGHTS + known.STRENGTHS


def _counts_rows(cells: list[str]) -> bool:
    if not cells or not is_integer(cells[0]):
        return False
    return cells == [str(int(cells[0]) + step) for step in range(len(cells))]


def _check_for_row_numbers(table: Table) -> None:
    """A path or ring also counts up in its first column, but then its second has no repeats."""
    if len(table.cells) < 3 or len(table.cells[0]) < 5 or not _counts_rows(table.cells[0]):
        return
    _, second, third = table.cells[:3]
    if len(set(second)) < len(second) and len(set(third)) > 2 and set(second) & set(third):
        raise InputError(
            f"{table.place}: the first column counts the rows, so it may be an index or the "
            "source. Set input.source and input.target: 1 and 2 for an index, else 0 and 1"
        )


def _check_for_leading_times(table: Table) -> None:
    """Contact data comes as time, source, target."""
    if len(table.cells) < 3 or not _are_times(table.cells[0]):
        return
    first, second = table.cells[:2]
    if len(first[0]) >= 9 and max(map(len, second)) < 9:
        raise InputError(
            f"{table.place}: the first column looks like timestamps ({first[0]}). Set "
            "input.source and input.target: 1 and 2 to pass over it, else 0 and 1"
        )


def _check_for_relations(table: Table) -> None:
    """Triples and Cytoscape's SIF put the kind of an edge between its ends, and others an arrow."""
    if len(table.cells) < 3:
        return
    first, second, third = map(set, table.cells[:3])
    if second & (first | third) or not first & third or any(map(is_number, second)):
        return
    if len(second) == 1 or not any(map(is_number, third)):
        raise InputError(
            f"{table.place}: the second column ({table.cells[1][0][:40]}) looks like a relation "
            "between the first and third. Set input.source and input.target: 0 and 2 if it is, "
            "else 0 and 1. Quote any ids that hold the delimiter"
        )


def _check_endpoints(table: Table, source: int, target: int, warnings: list[str]) -> None:
    for index in (source, target):
        cells = table.cells[index]
        if all(map(is_number, cells)) and any(
            re.fullmatch(r"-?\d*\.\d*[1-9]\d*", c) for c in cells
        ):
            raise InputError(
                f"{table.place}: {table.label(index)} holds fractions, which are unlikely node "
                "ids. Set input.source and input.target, or input.format to matrix"
            )
        if table.names and known.plain(table.names[index]) == "weight":
            raise InputError(
                f"{table.place}: {table.label(index)} would have to be an endpoint. An edge "
                "needs two columns of nodes. Add the other, or set input.source and input.target"
            )
    if table.names and len(table.names) > 2:
        warnings.append(
            f"Took {table.label(source)} and {table.label(target)} as the endpoints. "
            "Set input.source and input.target if they are not"
        )


def _weight(table: Table, endpoints: tuple[int, int], warnings: list[str]) -> int | None:
    others = [index for index in range(len(table.cells)) if index not in endpoints]
    if table.names is not None:
        chosen = choose_weight(
            table.place,
            [table.names[i] for i in others],
            [table.cells[i] for i in others],
            warnings,
        )
        return None if chosen is None else others[chosen]
    others = [index for index in others if index > max(endpoints) and any(table.cells[index])]
    if not others:
        return None
    weight, cells = others[0], table.cells[others[0]]
    if present(cells) and not any(map(is_number, cells)):
        warnings.append(
            f"Every edge has weight 1, since {table.label(weight)} holds no numbers. "
            "Set input.weight to name a weight column"
        )
        return None
    _check_not_times(table.place, table.label(weight), weight, cells)
    if any(_is_numeric(table.cells[i]) and not _are_times(table.cells[i]) for i in others[1:]):
        warnings.append(
            f"Took {table.label(weight)} as the weight and ignored the numbers after it. "
            "Set input.weight to choose"
        )
    return weight


def choose_weight(
    place: str, names: Sequence[str], cells: Sequence[list[str]], warnings: list[str]
) -> int | None:
    """The weight among named columns or attributes, none of which is an endpoint."""
    plain = [known.plain(name) for name in names]
    numeric = [i for i, column in enumerate(cells) if _is_numeric(column)]
    candidates = [i for i, name in enumerate(plain) if name in known.WEIGHTS]
    is_certain = bool(candidates)
    candidates = candidates or [i for i in numeric if plain[i] in known.STRENGTHS]
    is_guess = not candidates
    candidates = candidates or [
        i
        for i in numeric
        if not (known.is_index(names[i]) or known.is_time(names[i]) or known.is_category(names[i]))
        and not (i == 0 and len(cells[i]) > 20 and _counts_rows(cells[i]))
    ]
    if not candidates:
        return None
    if len(candidates) > 1:
        raise InputError(
            f"{place}: any of {', '.join(names[i] for i in candidates[:10])} may be the weight. "
            "Set input.weight to one of them, or to none"
        )
    name = names[candidates[0]]
    if not is_certain:
        _check_not_times(place, repr(name), name, cells[candidates[0]])
    if is_guess:
        warnings.append(
            f"Took {name!r} as the weight: the larger it is, the closer the nodes. "
            "Set input.weight to none to ignore it"
        )
    return candidates[0]


def _is_numeric(cells: list[str]) -> bool:
    cells = present(cells)
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def _are_times(cells: list[str]) -> bool:
    values = [float(c) for c in cells if re.fullmatch(r"[0-9]+(\.[0-9]*)?([eE]\+?[0-9]+)?", c)]
    most = max(0.9 * len(present(cells)), 1)
    return any(sum(low <= value <= high for value in values) >= most for low, high in _TIME_RANGES)


def _check_not_times(place: str, label: str, key: int | str, cells: list[str]) -> None:
    if _are_times(cells):
        raise InputError(
            f"{place}: {label} looks like dates or timestamps ({present(cells)[0]}). "
            f"Set input.weight to none to ignore it, or to {key} if it is the weight"
        )


def choose_decimal(place: str, cells: Sequence[str], delimiter: str, setting: str) -> str:
    """The decimal mark of some weights. 1,234 alone does not tell."""
    if setting != "auto":
        return setting
    commas = [cell for cell in cells if "," in cell and is_number(cell)]
    points = [cell for cell in cells if "." in cell and is_number(cell)]
    # Semicolons are the mark of a locale that groups thousands with points.
    doubtful = commas or (points if delimiter == ";" else [])
    if doubtful and all(map(_GROUPED.fullmatch, doubtful)):
        raise InputError(
            f"{place}: the mark in the weight {doubtful[0]} may be decimal or group thousands. "
            "Set input.decimal if it is decimal, and else save the numbers without grouping"
        )
    return "," if len(commas) > len(points) else "."
