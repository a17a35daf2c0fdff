"""Which Parquet files make up the current version of a Delta Lake table.

The `deltalake` library replays the log. The files are then read as any others, so a table is
refused if one of its features changes what they mean.
"""

import os
import shutil
from fnmatch import fnmatchcase
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote, unquote

from eigencut.errors import InputError
from eigencut.readers.files import InputFile, find_files
from eigencut.redaction import without_secrets

LOG = "_delta_log"
# With these, a file's rows and column names are still those of the table.
_HARMLESS = {"timestampNtz", "vacuumProtocolCheck", "typeWidening", "variantType"}
_EXPORT = "Export its current version as plain Parquet"


def without_removed(files: list[InputFile], table: str, path: str | list[str]) -> list[InputFile]:
    """`files` are those that `path` names, of which some or all lie in the folder `table`."""
    current = {f"{table}/{name}" for name in _current_names(table)}
    patterns = [each.rstrip("/") for each in ([path] if isinstance(path, str) else path)]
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
        name == own or fnmatchcase(name, own) for name, own in zip(names, wanted, strict=False)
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
    log = [file for file in find_files(f"{table}/{LOG}") if file.url.endswith(f"{LOG}/{file.name}")]
    checkpoints = [file.name[:20] for file in log if file.name[20:] == ".checkpoint.parquet"]
    os.mkdir(f"{copy}/{LOG}")
    for file in log:
        if file.name >= max(checkpoints, default=""):
            with file.open() as source, open(f"{copy}/{LOG}/{file.name}", "wb") as target:
                shutil.copyfileobj(source, target)


def _features(table: Any) -> set[str]:
    """Those that a reader has to know, and this one does not."""
    features = set(table.protocol().reader_features or ()) - _HARMLESS - {"columnMapping"}
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        features.add("columnMapping")
    return features
