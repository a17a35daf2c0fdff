"""What the folders of a table say: keys in their names, an unfinished job, or a log.

Delta Lake, Hudi and Iceberg tables keep the files of deleted rows beside their log. For Delta Lake,
the `deltalake` library tells which files are current. They are then read as any others, so a table
is refused if one of its features changes what they mean.
"""

import os
import re
import shutil
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote, unquote

from eigencut.config.types import as_paths
from eigencut.errors import InputError
from eigencut.readers.files import PARTITIONS, InputFile, exists, find_files
from eigencut.redaction import without_secrets

# With these, a file's rows and column names are still those of the table.
_HARMLESS = {"timestampNtz", "vacuumProtocolCheck", "typeWidening", "variantType"}
_EXPORT = "Export its current version as plain Parquet"
_DELTA_LOG = "_delta_log"
# Tables that are refused: their log, a mark in the name of a file there, and how to export them.
_LAKES = {
    "a Hudi": (".hoodie/hoodie.properties", "", 'spark.read.format("hudi").load(path)'),
    "an Iceberg": ("metadata", ".metadata.json", "PyIceberg's table.scan().to_arrow()"),
}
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
    by_file = [dict(re.findall(r"/([^/=]+)=([^/]*)(?=/)", path)) for path in paths]
    return {
        unquote(key): [unquote(pairs.get(key, "")).replace(_NULL_KEY, "") for pairs in by_file]
        for key in dict.fromkeys(key for pairs in by_file for key in pairs)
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
    named = {name.rpartition("/")[2] for name in as_paths(path)}
    return [file for file in files if file.name not in named and not file.is_web]


def current_files(path: str | list[str], files: list[InputFile]) -> list[InputFile]:
    """Without those that a Delta table's log has removed. Other tables with a log are refused."""
    found = [file for file in _found_in_folders(path, files) if file.suffix == ".parquet"]
    folders = dict.fromkeys(folder for file in found for folder in _table_folders(file))
    for folder in list(folders)[:_MAX_FOLDERS]:
        if _has_log(f"{folder}/{_DELTA_LOG}"):
            files = _without_removed(files, folder, path)
        for name, (log, mark, export) in _LAKES.items():
            if _has_log(f"{folder}/{log}", mark):
                raise InputError(
                    f"{InputFile(folder, 0, '').place} is {name} table, whose folder also "
                    "keeps the files of deleted and overwritten rows. Export its current version "
                    f"as plain Parquet, for example from {export}"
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


def _has_log(log: str, mark: str = "") -> bool:
    try:
        return any(mark in file.name for file in find_files(log))
    except InputError:
        return False


def _without_removed(files: list[InputFile], table: str, path: str | list[str]) -> list[InputFile]:
    """`files` are those that `path` names, of which some or all lie in the folder `table`."""
    current = {f"{table}/{name}" for name in _current_names(table)}
    patterns = [each.rstrip("/") for each in as_paths(path)]
    for url in sorted(current.difference(file.url for file in files)):
        if any(_covers(pattern.removeprefix("file://"), url) for pattern in patterns):
            raise InputError(
                f"{url} is in the log of its Delta Lake table, and was not found. Run again if "
                "the table has just been written, or else restore the file"
            )
    return [file for file in files if file.url in current or not file.url.startswith(f"{table}/")]


def _covers(pattern: str, url: str) -> bool:
    names, wanted = url.split("/"), pattern.split("/")
    return len(names) >= len(wanted) and all(
        name == glob or fnmatchcase(name, glob) for name, glob in zip(names, wanted, strict=False)
    )


def _current_names(table: str) -> list[str]:
    place = f"{without_secrets(table)} is a Delta Lake table"
    try:
        import deltalake
    except ImportError:
        raise InputError(
            f"{place}, and the package that reads its log is missing. Install it with: "
            "pip install 'eigencut[delta]'"
        ) from None
    import pyarrow as pa

    # A copy, so that the log comes through the same storage and credentials as the data.
    with TemporaryDirectory() as copy:
        _copy_log(table, copy)
        try:
            opened = deltalake.DeltaTable(copy)
            features, keys = _features(opened), opened.metadata().partition_columns
            names = list(map(unquote, pa.table(opened.get_add_actions())["path"].to_pylist()))
        except Exception as error:  # The library's faults have no common base.
            cause = str(error).replace(copy, table).partition("\n")[0]
            raise InputError(f"{place} whose log cannot be read: {cause}. {_EXPORT}") from None
    if any("://" in name or name.startswith(("/", "file:")) for name in names):
        features.add("files outside its folder")
    if any(f"/{quote(key)}=" not in f"/{name}" for key in keys for name in names):
        features.add("partitions that its folders' names do not show")
    if features:
        raise InputError(
            f"{place} that uses {' and '.join(sorted(features))}, so its files alone would be "
            f"read wrongly. {_EXPORT}, or as a table without that"
        )
    return names


def _copy_log(table: str, copy: str) -> None:
    """From the last checkpoint on. Names start with their version, in twenty digits."""
    found = find_files(f"{table}/{_DELTA_LOG}")
    log = [file for file in found if file.url.endswith(f"{_DELTA_LOG}/{file.name}")]
    checkpoints = [file.name[:20] for file in log if file.name[20:] == ".checkpoint.parquet"]
    os.mkdir(f"{copy}/{_DELTA_LOG}")
    for file in log:
        if file.name >= max(checkpoints, default=""):
            with file.open() as source, open(f"{copy}/{_DELTA_LOG}/{file.name}", "wb") as target:
                shutil.copyfileobj(source, target)


def _features(table: Any) -> set[str]:
    """Those that a reader has to know, and this one does not."""
    features = set(table.protocol().reader_features or ()) - _HARMLESS - {"columnMapping"}
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        features.add("columnMapping")
    return features
