"""The page that compares the runs of a sweep: its verdict, its notes and its charts."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import quote

from eigencut.results.report import ranking
from eigencut.results.report.pages import Chart, Plot, Scale, linear_scale, render_page
from eigencut.results.report.ranking import FIGURE_NAMES, Cell, Column, Comparison, Run, grouped
from eigencut.results.report.text import MISSING, clip, number, percent, plural

# Every such page has it, which tells it from another file of its name.
BYLINE = "eigencut · sweep"
_NAMED = 3
_MOST_LINES = 10
_MOST_CHARTS = 60
_MOST_TICKS = 8
# A deviation below this share of its mean is past the digits shown, or mere rounding.
_NEGLIGIBLE = 1e-6


def render_comparison(comparison: Comparison) -> str:
    """One self-contained HTML page that links to the report of every finished run."""
    measured = {name for cell in comparison.cells for name in cell.spreads} - {"nmi"}
    return render_page(
        "comparison.html",
        byline=BYLINE,
        headline=_headline(comparison),
        comparison=comparison,
        verdict=verdict(comparison),
        notes=list(notes(comparison)),
        charts=list(charts_by_key(comparison)),
        figures=[name for name in FIGURE_NAMES if name in measured],
        names=FIGURE_NAMES,
        shown=shown,
        link=_link,
        errors=_errors(comparison),
        warnings=run_warnings(comparison),
    )


def shown(cell: Cell, figure: str) -> tuple[str, str]:
    """A mean, and its deviation if it has one."""
    if figure not in cell.spreads:
        return "failed" if cell.failed and not cell.summaries else MISSING, ""
    mean, deviation = cell.spreads[figure]
    if figure == "largest_share":
        texts = percent(mean), f"{deviation or 0:.1%}"
    elif figure in ("value", "lower_bound", "k", "disconnected"):
        texts = number(mean), number(deviation, 2)
    else:
        decimals = 2 if figure == "seconds" else 3
        texts = f"{mean:z.{decimals}f}", f"{deviation or 0:.{decimals}f}"
    varies = deviation and deviation > _NEGLIGIBLE * abs(mean)
    return texts[0], f"± {texts[1]}" if varies else ""


def verdict(comparison: Comparison) -> str:
    """Which setting is best, or which are tied."""
    columns, ranks = comparison.ranked_columns, comparison.mean_ranks
    if len(ranks) < 2 or any(len(each.groups) > 1 for each in columns):
        return ""
    best = [setting for setting in comparison.settings if setting in comparison.best]
    if len(comparison.columns) == 1:
        measure = f"by {FIGURE_NAMES[columns[0].figure]}"
    else:
        lowest = number(min(ranks.values()), 3)
        measure = f"mean rank over {plural(len(columns), 'case')} ({lowest})"
    if len(best) == 1:
        return f"Best {measure}: {_some(best)}."
    return f"Tied for best {measure}: {_some(best, '; ') or 'all settings'}."


def notes(comparison: Comparison) -> Iterator[str]:
    """What a reader must know before trusting the ranks."""
    columns, cells = comparison.columns, comparison.cells
    agreed = [cell.agreement for cell in cells if cell.agreement]
    if same := sum(agreement.same_labels for agreement in agreed):
        where = "" if same == len(agreed) else f" on {same:,} of the {len(agreed):,} means"
        yield (
            f"The seed had no effect{where}: all seeds gave the same clusters. An agreement of 1 "
            "then shows only that the method repeats itself."
        )
    if not comparison.has_seeds and comparison.best:
        yield "Each setting ran once, so a small lead may be luck. Sweep the seed too, to see ties."
    elif comparison.has_seeds and any(column.tied for column in columns):
        yield (
            "Tied settings share a rank. Their means differ by no more than their two deviations "
            "over seeds together."
        )
    if any(cell.failed for cell in cells):
        yield "Means leave out failed runs, and a setting with more of them ranks after the rest."
    if apart := [column for column in columns if len(column.groups) > 1]:
        yield (
            f"Settings{_within(apart)} are ranked only against those that measure the same thing: "
            "modularity on one graph, and cuts with one objective, K and set of nodes too."
        )
    if uneven := [c for c in columns if len({s["set_aside"] for s in c.summaries}) > 1]:
        yield (
            f"The runs{_within(uneven)} set aside different numbers of nodes, which their figures "
            "leave out. With components: keep, they cluster the same nodes."
        )
    if "resolution" in comparison.runs[0].row and any(c.figure == "modularity" for c in columns):
        yield (
            "Modularity is measured at resolution 1, and so favours it. To choose a resolution, "
            "sweep the seed too and set rank_by to agreement."
        )
    unranked = [column for column in columns if column not in comparison.ranked_columns]
    if unranked and comparison.ranked_columns:
        names = _some([column.name for column in unranked])
        yield f"The mean rank leaves out {names}, where not every setting has a rank."


def run_warnings(comparison: Comparison) -> list[tuple[str, str]]:
    """Each text once, after the names of the runs that gave it. No name stands for all."""
    finished = [run for run in comparison.runs if run.summary]
    return _told_once(finished, [(run, text) for run in finished for text in run.warnings])


def _errors(comparison: Comparison) -> list[tuple[str, str]]:
    ended = [run for run in comparison.runs if run.has_ended]
    return _told_once(ended, [(run, run.error) for run in ended if run.error])


def _told_once(peers: list[Run], said: list[tuple[Run, str]]) -> list[tuple[str, str]]:
    by_column = grouped(peers, lambda run: run.column)
    told = []
    for text, pairs in grouped(said, lambda pair: pair[1]).items():
        names = []
        for column, runs in grouped((run for run, _ in pairs), lambda run: run.column).items():
            is_all = len(runs) == len(by_column[column]) > 1
            names += [column] if is_all else [run.name for run in runs]
        told.append(("" if len(pairs) == len(peers) else _some(names), text))
    return told


def _headline(comparison: Comparison) -> str:
    runs = comparison.runs
    ended, failed = sum(run.has_ended for run in runs), sum(bool(run.error) for run in runs)
    headline = f"{plural(ended, 'run')} compared"
    return headline + (f", of which {failed:,} failed" if failed else "")


def _link(run: Run) -> str:
    # The leading dot keeps any name from being read as a scheme or a host.
    return f"./{quote(run.name, errors='surrogateescape')}/report.html"


def _within(columns: list[Column]) -> str:
    names = _some([column.name for column in columns])
    return names and f" of {names}"


def _some(names: list[str], separator: str = ", ") -> str:
    rest = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return separator.join(clip(name, 120) for name in names[:_NAMED]) + rest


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
        labels = cell.first.row.items()
        return ranking.listed({each: label for each, label in labels if each != key})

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
    heights = [end for line in lines for _, spread in line for end in spread.ends]
    if not heights:
        return None
    if figure == "agreement":  # Its scale ends at 1, and does not magnify trifles.
        heights += [0.9, 1]
    plot, marks = Plot(x, linear_scale(heights, whole=figure == "k"), height=220), []
    for index, line in enumerate(lines):
        means, colour = [(place, spread.mean) for place, spread in line], f"c{index}"
        for place, spread in line:
            if spread.deviation:
                marks.append(plot.line([(place, y) for y in spread.ends], f"{colour} deviation"))
        # Later dots are smaller, so that equal lines do not hide each other.
        size = 6 + min(4, 8 / len(lines)) * (len(lines) - 1 - index)
        marks += [plot.line(means, colour), plot.dots(means, colour, round(size, 1))]
    name = FIGURE_NAMES[figure]
    return Chart(": ".join(filter(None, [column.name, name])), plot.render(key, name, marks))


def _points(cells: list[Cell], figure: str, key: str) -> list[tuple[float, ranking.Spread]]:
    measured = [cell for cell in cells if figure in cell.spreads]
    points = [(cell.first.settings[key], cell.spreads[figure]) for cell in measured]
    return sorted(points, key=lambda point: point[0])
