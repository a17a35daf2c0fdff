"""Faults in the files that a config names, found before the solve and not after it."""

import os

from eigencut.config.model import Config
from eigencut.errors import InputError
from eigencut.readers.files import find_files

# The files of a result that could also be read as a graph or as labels.
_RESULT_TABLES = ("labels.csv", "labels.parquet", "positions.csv")


def check_files_exist(config: Config) -> None:
    for path in filter(None, (config.truth, earlier_labels(config))):
        find_files(path)


def earlier_labels(config: Config) -> str | None:
    """The file that `align_to` stands for."""
    path = config.align_to
    if not path or ("://" not in path and os.path.isfile(path)):
        return path
    is_file = "://" in path and path.endswith((".csv", ".parquet"))
    return path if is_file else f"{path.rstrip('/')}/labels.parquet"


def check_not_overwritten(config: Config) -> None:
    """For the commands that write results."""
    folder = config.output.removeprefix("file://").rstrip("/")
    results = [f"{folder}/{name}" for name in _RESULT_TABLES]
    existing = list(filter(os.path.exists, results))
    if not existing and "://" not in folder:
        return
    for key, path in (("input.path", config.input.path), ("truth", config.truth)):
        for file in find_files(path) if path else ():
            is_local = "://" not in file.url
            if file.url in results or any(
                is_local and os.path.samefile(file.url, result) for result in existing
            ):
                raise InputError(
                    f"{key}: the results would replace {file.place}, which this run reads. "
                    "Move the file, or set `output` to another folder."
                )
