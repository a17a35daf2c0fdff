"""The few file operations that the store needs, on a local folder or an fsspec URL."""

from __future__ import annotations

import errno
import io
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias, TypeVar

from eigencut.errors import InputError, ResourceError

T = TypeVar("T")
R = TypeVar("R")
Bytes: TypeAlias = bytes | bytearray | memoryview

ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_CONCURRENT_REQUESTS = 8
_REQUEST_BYTES = 2**23


@contextmanager
def storage_errors(url: str, setting: str = "store") -> Iterator[None]:
    """Turn a fault of the storage at `url` into a message that names the config key to change."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Free some space (`eigencut cache prune` trims the store)"
        elif isinstance(error, PermissionError) or error.errno == errno.EROFS:
            remedy = "Get permission to read and write there"
        else:
            remedy = "Check that the place exists and can be reached"
        raise ResourceError(
            f"cannot use {_without_login(url)}: {error.strerror or error}. {remedy}, or set "
            f"`{setting}` to another place."
        ) from error


def _without_login(url: str) -> str:
    return re.sub(r"(?<=://)[^/]*@", "", url)


def open_folder(url: str) -> Folder:
    """The folder at a path or URL. It need not exist yet."""
    url = os.fspath(url).removeprefix("file://")
    return RemoteFolder(url) if "://" in url else LocalFolder(url)


def is_inside(path: str) -> bool:
    """Whether a relative path stays within its folder."""
    return "\\" not in path and all(step not in ("", ".", "..") for step in path.split("/"))


class LocalFolder:
    """A folder of this machine, read without fsspec, which would copy every byte once more."""

    def __init__(self, path: str) -> None:
        self.url = os.path.abspath(os.path.expanduser(path))

    def __truediv__(self, path: str) -> LocalFolder:
        return LocalFolder(self.locate(path))

    def locate(self, path: str) -> str:
        return os.path.join(self.url, path) if path else self.url

    def make(self) -> None:
        os.makedirs(self.url, exist_ok=True)

    def names(self, path: str = "") -> list[str]:
        try:
            return sorted(os.listdir(self.locate(path)))
        except ABSENT:
            return []

    def sizes(self) -> dict[str, int]:
        """The size of every file below this folder, by relative path."""
        found = {}
        for parent, _, names in os.walk(self.url):
            for path in (os.path.join(parent, name) for name in names):
                with suppress(*ABSENT):
                    found[os.path.relpath(path, self.url)] = os.lstat(path).st_size
        return found

    def read(self, path: str) -> bytes | None:
        with suppress(*ABSENT), open(self.locate(path), "rb") as file:
            return file.read()
        return None

    def open(self, path: str, start: int, stop: int) -> Any:
        """A file positioned at `start`, of which the caller will read up to `stop`."""
        file = open(self.locate(path), "rb")  # noqa: SIM115
        file.seek(start)
        return file

    def write(self, path: str, blocks: Iterable[Bytes]) -> None:
        """Replace a file in one step. A task that outlives this folder cannot bring it back."""
        parent = self.url
        for step in path.split("/")[:-1]:
            parent = os.path.join(parent, step)
            with suppress(FileExistsError):
                os.mkdir(parent)
        partial = f"{self.locate(path)}.{uuid.uuid4().hex}.partial"
        try:
            with open(partial, "wb") as file:
                file.writelines(blocks)
            os.replace(partial, self.locate(path))
        except BaseException:
            with suppress(OSError):
                os.remove(partial)
            raise

    def remove(self, path: str) -> None:
        """Remove a file or a tree, though another process may be doing the same."""
        target = self.locate(path)
        if os.path.isdir(target) and not os.path.islink(target):
            shutil.rmtree(target, ignore_errors=True)
            if not os.path.exists(target):
                return
            with suppress(*ABSENT):
                shutil.rmtree(target)  # Once more, to learn what is in the way.
        else:
            with suppress(*ABSENT):
                os.remove(target)

    def remove_if_empty(self, path: str) -> None:
        with suppress(OSError):
            os.rmdir(self.locate(path))

    def each(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        return [function(item) for item in items]


class RemoteFolder:
    """A prefix in any fsspec file system. Nothing here renames or locks."""

    def __init__(self, url: str) -> None:
        self.url = url if url.endswith("://") else url.rstrip("/")

    def __truediv__(self, path: str) -> RemoteFolder:
        return RemoteFolder(self.locate(path))

    def locate(self, path: str) -> str:
        return f"{self.url}/{path}" if path else self.url

    def make(self) -> None:
        """Folders come into being with their files."""

    def names(self, path: str = "") -> list[str]:
        with suppress(*ABSENT), _connected(self.locate(path)) as (fs, place):
            listed = {name.rstrip("/") for name in fs.ls(place, detail=False)} - {place}
            return sorted(name.rpartition("/")[2] for name in listed)
        return []

    def sizes(self) -> dict[str, int]:
        with _connected(self.url) as (fs, place):
            found = fs.find(place, detail=True)
        inside = f"{place}/"
        return {
            name.removeprefix(inside): int(details["size"])
            for name, details in found.items()
            if name.startswith(inside)
        }

    def read(self, path: str) -> bytes | None:
        with suppress(*ABSENT), _connected(self.locate(path)) as (fs, place):
            return bytes(fs.cat_file(place))
        return None

    def open(self, path: str, start: int, stop: int) -> Any:
        return _RemoteFile(self.locate(path), start, stop)

    def write(self, path: str, blocks: Iterable[Bytes]) -> None:
        with _connected(self.locate(path)) as (fs, place):
            _make_parent(fs, place)
            file = fs.open(place, "wb", block_size=2 * _REQUEST_BYTES)
        try:
            for block in blocks:  # Faults of the blocks' producer are not the storage's.
                with _library_errors():
                    # In slices, as the file copies what it is given before it uploads any.
                    for start in range(0, len(block), _REQUEST_BYTES):
                        file.write(memoryview(block)[start : start + _REQUEST_BYTES])
        except BaseException:
            with suppress(Exception):
                file.discard()
                file.closed = True  # Or collecting the file would upload the fragment.
            raise
        with _library_errors():
            file.close()

    def copy(self, source: str, target: str) -> None:
        with _connected(self.url) as (fs, place):
            _make_parent(fs, f"{place}/{target}")
            fs.cp_file(f"{place}/{source}", f"{place}/{target}")

    def remove(self, path: str) -> None:
        # File by file, as fsspec's own `rm` takes brackets and stars in a path for a pattern.
        with suppress(*ABSENT), _connected(self.locate(path)) as (fs, place):
            found = fs.find(place, withdirs=not fs.async_impl, detail=True)

            def remove_file(name: str) -> None:
                with suppress(*ABSENT):
                    fs.rm_file(name)

            folders = [name for name in found if found[name]["type"] == "directory"]
            self.each(remove_file, [name for name in found if name not in folders])
            for name in sorted(folders, reverse=True):
                with suppress(OSError):
                    fs.rmdir(name)

    def remove_if_empty(self, path: str) -> None:
        """Object storage has no empty folders."""

    def each(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Map over the items with several requests in flight."""
        if len(items) < 2:
            return [function(item) for item in items]
        with ThreadPoolExecutor(_CONCURRENT_REQUESTS) as pool:
            return list(pool.map(function, items))


