"""Listing and reading remote input files, through lost connections and servers in trouble."""

import errno
import glob
import io
import re
from contextlib import suppress
from typing import Any, NamedTuple

from eigencut.store.remote import WEB, connect, http_status, links_of, retried

_REQUEST_BYTES = 2**22
_STAMP_KEYS = (
    "ETag", "etag", "generation",
    "Last-Modified", "LastModified", "mtime", "last_modified", "created",
)  # fmt: skip


class Version(NamedTuple):
    """What tells one content of a file from the next, as far as its server says."""

    size: int
    stamp: str


class FileChangedError(Exception):
    """A read cannot go on where it broke off, since the file is another."""


def version_of(url: str) -> Version:
    return _version(retried(lambda: _info(url)))


def list_files(url: str) -> dict[str, tuple[str, Version]]:
    """The URL and version of each file that a URL names, by its path below the folder or glob."""
    return retried(lambda: _list("::".join(links_of(url))))


def _version(info: dict[str, Any]) -> Version:
    stamp = next((str(info[key]) for key in _STAMP_KEYS if info.get(key)), "")
    return Version(info.get("size") or 0, stamp)


def _info(url: str) -> dict[str, Any]:
    filesystem, path = connect(url)
    try:
        return dict(filesystem.info(path))
    except FileNotFoundError as error:
        # fsspec says "not found" of whatever went wrong with a web server.
        cause = error.__cause__
        if url.startswith(WEB) and cause and http_status(cause) not in (404, 410):
            raise cause from cause.__cause__
        raise


def _list(url: str) -> dict[str, tuple[str, Version]]:
    filesystem, path = connect(url)
    is_glob = glob.has_magic(path) and not url.startswith(WEB)
    # Not `isfile`, which answers no when the server fails. One who may list a folder need not
    # be allowed to ask for an object of its name.
    with suppress(*(() if url.startswith(WEB) else (FileNotFoundError, PermissionError))):
        if (info := _info(url))["type"] == "file":
            return {"": (url, _version(info))}
    root = re.split(r"[^/]*[*?\[]", path)[0] if is_glob else path
    listed = (filesystem.glob if is_glob else filesystem.find)(path, detail=True)
    # Keep the host, the login and any archive, which a file system leaves out of its names.
    link, *chain = links_of(url)
    prefix = link[: link.rfind(path.lstrip("/"))]
    found = {}
    for name, info in listed.items():
        if not filesystem.async_impl:  # Their listings describe links, and spell times otherwise.
            info = filesystem.info(name)
        if info["type"] == "file":
            whole = "::".join([prefix + name.lstrip("/"), *chain])
            found[name[len(root) :].lstrip("/")] = whole, _version(info)
    return found


def open_stream(url: str, version: Version) -> io.RawIOBase:
    return _Download(url) if url.startswith(WEB) else _Object(url, version)


class _Resuming(io.RawIOBase):
    """A remote file that is opened again after a transient fault, and goes on where it was."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._file: Any = None
        self._position = 0

    def _open(self) -> None:
        """Set `_file` to a stream that stands at `_position`."""
        raise NotImplementedError

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = retried(lambda: self._read(len(buffer)))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def close(self) -> None:
        self._drop()
        super().close()

    def _read(self, count: int) -> bytes:
        try:
            if self._file is None:
                self._open()
            return bytes(self._file.read(count))
        except Exception:
            self._drop()
            raise

    def _drop(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with suppress(Exception):  # Its connection may be gone.
                file.close()


class _Object(_Resuming):
    """A file in storage that serves any range of it."""

    def __init__(self, url: str, version: Version) -> None:
        super().__init__(url)
        self._version = version
        self._was_open = False

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._version.size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "cannot seek before the start of the file")
        if self._file is not None:
            self._file.seek(position)
        self._position = position
        return position

    def _open(self) -> None:
        if self._was_open and _version(_info(self._url)) != self._version:
            raise FileChangedError
        # Kept, since the file system of an archive closes its files when it is collected.
        self._filesystem, path = connect(self._url)
        self._file = self._filesystem.open(path, "rb", block_size=_REQUEST_BYTES)
        self._was_open = True
        self._file.seek(self._position)


class _Download(_Resuming):
    """A web server's file. The server need not serve byte ranges."""

    _first: Any = None  # the headers that came with the first byte

    def _open(self) -> None:
        filesystem, url = connect(self._url)
        headers, start = dict(filesystem.kwargs.get("headers", {})), self._position
        if start and not any(_validators(self._first)):
            # It may be made anew for each request, and then two parts would not fit.
            raise OSError("the download broke off, and the server gives no means to resume it")
        # The ranges of a response that is compressed in transit count other bytes.
        if start and "Content-Encoding" not in self._first:
            headers |= {"Range": f"bytes={start}-", "Accept-Encoding": "identity"}
        # Given any size, fsspec does not ask the server for it once more.
        self._file = filesystem.open(url, "rb", block_size=0, size=1, headers=headers)
        response = self._file.r
        if not start:
            self._first = response.headers
        elif _validators(response.headers) != _validators(self._first):
            raise FileChangedError
        behind = 0 if response.status == 206 else start
        while behind:
            if not (passed := len(self._file.read(min(behind, _REQUEST_BYTES)))):
                raise FileChangedError
            behind -= passed


def _validators(headers: Any) -> list[str | None]:
    return [headers.get(name) for name in ("ETag", "Last-Modified")]
