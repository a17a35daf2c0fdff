"""Which files a path stands for, and whether their content is what it was."""

import errno
import glob
import io
import json
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from itertools import filterfalse
from typing import IO, Any, NamedTuple
from urllib.parse import unquote

import xxhash

from eigencut.config.types import as_paths
from eigencut.errors import EigencutError, InputError, ResourceError
from eigencut.redaction import without_secrets
from eigencut.store import downloads as remote
from eigencut.store.entry import RunCalls
from eigencut.store.remote import WEB, http_status, raise_in_place_of, reason

_COMPRESSED = re.compile(r"(\.(gz|bz2|xz|zst|zstd|zip))+$")
_MOST_CALLS = 256  # for hashing, so that many small files share one
# What a network file system or a failing disk answers. The file's content is not to blame.
_DEVICE_FAULTS = (errno.EIO, errno.ESTALE, errno.ETIMEDOUT)
PARTITIONS = re.compile(r"(/[^/=]+=[^/]*)+$")  # the folders such as day=1 below a table's own
_TRANSACTION = re.compile(r"-tid-(\d+)-")


class NoDataError(InputError):
    """A path names no file, or a table without rows, as a day of a window may."""


class InputFile(NamedTuple):
    url: str  # an absolute local path, or an fsspec URL
    size: int
    stamp: str  # changes when the file is rewritten

    @property
    def name(self) -> str:
        return os.path.basename(self.place.partition("?")[0] if "://" in self.url else self.url)

    @property
    def suffix(self) -> str:
        """The extension under any compression: all that a name tells of the format."""
        return os.path.splitext(_COMPRESSED.sub("", self.name.lower()))[1]

    @property
    def place(self) -> str:
        """The file as messages name it, without any password or token of its URL."""
        return _public(self.url)

    @property
    def is_web(self) -> bool:
        """A web server need not serve byte ranges, so its files are read from the start."""
        return self.url.startswith(WEB)

    @contextmanager
    def open(self, seekable: bool = False) -> Iterator[IO[bytes]]:
        """The stored bytes, still compressed."""
        with ExitStack() as stack:
            with _access(self.url):
                stream = stack.enter_context(self._stream())
                if seekable and self.is_web:
                    download = stack.enter_context(tempfile.TemporaryFile())
                    shutil.copyfileobj(stream, download)
                    download.seek(0)
                    stream = download
            try:
                yield stream
            except OSError as error:
                if error.errno in _DEVICE_FAULTS:
                    raise_in_place_of(error, _unreachable(self.url, error))
                raise

    def _stream(self) -> IO[bytes]:
        if "://" not in self.url:
            return open(self.url, "rb")
        raw: Any = remote.open_stream(self.url, remote.Version(self.size, self.stamp))
        # Remote faults are reported as such, before a parser can take them for a damaged file.
        raw.readinto = _access(self.url)(raw.readinto)
        return io.BufferedReader(raw, 2**16)


def find_files(path: str | list[str]) -> list[InputFile]:
    """The files of a name, list, glob, folder of parts or URL, in a stable order."""
    files: list[InputFile] = []
    for pattern in as_paths(path):
        pattern = pattern.removeprefix("file://")
        with _access(pattern):
            found = _find(pattern)
        if not found:
            raise NoDataError(f"{_public(pattern)}: no files there. Check the path")
        files += _without_uncommitted(pattern, found)
    if not files:
        raise InputError("input.path is an empty list. Name at least one file")
    if twice := named_twice(files):
        raise InputError(
            f"{twice.place} is named twice, which would double its edges. Name it once"
        )
    return files


def named_twice(files: Sequence[InputFile]) -> InputFile | None:
    """The first file that came earlier too, perhaps by another path."""
    seen = set()
    for file in files:
        if (identity := file.url if "://" in file.url else os.path.realpath(file.url)) in seen:
            return file
        seen.add(identity)
    return None


def exists(url: str) -> bool:
    """Whether there is a file or folder of that name, even one that holds no parts."""
    with _access(url), suppress(FileNotFoundError):
        return bool(remote.list_files(url)) if "://" in url else os.path.exists(url)
    return False


