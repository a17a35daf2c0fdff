"""Which of the parts that Spark wrote were committed.

Two of its writers put parts straight into the table's folder, where those of a failed job stay.
Databricks notes each transaction in `_started_ID` and `_committed_ID` beside the parts. Structured
Streaming lists the parts of each batch in the folder `_spark_metadata`.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from urllib.parse import unquote

from eigencut.errors import InputError
from eigencut.redaction import without_secrets

PARTITIONS = re.compile(r"(/[^/=]+=[^/]*)+$")  # the folders such as day=1 below a table's own
_TRANSACTION = re.compile(r"-tid-(\d+)-")

# From a glob to the name and the content of each file that it matches, in natural order.
ReadFiles = Callable[[str], dict[str, bytes]]


def are_committed(paths: Sequence[str], read: ReadFiles) -> list[bool]:
    """A part counts as committed unless a log says otherwise."""
    databricks, streaming = cache(_Transactions), cache(_streamed_parts)

    def is_committed(path: str) -> bool:
        folder, _, name = path.rpartition("/")
        if match := _TRANSACTION.search(name):
            return databricks(folder, read).has_committed(name, match[1])
        listed = streaming(PARTITIONS.sub("", folder), read) if name.startswith("part-") else None
        return listed is None or name in listed

    return list(map(is_committed, paths))


class _Transactions:
    """The markers in one folder. VACUUM deletes old ones, and leaves the parts that count."""

    def __init__(self, folder: str, read: ReadFiles) -> None:
        self.known = {name.removeprefix("_started_") for name in read(f"{folder}/_started_*")}
        self.added, self.removed = set[str](), set[str]()
        for name, content in read(f"{folder}/_committed_*").items():
            self.known.add(name.removeprefix("_committed_"))
            with _parsing(f"{folder}/{name}"):
                commit = json.loads(content)
                self.added.update(_names(commit["added"]))
                self.removed.update(_names(commit.get("removed", ())))

    def has_committed(self, name: str, transaction: str) -> bool:
        return name not in self.removed and (name in self.added or transaction not in self.known)


def _streamed_parts(table: str, read: ReadFiles) -> set[str] | None:
    """The names of the parts in the log, which are unique. None if there is no log."""
    batches, parts = read(f"{table}/_spark_metadata/[0-9]*"), set[str]()
    for name, content in batches.items():
        with _parsing(f"{table}/_spark_metadata/{name}"):
            version, *lines = content.splitlines()
            if version != b"v1":
                raise ValueError
            for entry in map(json.loads, filter(None, lines)):
                is_deleted = entry.get("action") == "delete"
                (parts.difference_update if is_deleted else parts.update)(_names([entry["path"]]))
    return parts if batches else None


@contextmanager
def _parsing(log: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{without_secrets(log)} should list the parts that Spark committed, and is cut short "
            "or damaged. Run again once the job has finished, or name the parts one by one"
        ) from None


def _names(paths: Iterable[str]) -> list[str]:
    return [unquote(path.rpartition("/")[2]) for path in paths]
