"""The tables and the page that compare a sweep's runs. They replace only an earlier sweep's."""

import csv
import io
from typing import Any

import pyarrow as pa

from eigencut.errors import InputError
from eigencut.formulas import as_text
from eigencut.results.report import ranking
from eigencut.results.report.comparison import BYLINE, render_comparison
from eigencut.results.report.ranking import Cell, Column, Comparison, Run
from eigencut.results.report.text import setting
from eigencut.store.folders import Folder, open_folder, storage_errors

Table = tuple[list[str], list[list[Any]]]

FILES = TABLE, MEANS, PAGE = "comparison.csv", "means.csv", "comparison.html"
# How each header ends. That tells a sweep's files from others of their names.
RUNS_END = ["error"]
MEANS_END = ["agreement", "agreement_ari", "same_labels", "rank_by", "rank", "mean_rank"]


def runs_table(comparison: Comparison) -> Table:
    """A row for each run that has ended.

    A swept `k`, `objective` or `method` has one column, which holds what the run used (such as the
    K that `auto` chose), or what was asked for if the run failed.
    """
    has_truth = comparison.has_truth
    results = ["k", "objective", "value", "lower_bound", "largest_share"]
    results += ["ari", "ami"] * has_truth + ["seconds", "modularity", "disconnected"]
    results += ["nmi"] * has_truth + ["case", "route"]
    swept = [key for key in comparison.runs[0].settings if key not in results]
    records = []
    for run in (run for run in comparison.runs if run.has_ended):
        used = {key: run.summary[key] for key in ("objective", "method", "route") if run.summary}
        records.append({**_asked(run), **used, **run.figures, "run": run.name, "error": run.error})
    return _table(["run", *swept, *results, *RUNS_END], records)


def means_table(comparison: Comparison) -> Table:
    """A row for each case and setting. Swept keys hold what was asked for."""
    swept = [key for key in comparison.runs[0].settings if key != "seed"]
    left_out = ("agreement", *(() if comparison.has_truth else ranking.TRUTH_SCORES))
    figures = [name for name in ranking.FIGURE_NAMES if name not in left_out]
    spreads = [f"{name}_{part}" for name in figures for part in ("mean", "std")]
    records = [
        _of_cell(cell, column) | {"mean_rank": comparison.mean_ranks.get(name)}
        for column in comparison.columns
        for name, cell in column.cells.items()
        if cell.summaries or cell.failed
    ]
    header = ["case", *swept, "runs", "failed", "route", *spreads, "tied", *MEANS_END]
    return _table(header, records)


def _table(header: list[str], records: list[dict[str, Any]]) -> Table:
    return header, [[record.get(column) for column in header] for record in records]


def _asked(run: Run) -> dict[str, Any]:
    return {
        key: setting(value) if isinstance(value, list | dict) else value
        for key, value in {"case": run.case, **run.settings}.items()
    }


def _of_cell(cell: Cell, column: Column) -> dict[str, Any]:
    record = _asked(cell.first)
    record |= {"runs": len(cell.summaries), "failed": cell.failed, "route": cell.distinct("route")}
    for name, spread in cell.spreads.items():
        record[f"{name}_mean"], record[f"{name}_std"] = spread
    if cell.agreement:
        record["agreement"], record["agreement_ari"], record["same_labels"], _ = cell.agreement
    record["tied"] = cell in column.tied
    return record | {"rank_by": column.figure, "rank": column.ranks.get(cell)}


def refuse_foreign_files(output: str) -> None:
    root = open_folder(output)
    with storage_errors(root.url, "output"):
        for name in TABLE, PAGE:
            if _is_foreign(root, name):
                raise InputError(
                    f"{root.locate(name)} was not written by a sweep, which has a file of that "
                    "name. Move it, or set `output` to another place."
                )


def write_comparison(output: str, comparison: Comparison) -> None:
    root = open_folder(output)
    with storage_errors(root.url, "output"):
        root.make()
        root.write(TABLE, [_csv(runs_table(comparison))])
        # Earlier releases did not write it, so a sweep that works may have such a file beside it.
        if _is_foreign(root, MEANS):
            comparison.warnings.append(
                f"{MEANS} was not written, as the output folder has one that no sweep wrote. Move "
                "that file, or set output to another folder."
            )
        else:
            root.write(MEANS, [_csv(means_table(comparison))])
        root.write(PAGE, [render_comparison(comparison).encode(errors="replace")])


def _is_foreign(root: Folder, name: str) -> bool:
    """Told by the content, as earlier releases kept no list of these files."""
    if name not in root.names():
        return False
    content = root.read(name) or b""
    if name == PAGE:
        return BYLINE.encode() not in content
    header = content.partition(b"\n")[0].decode(errors="replace").strip().split(",")
    first, last = ("run", RUNS_END) if name == TABLE else ("case", MEANS_END)
    return header[0] != first or header[-len(last) :] != last


def _csv(table: Table) -> bytes:
    header, rows = table
    text = io.StringIO()
    csv.writer(text).writerows([header, *([_cell(value) for value in row] for row in rows)])
    return text.getvalue().encode()


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return setting(value) if isinstance(value, bool) else value
    return as_text(pa.array([value.encode(errors="replace").decode()]))[0].as_py()
