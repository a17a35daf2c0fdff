"""The page that compares the runs of a sweep, and what it says about them."""

from collections.abc import Iterator
from urllib.parse import quote

from eigencut.results.report.comparison_charts import charts_by_key
from eigencut.results.report.pages import render_page
from eigencut.results.report.ranking import FIGURE_NAMES, Cell, Column, Comparison, Run, grouped
from eigencut.results.report.text import MISSING, clip, number, percent, plural

# Every such page has it, which tells it from another file of its name.
BYLINE = "eigencut · sweep"
_NAMED = 3
# A deviation below this share of its mean is past the digits shown, or mere rounding.
_NEGLIGIBLE = 1e-6


def render_comparison(comparison: Comparison) -> str:
    """One self-contained HTML page that links to the report of every finished run."""
    figures = [
        name
        for name in FIGURE_NAMES
        if any(name in cell.spreads for cell in comparison.cells) and name != "nmi"
    ]
    return render_page(
        "comparison.html",
        byline=BYLINE,
        headline=_headline(comparison),
        comparison=comparison,
        verdict=verdict(comparison),
        notes=list(notes(comparison)),
        charts=list(charts_by_key(comparison)),
        figures=figures,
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
    """Which setting is best, if any is."""
    if not comparison.best or any(len(each.groups) > 1 for each in comparison.ranked_columns):
        return ""
    best = [setting for setting in comparison.settings if setting in comparison.best]
    names, columns = _some(best, "; "), comparison.ranked_columns
    if len(comparison.columns) == 1:
        return f"Best by {FIGURE_NAMES[columns[0].figure]}: {names}."
    rank = number(comparison.mean_ranks[best[0]], 3)
    return f"Best mean rank over {plural(len(columns), 'case')} ({rank}): {names}."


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
