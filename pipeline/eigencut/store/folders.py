"""The few file operations that the store needs, on a local folder or an fsspec URL."""

from __future__ import annotations

import errno
import io
import os
import re
import shutil
import uuid
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias, TypeVar

from eigencut.errors import ResourceError
from eigencut.redaction import without_secrets
from eigencut.store import remote
from eigencut.store.remote import ABSENT, as_os_errors, raise_in_place_of, reason, retried

T = TypeVar("T")
R = TypeVar("R")
Bytes: TypeAlias = bytes | bytearray | memoryview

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
        cause = f"cannot use {url}: {reason(error)}"
        message = f"{cause}. {remedy}, or set `{setting}` to another place."
        raise_in_place_of(error, ResourceError(message))


def open_folder(url: str) -> Folder:
    """The folder at a path or URL. It need not exist yet."""
    url = os.fspath(url).removeprefix("file://")
    return RemoteFolder(url) if "://" in url else LocalFolder(url)


def is_inside(path: str) -> bool:
    """Whether a relative path stays within its folder."""
    return "\\" not in path and all(step not in ("", ".", "..") for step in path.split("/"))


def identity(path: str) -> Hashable:
    """The same for one file or folder under every link, mount and login."""
    if "://" in (url := open_folder(path).url):
        return str(without_secrets(url))
    with suppress(OSError):
        return (status := os.stat(url)).st_dev, status.st_ino
    return os.path.realpath(url)


def enclosing(*paths: str) -> set[Hashable]:
    """The identities of the paths and of the folders above them."""
    places = set[str]()  # The parts of an input share their folders, so each is looked up once.
    for url in (open_folder(path).url for path in paths):
        steps = (url if "://" in url else os.path.realpath(url)).split("/")
        places.update("/".join(steps[:count]) for count in range(2, len(steps) + 1))
    return set(map(identity, places))


def remove_partial_files(folder: Folder) -> None:
    """Remove what killed writes left. Only for the folder's sole writer."""
    for name in folder.names():
        if re.search(r"\.[0-9a-f]{32}\.partial$", name):
            folder.remove(name)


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

    def is_link(self, path: str) -> bool:
        return os.path.islink(self.locate(path))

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
        unfinished = f"{self.locate(path)}.{uuid.uuid4().hex}.partial"
        try:
            with open(unfinished, "wb") as file:
                file.writelines(blocks)
            os.replace(unfinished, self.locate(path))
        except BaseException:
            with suppress(OSError):
                os.remove(unfinished)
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
        def names(fs: Any, place: str) -> list[str]:
            listed = {name.rstrip("/") for name in fs.ls(place, detail=False)} - {place}
            return sorted(name.rpartition("/")[2] for name in listed)

        with suppress(*ABSENT):
            return self.request(path, names)
        return []

    def sizes(self) -> dict[str, int]:
        def sizes(fs: Any, place: str) -> dict[str, int]:
            inside = f"{place.rstrip('/')}/"
            return {
                name.removeprefix(inside): int(details["size"])
                for name, details in remote.find(fs, place).items()
                if name.startswith(inside)
            }

        return self.request("", sizes)

    def is_link(self, path: str) -> bool:
        return self.request(path, remote.is_link)

    def read(self, path: str) -> bytes | None:
        with suppress(*ABSENT):
            return self.request(path, lambda fs, place: bytes(fs.cat_file(place)))
        return None

    def open(self, path: str, start: int, stop: int) -> Any:
        return _RemoteFile(self, path, start, stop)

    def write(self, path: str, blocks: Iterable[Bytes]) -> None:
        """Blocks in a list can be sent again after a fault. Others are gone once they are sent."""
        if self.url.startswith(remote.WEB):
            raise OSError(errno.EROFS, "a web address can only be read")
        if isinstance(blocks, list):
            retried(lambda: self._upload(path, blocks))
        else:
            self._upload(path, blocks)

    def _upload(self, path: str, blocks: Iterable[Bytes]) -> None:
        with as_os_errors():
            fs, place = self._connect(path)
            remote.make_parent(fs, place)
            file = fs.open(place, "wb", block_size=2 * _REQUEST_BYTES)
        try:
            for block in blocks:  # Faults of the blocks' producer are not the storage's.
                with as_os_errors():
                    # In slices, as the file copies what it is given before it uploads any.
                    for start in range(0, len(block), _REQUEST_BYTES):
                        file.write(memoryview(block)[start : start + _REQUEST_BYTES])
            with as_os_errors():
                file.close()
        except BaseException:
            with suppress(Exception):
                file.discard()
            with suppress(AttributeError):
                file.closed = True  # Or collecting the file would upload the fragment.
            raise

    def copy(self, source: str, target: str) -> None:
        def copy(fs: Any, place: str) -> None:
            remote.make_parent(fs, f"{place}/{target}")
            fs.cp_file(f"{place}/{source}", f"{place}/{target}")

        self.request("", copy)

    def remove(self, path: str) -> None:
        # File by file, as fsspec's own `rm` takes brackets and stars in a path for a pattern.
        def remove(fs: Any, place: str) -> None:
            found = remote.find(fs, place, withdirs=not fs.async_impl)

            def remove_file(name: str) -> None:
                with suppress(*ABSENT):
                    fs.rm_file(name)

            folders = [name for name in found if found[name].get("type") == "directory"]
            self.each(remove_file, [name for name in found if name not in folders])
            for name in sorted(folders, reverse=True):
                with suppress(OSError):
                    fs.rmdir(name)

        with suppress(*ABSENT):
            self.request(path, remove)

    def remove_if_empty(self, path: str) -> None:
        # Object storage has no empty folders, and there this would remove an empty bucket.
        with suppress(OSError):
            self.request(path, lambda fs, place: fs.async_impl or fs.rmdir(place))

    def each(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Map over the items, with several requests in flight if one client can carry them."""
        if len(items) < 2 or not self.request("", lambda fs, place: fs.async_impl):
            return [function(item) for item in items]
        with ThreadPoolExecutor(_CONCURRENT_REQUESTS) as pool:
            return list(pool.map(function, items))

    def request(self, path: str, ask: Callable[[Any, str], R]) -> R:
        """Call `ask` with the file system and the place of `path`, again if the storage falters."""
        with as_os_errors():
            return retried(lambda: ask(*self._connect(path)))

    def _connect(self, path: str) -> tuple[Any, str]:
        # By the folder's URL, so that a message names what the user wrote.
        fs, place = remote.connect(self.url)
        return fs, f"{place.rstrip('/')}/{path}".rstrip("/") or "/"


class _RemoteFile(io.BufferedIOBase):
    """A range of an object, fetched in requests of bounded size."""

    def __init__(self, folder: RemoteFolder, path: str, start: int, stop: int) -> None:
        self._folder, self._path, self._next, self._stop = folder, path, start, stop
        self._fetched = io.BytesIO()

    def readinto(self, buffer: Any) -> int:
        count = self._fetched.readinto(buffer)
        if count or self._next >= self._stop:
            return count
        # The last byte may lie beyond the end, as a check for growth, and is not asked for alone.
        is_last = self._stop - self._next <= _REQUEST_BYTES + 1
        stop = self._stop if is_last else self._next + _REQUEST_BYTES
        data = self._folder.request(self._path, partial(remote.read_range, self._next, stop))
        self._next = stop if len(data) == stop - self._next else self._stop
        self._fetched = io.BytesIO(data)
        return self._fetched.readinto(buffer)


Folder: TypeAlias = LocalFolder | RemoteFolder