def without_empty_parts(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """Jobs that write parts leave empty ones behind. If all are, one stays to be reported."""
    return [file for file in files if file.size or file.is_web] or files[:1]


def fingerprint(files: Sequence[InputFile], run: RunCalls | None = None) -> str:
    """A hash of all that decides the graph: content, order and extensions. `run` uses workers."""
    step = -(-len(files) // _MOST_CALLS) or 1
    calls = [partial(_hashes, files[first : first + step]) for first in range(0, len(files), step)]
    parts = run(calls, sum(file.size for file in files)) if run else [call() for call in calls]
    return xxhash.xxh3_128_hexdigest(b"".join(parts))


def _hashes(files: Sequence[InputFile]) -> bytes:
    hashes = []
    for file in files:
        content = xxhash.xxh3_128()
        with file.open() as stream, _access(file.url):
            while block := stream.read(2**20):
                content.update(block)
        hashes.append(content.digest() + os.fsencode(file.suffix) + b"\0")
    return b"".join(hashes)


def check_unchanged(files: Sequence[InputFile]) -> None:
    """Refuse to go on if a file was rewritten since `find_files` saw it."""
    for file in files:
        with _access(file.url):
            now = remote.version_of(file.url) if "://" in file.url else _local_file(file.url)[1:]
            if now != (file.size, file.stamp):
                raise remote.FileChangedError


@contextmanager
def while_unchanged(files: Sequence[InputFile]) -> Iterator[None]:
    try:
        yield
    except InputError:
        check_unchanged(files)  # A file that is being rewritten also looks malformed.
        raise
    check_unchanged(files)


def _public(url: str) -> str:
    return without_secrets(url) if "://" in url else url


@contextmanager
def _access(url: str) -> Iterator[None]:
    try:
        yield
    except (EigencutError, MemoryError):
        raise
    except Exception as error:  # Every remote file system has faults of its own.
        place, status = _public(url), http_status(error)
        if isinstance(error, remote.FileChangedError):
            fault = f"{place} changed while it was being read. Run again once it is complete"
        elif isinstance(error, FileNotFoundError | NotADirectoryError):
            fault = f"{place}: no such file or folder. Check the path"
            raise_in_place_of(error, NoDataError(fault))
        elif isinstance(error, PermissionError) or status in (401, 403):
            fault = f"{place}: permission denied. Check who may read it"
        elif isinstance(error, ImportError | ValueError) and not isinstance(error, OSError):
            fault = f"{place}: cannot open this address: {reason(error)}"
        elif "://" in url or getattr(error, "errno", None) in _DEVICE_FAULTS:
            raise_in_place_of(error, _unreachable(url, error))
        else:
            fault = f"{place}: cannot be read: {reason(error)}. Check the path"
        raise_in_place_of(error, InputError(fault))


def _unreachable(url: str, error: Exception) -> ResourceError:
    return ResourceError(
        f"{_public(url)}: cannot be read: {reason(error)}. Check that its storage can be reached "
        "with this run's credentials, and run again"
    )


def _is_part(relative: str) -> bool:
    """False for the markers, checksums and scratch folders that Spark and others leave."""
    # A folder such as _day=1 is a partition.
    hidden = any(re.match(r"\.|_[^=]*$", name) for name in relative.split("/"))
    return not hidden and not relative.endswith(".crc")


def _natural_order(name: str) -> list[Any]:
    return [(int(s), s) if i % 2 else s for i, s in enumerate(re.split(r"([0-9]+)", name))]


def _local_file(path: str) -> InputFile:
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or device, which cannot be reread. Save it to a file")
    return InputFile(path, status.st_size, f"{status.st_mtime_ns}:{status.st_ino}")


def _find_local(pattern: str) -> list[InputFile]:
    pattern = os.path.join(os.getcwd(), os.path.expanduser(pattern))
    matches = [pattern]
    if not os.path.lexists(pattern) and glob.has_magic(pattern):
        # Folders that exist are taken as they are spelt, even with brackets in their names.
        root = pattern
        while not os.path.isdir(root):
            root = os.path.dirname(root)
        rest = pattern[len(root) :].lstrip(os.sep)
        names = glob.glob(rest, root_dir=root, recursive=True)
        matches = [os.path.join(root, n) for n in names if _is_part(n) or not _is_part(rest)]
    paths = set[str]()
    for match in matches:
        if os.path.isdir(match):
            inside = filter(_is_part, glob.glob("**", root_dir=match, recursive=True))
            paths.update(filterfalse(os.path.isdir, (os.path.join(match, n) for n in inside)))
        else:
            paths.add(match)
    return [_local_file(path) for path in sorted(paths, key=_natural_order)]


def _find(pattern: str, hidden: bool = False) -> list[InputFile]:
    if "://" not in pattern:
        return _find_local(pattern)
    found = remote.list_files(pattern)
    parts = sorted((name for name in found if hidden or _is_part(name)), key=_natural_order)
    return [InputFile(found[name][0], *found[name][1]) for name in parts]


def _without_uncommitted(pattern: str, found: list[InputFile]) -> list[InputFile]:
    """Two of Spark's writers put parts straight into the table's folder, even if their job fails.

    A part counts unless a log says otherwise. A file that the user names is read in any case.
    """
    is_unlisted = found[0].is_web or "::" in pattern  # Web servers and archives list no logs.
    if is_unlisted or found[0].name == pattern.rpartition("/")[2]:
        return found
    databricks, streaming = cache(_Transactions), cache(_streamed_parts)

    def is_committed(file: InputFile) -> bool:
        folder, _, name = file.url.rpartition("/")
        if match := _TRANSACTION.search(name):
            return databricks(folder).has_committed(name, match[1])
        listed = streaming(PARTITIONS.sub("", folder)) if name.startswith("part-") else None
        return listed is None or name in listed

    if kept := list(filter(is_committed, found)):
        return kept
    raise NoDataError(
        f"{_public(pattern)}: Spark has committed none of the parts there. Run again once the job "
        "that writes them has succeeded"
    )


class _Transactions:
    """Databricks' markers in a folder. VACUUM deletes old ones, and leaves the parts that count."""

    def __init__(self, folder: str) -> None:
        self.known = {name.removeprefix("_started_") for name in _read_logs(f"{folder}/_started_*")}
        self.added, self.removed = set[str](), set[str]()
        for name, content in _read_logs(f"{folder}/_committed_*").items():
            self.known.add(name.removeprefix("_committed_"))
            with _parsing(f"{folder}/{name}"):
                commit = json.loads(content)
                self.added.update(map(_part_name, commit["added"]))
                self.removed.update(map(_part_name, commit.get("removed", ())))

    def has_committed(self, name: str, transaction: str) -> bool:
        return name not in self.removed and (name in self.added or transaction not in self.known)


def _streamed_parts(table: str) -> set[str] | None:
    """The names of the parts in Structured Streaming's log, which are unique, or None."""
    batches, parts = _read_logs(f"{table}/_spark_metadata/[0-9]*"), set[str]()
    for name, content in batches.items():
        with _parsing(f"{table}/_spark_metadata/{name}"):
            version, *lines = content.splitlines()
            if version != b"v1":
                raise ValueError
            for entry in map(json.loads, filter(None, lines)):
                apply = parts.discard if entry.get("action") == "delete" else parts.add
                apply(_part_name(entry["path"]))
    return parts if batches else None


def _read_logs(pattern: str) -> dict[str, bytes]:
    contents = {}
    # Credentials may reach one partition alone, which Spark too would read without the log.
    with _access(pattern), suppress(FileNotFoundError, PermissionError):
        for file in _find(pattern, hidden=True):
            with file.open() as stream:
                contents[file.name] = stream.read()
    return contents


@contextmanager
def _parsing(log: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{without_secrets(log)} should list the parts that Spark committed, and is cut short "
            "or damaged. Run again once the job has finished, or name the parts one by one"
        ) from None


def _part_name(path: str) -> str:
    return unquote(path.rpartition("/")[2])
