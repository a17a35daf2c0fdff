"""Faults in the files that a config names, found before the solve and not after it."""

import os
from pathlib import Path

from eigencut.commands.acceptance import POINTER, dated_names
from eigencut.config.dates import DATED_KEYS
from eigencut.config.load import value_of
from eigencut.config.model import GraphConfig
from eigencut.errors import InputError
from eigencut.readers.files import find_files
from eigencut.readers.windows import input_files
from eigencut.store.folders import Folder, LocalFolder, open_folder, storage_errors
from eigencut.store.results import published_names, refuse_foreign

# The files of a result that could also be read as a graph or as labels.
_RESULT_TABLES = ("labels.csv", "labels.parquet", "positions.csv")
_LATER_TABLES = ("nodes.parquet", "clusters.csv", "links.csv")  # replaced only if a run wrote them
_ALWAYS_WRITTEN = {
    "clustering": ("labels.csv", "labels.parquet", "report.html"),
    "drawing": ("positions.csv", "drawing.png", "drawing.svg"),
}
_KINDS = {"clustering": "labels.csv", "drawing": "positions.csv"}


def check_output(config: GraphConfig, kind: str) -> None:
    """For the commands that write a result: a clustering or a drawing."""
    folder = open_folder(config.output)
    if isinstance(folder, LocalFolder):
        _check_is_folder(Path(folder.url))
    if kind == "clustering":
        _check_not_dated(folder)
    _check_not_overwritten(config, folder)
    names = published_names(config.output)
    refuse_foreign(config.output, ["summary.json", *_ALWAYS_WRITTEN[kind]])
    for other, table in _KINDS.items():
        if other != kind and table in names:
            raise InputError(
                f"output: the folder holds a {other}, which this {kind} would remove. Name "
                f"another folder, or remove {table} from it."
            )


def _check_is_folder(output: Path) -> None:
    nearest = next(path for path in (output, *output.parents) if os.path.exists(path))
    if not nearest.is_dir():
        raise InputError(f"output: {nearest} is a file, and the results need a folder. Name one.")


def _check_not_dated(folder: Folder) -> None:
    with storage_errors(folder.url, "output"):
        is_dated = POINTER in folder.names() and dated_names(folder)
    if is_dated:
        raise InputError(
            f"output: {folder.url} holds dated results, and this run would ignore their limits on "
            "change. Add --dated to `eigencut run`, or set output to another folder."
        )


def _check_not_overwritten(config: GraphConfig, folder: Folder) -> None:
    later = published_names(config.output).intersection(_LATER_TABLES)
    results = [folder.locate(name) for name in (*_RESULT_TABLES, *later)]
    existing = list(filter(os.path.exists, results))
    if not existing and isinstance(folder, LocalFolder):
        return
    read = {"input.path": input_files(config)}
    read |= {key: find_files(path) for key in DATED_KEYS if (path := value_of(config, key))}
    for key, files in read.items():
        for file in files:
            is_local = "://" not in file.url
            if file.url in results or any(
                is_local and os.path.samefile(file.url, result) for result in existing
            ):
                raise InputError(
                    f"{key}: the results would replace {file.place}, which this run reads. "
                    "Move the file, or set `output` to another folder."
                )
