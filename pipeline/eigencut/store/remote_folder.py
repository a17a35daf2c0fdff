"""The store's file operations on an fsspec URL."""

from __future__ import annotations

import errno
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeAlias, TypeVar

from eigencut.errors import EigencutError
from eigencut.store.remote.faults import is_transient, reason, retried
from eigencut.store.remote.filesystems import WEB, connect

T = TypeVar("T")
R = TypeVar("R")
Bytes: TypeAlias = bytes | bytearray | memoryview

ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_CONCURRENT_REQUESTS = 8
_REQUEST_BYTES = 2**23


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
                for name, details in _find(fs, place).items()
                if name.startswith(inside)
            }

        return self.request("", sizes)

    def is_link(self, path: str) -> bool:
        return self.request(path, _is_link)

    def read(self, path: str) -> bytes | None:
        with suppress(*ABSENT):
            return self.request(path, lambda fs, place: bytes(fs.cat_file(place)))
        return None

    def open(self, path: str, start: int, stop: int) -> Any:
        return _RemoteFile(self, path, start, stop)

    def write(self, path: str, blocks: Iterable[Bytes]) -> None:
        """Blocks in a list can be sent again after a fault. Others are gone once they are sent."""
        if self.url.startswith(WEB):
            raise OSError(errno.EROFS, "a web address can only be read")
        if isinstance(blocks, list):
            retried(lambda: self._upload(path, blocks))
        else:
            self._upload(path, blocks)

    def _upload(self, path: str, blocks: Iterable[Bytes]) -> None:
        with _library_errors():
            fs, place = self._connect(path)
            _make_parent(fs, place)
            file = fs.open(place, "wb", block_size=2 * _REQUEST_BYTES)
        try:
            for block in blocks:  # Faults of the blocks' producer are not the storage's.
                with _library_errors():
                    # In slices, as the file copies what it is given before it uploads any.
                    for start in range(0, len(block), _REQUEST_BYTES):
                        file.write(memoryview(block)[start : start + _REQUEST_BYTES])
            with _library_errors():
                file.close()
        except BaseException:
            with suppress(Exception):
                file.discard()
            with suppress(AttributeError):
                file.closed = True  # Or collecting the file would upload the fragment.
            raise

    def copy(self, source: str, target: str) -> None:
        def copy(fs: Any, place: str) -> None:
            _make_parent(fs, f"{place}/{target}")
            fs.cp_file(f"{place}/{source}", f"{place}/{target}")

        self.request("", copy)

    def remove(self, path: str) -> None:
        # File by file, as fsspec's own `rm` takes brackets and stars in a path for a pattern.
        def remove(fs: Any, place: str) -> None:
            found = _find(fs, place, withdirs=not fs.async_impl)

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
        with _library_errors():
            return retried(lambda: ask(*self._connect(path)))

    def _connect(self, path: str) -> tuple[Any, str]:
        # By the folder's URL, so that a message names what the user wrote.
        fs, place = connect(self.url)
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
        data = self._folder.request(self._path, partial(_read_range, self._next, stop))
        self._next = stop if len(data) == stop - self._next else self._stop
        self._fetched = io.BytesIO(data)
        return self._fetched.readinto(buffer)


def _is_link(fs: Any, place: str) -> bool:
    with suppress(*ABSENT):
        return hasattr(fs, "islink") and fs.islink(place)
    return False


def _find(fs: Any, place: str, withdirs: bool = False) -> dict[str, dict[str, Any]]:
    """The details of all that is at or below a place, and of nothing behind a symbolic link."""
    found = [place] if _is_link(fs, place) else fs.find(place, withdirs=withdirs, detail=True)
    # For a file, adlfs gives a list of its name.
    return found if isinstance(found, dict) else {name: {} for name in found}


def _read_range(start: int, stop: int, fs: Any, place: str) -> bytes:
    try:
        return bytes(fs.cat_file(place, start=start, end=stop))
    except Exception as error:
        # Servers refuse a range that starts at the end, and each client has its own error for it.
        if isinstance(error, ABSENT) or is_transient(error) or fs.size(place) > start:
            raise
        return b""


def _make_parent(fs: Any, place: str) -> None:
    # The asynchronous file systems are object stores, where this would create a bucket.
    if not fs.async_impl:
        fs.makedirs(place.rpartition("/")[0] or "/", exist_ok=True)


@contextmanager
def _library_errors() -> Iterator[None]:
    """Storage clients raise their own types for lost connections and missing credentials."""
    try:
        yield
    except (OSError, MemoryError, EigencutError):
        raise
    except Exception as error:
        raise OSError(reason(error)) from error
