"""Charts of a sweep's figures against its numeric keys."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from markupsafe import Markup

from eigencut.results.report.ranking import (
    FIGURE_NAMES,
    Cell,
    Column,
    Comparison,
    Spread,
    grouped,
    listed,
)
from eigencut.results.report.svg import Plot, Scale, linear_scale

_MOST_LINES = 10
_MOST_CHARTS = 60
_MOST_TICKS = 8


class Chart(NamedTuple):
    title: str
    picture: Markup


class Charts(NamedTuple):
    """Against one key. Each combination of the other settings is a line."""

    key: str
    lines: list[str]  # their names, in the order of their colours
    charts: list[Chart]
    is_whole: bool  # no line, chart or value is left out


def charts_by_key(comparison: Comparison) -> Iterator[Charts]:
    for key in comparison.runs[0].row:
        values = [run.settings.get(key) for run in comparison.runs]
        if len(numbers := sorted(set(filter(_is_number, values)))) < 2:  # type: ignore[type-var]
            continue
        lines, x = list(_lines(comparison.columns[0], key)), _x_scale(numbers)
        wanted = [(column, name) for column in comparison.columns for name in _figures(column, key)]
        charts = [_chart(column, name, key, x) for column, name in wanted[:_MOST_CHARTS]]
        fits = len(lines) <= _MOST_LINES and len(wanted) <= _MOST_CHARTS
        if drawn := list(filter(None, charts)):
            yield Charts(key, lines[:_MOST_LINES], drawn, fits and all(map(_is_number, values)))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _figures(column: Column, key: str) -> list[str]:
    cells = [cell for cell in column.cells.values() if cell.summaries]
    k_varies = key != "k" and len({cell.spreads["k"].mean for cell in cells}) > 1
    has_agreement = any(cell.agreement for cell in cells)
    return list(dict.fromkeys([column.figure] + ["agreement"] * has_agreement + ["k"] * k_varies))


def _lines(column: Column, key: str) -> dict[str, list[Cell]]:
    def others(cell: Cell) -> str:
        return listed({each: label for each, label in cell.first.row.items() if each != key})

    cells = [cell for cell in column.cells.values() if _is_number(cell.first.settings[key])]
    return grouped(cells, others)


def _x_scale(values: list[Any]) -> Scale:
    """Logarithmic where that spaces the values more evenly, as it does 0.5, 1, 2, 4."""
    low, middle, high = values[0], values[len(values) // 2], values[-1]
    if low <= 0 or high < 8 * low or len(values) < 3 or values[1] - low >= high - middle:
        return linear_scale(values, whole=all(isinstance(value, int) for value in values))
    margin, step = (high / low) ** 0.04, math.ceil(len(values) / _MOST_TICKS)
    return Scale(low / margin, high * margin, values[::step], math.log)


def _chart(column: Column, figure: str, key: str, x: Scale) -> Chart | None:
    lines = [_points(cells, figure, key) for cells in _lines(column, key).values()][:_MOST_LINES]
    heights = [end for line in lines for _, spread in line for end in _ends(spread)]
    if not heights:
        return None
    if figure == "agreement":  # Its scale ends at 1, and does not magnify trifles.
        heights += [0.9, 1]
    plot, marks = Plot(x, linear_scale(heights, whole=figure == "k"), height=220), []
    for number, line in enumerate(lines):
        means, colour = [(place, spread.mean) for place, spread in line], f"c{number}"
        for place, spread in line:
            if spread.deviation:
                marks.append(plot.line([(place, y) for y in _ends(spread)], f"{colour} deviation"))
        # Later dots are smaller, so that equal lines do not hide each other.
        size = 6 + min(4, 8 / len(lines)) * (len(lines) - 1 - number)
        marks += [plot.line(means, colour), plot.dots(means, colour, round(size, 1))]
    name = FIGURE_NAMES[figure]
    return Chart(": ".join(filter(None, [column.name, name])), plot.render(key, name, marks))


def _points(cells: list[Cell], figure: str, key: str) -> list[tuple[float, Spread]]:
    measured = [cell for cell in cells if figure in cell.spreads]
    points = [(cell.first.settings[key], cell.spreads[figure]) for cell in measured]
    return sorted(points, key=lambda point: point[0])


def _ends(spread: Spread) -> tuple[float, float]:
    deviation = spread.deviation or 0
    return spread.mean - deviation, spread.mean + deviation
