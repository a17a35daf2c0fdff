"""The files that compare a sweep's runs. They replace only those of an earlier sweep."""

import csv
import io
from typing import Any

import pyarrow as pa

from eigencut.errors import InputError
from eigencut.formulas import as_text
from eigencut.results.report.comparison import BYLINE, render_comparison
from eigencut.results.report.comparison_tables import (
    MEANS_END,
    RUNS_END,
    Table,
    means_table,
    runs_table,
)
from eigencut.results.report.ranking import Comparison
from eigencut.results.report.text import setting
from eigencut.store.folders import Folder, open_folder, storage_errors

FILES = TABLE, MEANS, PAGE = "comparison.csv", "means.csv", "comparison.html"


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
