"""The table and the page that compare the runs of a sweep.

A run is a dict of `name` (its subfolder), `settings` (the swept keys), and `summary` or `error`.
"""

import json
from collections import defaultdict
from typing import Any
from urllib.parse import quote

from eigencut.results.report.pages import render_page
from eigencut.results.report.text import plural, setting
from eigencut.results.report.verdict import OBJECTIVE_NAMES, largest_share

Run = dict[str, Any]


def comparison_table(rows: list[Run]) -> tuple[list[str], list[list[Any]]]:
    """A header and one row of numbers, text and None for each run, in the order given.

    A swept `k` or `objective` has one column, which holds what the run used (the K that `auto`
    chose, or the signed form), or what was asked for if the run failed.
    """
    results = ["k", "objective", "value", "lower_bound", "largest_share"]
    if _has_truth(rows):
        results += ["ari", "ami"]
    swept = [key for key in _swept_keys(rows) if key not in results]
    header = ["run", *swept, *results, "seconds", "modularity", "disconnected", "error"]
    records = [_record(run) for run in rows]
    return header, [[record.get(column) for column in header] for record in records]


def render_comparison(rows: list[Run]) -> str:
    """One self-contained HTML page that links to the report of every finished run."""
    finished = [run for run in rows if run["summary"]]
    failed = [run for run in rows if not run["summary"]]
    groups = defaultdict(list)
    for run in finished:
        groups[_problem(run["summary"])].append(run)
    lowest = {run["name"] for group in groups.values() for run in _lowest(group)}
    headline = f"{plural(len(rows), 'run')} compared"
    return render_page(
        "comparison.html",
        headline=headline + (f", of which {len(failed):,} failed" if failed else ""),
        keys=_swept_keys(rows),
        has_truth=_has_truth(rows),
        groups=[[_entry(run, run["name"] in lowest) for run in group] for group in groups.values()],
        has_lowest=bool(lowest),
        objective_names=OBJECTIVE_NAMES,
        warned=[run for run in finished if run["summary"]["warnings"]],
        failed=failed,
    )


def _swept_keys(rows: list[Run]) -> list[str]:
    return list(dict.fromkeys(key for run in rows for key in run["settings"]))


def _has_truth(rows: list[Run]) -> bool:
    return any(run["summary"] and run["summary"]["truth"] for run in rows)


def _record(run: Run) -> dict[str, Any]:
    record = {
        key: setting(value) if isinstance(value, list | dict) else value
        for key, value in run["settings"].items()
    }
    if summary := run["summary"]:
        truth = summary["truth"] or {}
        record |= {key: summary[key] for key in ("k", "objective", "value", "lower_bound")}
        record |= {
            "modularity": summary["modularity"],
            "disconnected": len(summary["disconnected"]),
            "largest_share": largest_share(summary),
            "ari": truth.get("ari"),
            "ami": truth.get("ami"),
            "seconds": sum(stage["seconds"] for stage in summary["stages"].values()),
        }
    return record | {"run": run["name"], "error": run["error"]}


def _entry(run: Run, is_lowest: bool) -> dict[str, Any]:
    # The leading dot keeps any name from being read as a scheme or a host.
    link = f"./{quote(run['name'], errors='surrogateescape')}/report.html"
    return {**run, "record": _record(run), "link": link, "is_lowest": is_lowest}


def _problem(summary: dict[str, Any]) -> str:
    """Equal for runs whose cuts can be compared: one objective and K, on the same nodes."""
    shape = [summary[key] for key in ("objective", "k", "nodes", "edges", "set_aside")]
    graph = [summary["input"]["files"], summary["config"].get("input")]
    return json.dumps([shape, graph], sort_keys=True, default=str)


def _lowest(group: list[Run]) -> list[Run]:
    """The runs with the lowest cut, unless no run of the group is worse."""
    best = min(run["summary"]["value"] for run in group)
    winners = [run for run in group if run["summary"]["value"] <= best + 1e-9 * abs(best)]
    return winners if len(winners) < len(group) else []
