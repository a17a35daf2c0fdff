"""What the folders of a table say: keys in their names, an unfinished job, or a log.

Delta Lake, Hudi and Iceberg tables keep the files of deleted rows beside their log.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from eigencut.errors import InputError
from eigencut.readers.commits import PARTITIONS
from eigencut.readers.delta import LOG, without_removed
from eigencut.readers.files import InputFile, exists, find_files


class Lake(NamedTuple):
    name: str
    log: str  # below the table's folder
    mark: str  # in the name of a file there
    export: str


_DELTA = Lake("a Delta Lake", LOG, "", "")
_LAKES = (
    Lake("a Hudi", ".hoodie/hoodie.properties", "", 'spark.read.format("hudi").load(path)'),
    Lake("an Iceberg", "metadata", ".metadata.json", "PyIceberg's table.scan().to_arrow()"),
)
# Hudi names its files by group, write token and commit time, under partitions of any depth.
_HUDI_FILE = re.compile(r"_\d+-\d+-\d+_\d{14,17}\.parquet$")
_MAX_FOLDERS = 8  # each costs a few requests to remote storage
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
UNFINISHED = "has _temporary and no _SUCCESS"


def folder_keys(files: Sequence[InputFile]) -> dict[str, list[str]]:
    """Spark and Hive move the columns that they partition by into folders such as `day=1`.

    Each key has its value for every file, which is empty where it is null or absent.
    """
    paths = (file.url.partition("?")[0] if file.is_web else file.url for file in files)
    own = [dict(re.findall(r"/([^/=]+)=([^/]*)(?=/)", path)) for path in paths]
    return {
        unquote(key): [unquote(pairs.get(key, "")).replace(_NULL_KEY, "") for pairs in own]
        for key in dict.fromkeys(key for pairs in own for key in pairs)
    }


def unfinished_warnings(path: str | list[str], files: Sequence[InputFile]) -> list[str]:
    folders = dict.fromkeys(next(_table_folders(file)) for file in _found_in_folders(path, files))
    return [
        f"{InputFile(folder, 0, '').place} {UNFINISHED}, so the job that writes it has not "
        "finished, and parts may be missing. Run again once it has, or remove _temporary"
        for folder in list(folders)[:_MAX_FOLDERS]
        if exists(f"{folder}/_temporary") and not exists(f"{folder}/_SUCCESS")
    ]


def _found_in_folders(path: str | list[str], files: Sequence[InputFile]) -> list[InputFile]:
    """Files that `path` names one by one are the user's own choice, and are let through."""
    named = {name.rpartition("/")[2] for name in ([path] if isinstance(path, str) else path)}
    return [file for file in files if file.name not in named and not file.is_web]


def current_files(path: str | list[str], files: list[InputFile]) -> list[InputFile]:
    """Without those that a Delta table's log has removed. Other tables with a log are refused."""
    found = [file for file in _found_in_folders(path, files) if file.suffix == ".parquet"]
    folders = dict.fromkeys(folder for file in found for folder in _table_folders(file))
    for folder in list(folders)[:_MAX_FOLDERS]:
        if _has_log(folder, _DELTA):
            files = without_removed(files, folder, path)
        for lake in _LAKES:
            if _has_log(folder, lake):
                raise InputError(
                    f"{InputFile(folder, 0, '').place} is {lake.name} table, whose folder also "
                    "keeps the files of deleted and overwritten rows. Export its current version "
                    f"as plain Parquet, for example from {lake.export}"
                )
    return files


def _table_folders(file: InputFile) -> Iterator[str]:
    """Where the log would be, if the file belonged to a table."""
    folder = PARTITIONS.sub("", file.url.rpartition("/")[0])
    yield folder
    # Iceberg writes below data/, and Delta may write below a prefix of two random characters.
    if match := re.fullmatch(r"(.+)/(data|\w\w)", folder):
        yield match[1]
    elif _HUDI_FILE.search(file.name):
        while (folder := folder.rpartition("/")[0]) and not folder.endswith("/"):
            yield folder


def _has_log(folder: str, lake: Lake) -> bool:
    try:
        return any(lake.mark in file.name for file in find_files(f"{folder}/{lake.log}"))
    except InputError:
        return False
