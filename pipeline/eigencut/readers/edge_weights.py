"""Which column or attribute is the weight, and which numbers are times instead."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from eigencut.config.input import Input
from eigencut.errors import InputError
from eigencut.readers import names as known
from eigencut.readers.messages import IF_ADJACENCY, IF_POINTS
from eigencut.readers.table import Table, counts_up, is_numeric, is_unique, spell
from eigencut.readers.values import is_number, non_missing

_SAMPLE_VALUES = 2000
_MANY_COLUMNS = 3  # of numbers beside the first two, for a table to suggest points
_UNSIGNED = re.compile(r"[0-9]+(\.[0-9]*)?([eE]\+?[0-9]+)?")
# Years, dates as YYYYMMDD, and 1990 to 2100 in seconds, milli-, micro- and nanoseconds.
_TIME_RANGES = [(1900, 2100), (19000101, 21001231)]
_TIME_RANGES += [(63 * 10 ** (7 + n), 41 * 10 ** (8 + n)) for n in (0, 3, 6, 9)]
_ENOUGH_ROWS = 20
_ENOUGH_STEPS = 7  # all in one direction, for their order to be no accident


def weight_column(
    table: Table, ends: tuple[int, int], is_sure: bool, warnings: list[str]
) -> int | None:
    """Unless the table `is_sure` to list edges, several candidates for the weight are an error."""
    if table.names is None:
        weight = _by_place(table, range(max(ends) + 1, len(table.cells)), warnings)
    else:
        weight = _by_name(table, ends, is_sure, warnings)
    if weight is not None and not known.is_weight(table.name(weight)):
        source, target = (table.cells[index] for index in ends)
        warnings += _elapsed_time_warning(table.label(weight), source, target, table.cells[weight])
    return weight


def _by_name(table: Table, ends: tuple[int, int], is_sure: bool, warnings: list[str]) -> int | None:
    names = table.names or []
    others = [index for index in range(len(names)) if index not in ends]
    if known.are_paired(*(names[index] for index in ends)) and min(ends) > 0:
        others = [index for index in others if not _describes_an_end(names, index)]
    if table.names_are_doubtful:
        named = [i for i in others if known.is_weight(names[i]) and is_numeric(table.cells[i])]
        if len(named) != 1 and (named or min(ends) == 0):
            after = [i for i in others if i > max(ends) and not known.is_time(names[i])]
            return _by_place(table, after, warnings)
    candidates = _candidates(table, others)
    if table.is_frame and not candidates:  # Numbers as text may be codes, so they get a mention.
        as_in_a_file = _candidates(replace(table, is_frame=False), others)
        return _choose(table, as_in_a_file, warnings, may_guess=False)
    if len(candidates) > 1 and not is_sure and "weight" not in names:
        raise InputError(
            f"{table.place}: any of {', '.join(names[i] for i in candidates[:10])} may be the "
            "weight. Set input.weight to one of them, or to none"
            + (f". {IF_POINTS}" if len(candidates) >= _MANY_COLUMNS else "")
        )
    return _choose(table, candidates, warnings)


def _describes_an_end(names: list[str], index: int) -> bool:
    """Where the ends are A and B, other such pairs of columns are about those nodes."""
    name = names[index]
    is_paired = any(known.are_paired(name, x) or known.are_paired(x, name) for x in names)
    return is_paired and not known.is_weight(known.plain(name)[:-1])


def _by_place(table: Table, others: Sequence[int], warnings: list[str]) -> int | None:
    others = [index for index in others if any(table.cells[index])]
    if not others:
        return None
    weight, cells = others[0], table.cells[others[0]]
    lists = f". {IF_ADJACENCY}" if is_unique(table.cells[0]) else ""
    if non_missing(cells) and not any(map(is_number, cells)):
        warnings.append(
            f"Every edge has weight 1, since {table.label(weight)} holds no numbers. "
            f"Set input.weight to name a weight column{lists}"
        )
        return None
    warnings += _dates_warning(table, weight)
    numeric = [i for i in others if is_numeric(table.cells[i]) and not are_times(table.cells[i])]
    if set(numeric) - {weight}:
        points = f". {IF_POINTS}" if len(numeric) >= _MANY_COLUMNS else ""
        warnings.append(
            f"Took {table.label(weight)} as the weight and ignored the numbers after it. "
            f"Set input.weight to choose{lists}{points}"
        )
    return weight


def attribute_table(place: str, edges: Iterable[Mapping[Any, Any]]) -> Table:
    """The first values of each attribute, which an edge may have or lack."""
    columns: dict[str, list[str]] = {}
    for attributes in edges:
        for name, value in attributes.items():
            if len(cells := columns.setdefault(str(name), [])) < _SAMPLE_VALUES:
                cells.append(spell(value).strip())
    return Table(place, list(columns), list(columns.values()))


def weight_attribute(
    table: Table, settings: Input, warnings: list[str], may_guess: bool = True
) -> str | None:
    """Without `may_guess`, only an attribute that is called a weight is taken."""
    if settings.ignores_weights:
        return None
    if not (names := table.names) and settings.weight is not None:
        raise InputError(f"{table.place}: its edges have no attributes. Leave input.weight out")
    if settings.weight is None:
        index = _choose(table, _candidates(table, range(len(table.cells))), warnings, may_guess)
    else:
        index = table.find("input.weight", settings.weight)
    return names[index] if names and index is not None else None


def _candidates(table: Table, columns: Sequence[int]) -> list[int]:
    """Columns called weight; or else score and the like; or else any numbers with no other role."""
    names = table.names or []
    if weights := [i for i in columns if known.plain(names[i]) in known.WEIGHTS]:
        return weights
    numeric = [i for i in columns if is_numeric(table.cells[i])]
    typed = [i for i in columns if i in table.numbers] if table.is_frame else numeric
    if any(known.is_weight(names[i]) for i in typed if i in numeric):
        return [i for i in typed if known.is_weight(names[i])]
    first = table.cells[columns[0]] if columns else []
    if len(first) > 20 and counts_up(first) and not table.is_frame:  # a row counter
        typed.remove(columns[0])
    roles = known.is_weight, known.is_index, known.is_time, known.is_category
    others = [i for i in typed if not any(has_role(names[i]) for has_role in roles)]
    return others if {*others} & {*numeric} else []  # An empty column is no weight.


def _choose(
    table: Table, candidates: list[int], warnings: list[str], may_guess: bool = True
) -> int | None:
    if not candidates:
        return None
    names = [str(table.key(index)) for index in candidates]
    listed, is_weight = ", ".join(map(repr, names[:10])), known.plain(names[0]) in known.WEIGHTS
    if len(names) > 1 and names.count("weight") == 1:
        warnings.append(f"Took 'weight' as the weight among {listed}. Set input.weight to choose")
        return candidates[names.index("weight")]
    if len(names) > 1 or not (may_guess or is_weight):
        warnings.append(
            f"Every edge has weight 1, although the edges have {listed}. Set input.weight to the "
            "name of one, or to none to ignore them"
            + (f". {IF_POINTS}" if may_guess and len(names) >= _MANY_COLUMNS else "")
        )
        return None
    if not is_weight and (doubts := _dates_warning(table, candidates[0])):
        warnings += doubts
    elif not known.is_weight(names[0]):
        warnings.append(
            f"Took {names[0]!r} as the weight: the larger it is, the closer the nodes. "
            "Set input.weight to none to ignore it"
        )
    return candidates[0]


def are_times(cells: list[str]) -> bool:
    """Whether the values are in the range of calendar dates."""
    values = [float(cell) for cell in cells if _UNSIGNED.fullmatch(cell)]
    most = max(0.9 * len(non_missing(cells)), 1)
    return any(sum(low <= value <= high for value in values) >= most for low, high in _TIME_RANGES)


def _dates_warning(table: Table, index: int) -> list[str]:
    if not are_times(cells := table.cells[index]):
        return []
    return [
        f"Took {table.label(index)} as the weight, but it looks like dates or timestamps "
        f"({non_missing(cells)[0]}). Set input.weight to none to ignore it"
    ]


def _elapsed_time_warning(
    label: str, sources: list[str], targets: list[str], cells: list[str]
) -> list[str]:
    """Times counted from zero may have any size. They show in their order, and in pairs that recur.

    A list may also be sorted by its weights, so this is never a refusal.
    """
    if not all(map(_UNSIGNED.fullmatch, cells)):
        return []
    values = [float(cell) for cell in cells]
    histories: dict[tuple[str, str], list[float]] = {}
    for source, target, value in zip(sources, targets, values, strict=True):
        histories.setdefault((source, target), []).append(value)
    recurs = len(histories) <= 0.7 * len(values)
    if len(values) >= _ENOUGH_ROWS and values[0] == 0 and values == sorted(values):
        sign = "starts at 0 and never falls"
    elif max(values, default=0) <= 1:
        return []
    elif _rise([values]):
        sign = "only rises from row to row"
    elif _rise(list(histories.values())) or (recurs and _rise([values[::-1]])):
        sign = "is in order for each pair that recurs"
    elif recurs and _are_large_and_distinct(values):
        sign = "has another large whole number each time that a pair recurs"
    else:
        return []
    return [
        f"Took {label} as the weight, but it {sign}, as a time would. Set input.weight to none if "
        "it is one, and else to that column"
    ]


def _rise(series: list[list[float]]) -> bool:
    steps = [later - earlier for values in series for earlier, later in pairwise(values)]
    rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    return rises >= _ENOUGH_STEPS and falls <= rises / 50  # logs are seldom in perfect order


def _are_large_and_distinct(values: list[float]) -> bool:
    is_distinct = len(set(values)) >= max(0.8 * len(values), 2 * _ENOUGH_STEPS)
    return is_distinct and max(values) > 5000 and all(map(float.is_integer, values))