Folder: TypeAlias = LocalFolder | RemoteFolder


class _RemoteFile(io.BufferedIOBase):
    """A range of an object, fetched in requests of bounded size."""

    def __init__(self, url: str, start: int, stop: int) -> None:
        self._url, self._next, self._stop = url, start, stop
        self._fetched = io.BytesIO()

    def readinto(self, buffer: Any) -> int:
        count = self._fetched.readinto(buffer)
        if count or self._next >= self._stop:
            return count
        stop = min(self._next + _REQUEST_BYTES, self._stop)
        try:
            with _connected(self._url) as (fs, place):
                data = fs.cat_file(place, start=self._next, end=stop)
        except OSError as error:
            if error.errno != errno.EINVAL:  # S3's answer to a range beyond the end.
                raise
            data = b""
        self._next = stop if len(data) == stop - self._next else self._stop
        self._fetched = io.BytesIO(data)
        return self._fetched.readinto(buffer)


def _make_parent(fs: Any, place: str) -> None:
    # The asynchronous file systems are object stores, where this would create a bucket.
    if not fs.async_impl:
        fs.makedirs(place.rpartition("/")[0], exist_ok=True)


@contextmanager
def _library_errors() -> Iterator[None]:
    """Storage clients raise their own types for lost connections and missing credentials."""
    try:
        yield
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error


@contextmanager
def _connected(url: str) -> Iterator[tuple[Any, str]]:
    import fsspec

    # Other runs change the store, so listings must not be remembered.
    options: dict[str, Any] = {"use_listings_cache": False}
    if url.startswith(("s3://", "s3a://")):
        # The client's own retries multiply with those of s3fs, to minutes.
        configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
        options["config_kwargs"] = {"retries": {"max_attempts": 1}, **configured}
    try:
        fs, place = fsspec.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"cannot open {_without_login(url)}: {error}. Check the URL, and install the fsspec "
            "package for its protocol (`eigencut[s3]` for s3://)."
        ) from error
    with _library_errors():
        yield fs, place.rstrip("/")
