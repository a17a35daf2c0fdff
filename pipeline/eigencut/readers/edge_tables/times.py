"""Columns of numbers that tell when an edge occurred, and not how strong it is."""

import re
from itertools import pairwise

from eigencut.errors import InputError
from eigencut.readers.values import non_missing

_UNSIGNED = re.compile(r"[0-9]+(\.[0-9]*)?([eE]\+?[0-9]+)?")
# Years, dates as YYYYMMDD, and 1990 to 2100 in seconds, milli-, micro- and nanoseconds.
_TIME_RANGES = [(1900, 2100), (19000101, 21001231)]
_TIME_RANGES += [(63 * 10 ** (7 + n), 41 * 10 ** (8 + n)) for n in (0, 3, 6, 9)]
_ENOUGH_ROWS = 20
_ENOUGH_STEPS = 7  # all in one direction, for their order to be no accident


def are_times(cells: list[str]) -> bool:
    """Whether the values are in the range of calendar dates."""
    values = [float(cell) for cell in cells if _UNSIGNED.fullmatch(cell)]
    most = max(0.9 * len(non_missing(cells)), 1)
    return any(sum(low <= value <= high for value in values) >= most for low, high in _TIME_RANGES)


def check_not_times(place: str, label: str, key: int | str, cells: list[str]) -> None:
    if are_times(cells):
        raise InputError(
            f"{place}: {label} looks like dates or timestamps ({non_missing(cells)[0]}). "
            f"Set input.weight to none to ignore it, or to {key} if it is the weight"
        )


def elapsed_time_warning(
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
