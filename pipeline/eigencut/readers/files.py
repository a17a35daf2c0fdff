"""Which files a path stands for, and whether their content is what it was."""

from __future__ import annotations

import glob
import io
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any, NamedTuple

import xxhash

from eigencut.errors import InputError, ResourceError

_COMPRESSED = re.compile(r"(\.(gz|bz2|xz|zst|zstd|zip))+$")
_WEB = ("http://", "https://")
_STAMP_KEYS = ("ETag", "etag", "generation", "LastModified", "mtime", "last_modified", "created")


class InputFile(NamedTuple):
    url: str  # an absolute local path, or an fsspec URL
    size: int
    stamp: str  # changes when the file is rewritten

    @property
    def name(self) -> str:
        return os.path.basename(self.url.partition("?")[0] if "://" in self.url else self.url)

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
        return self.url.startswith(_WEB)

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
            yield stream

    def _stream(self) -> IO[bytes]:
        if "://" not in self.url:
            return open(self.url, "rb")
        filesystem, path = _remote(self.url)
        if self.is_web:
            return io.BufferedReader(_Download(filesystem.open(path, "rb", block_size=0)))
        return filesystem.open(path, "rb", block_size=2**22)


class _Download(io.RawIOBase):
    """fsspec's HTTP stream returns what has arrived. Behind a buffer, reads come in full."""

    def __init__(self, response: IO[bytes]) -> None:
        self.response = response

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.response.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self.response.close()
        super().close()


def find_files(path: str | list[str]) -> list[InputFile]:
    """The files of a name, list, glob, folder of parts or URL, in a stable order."""
    files: dict[str, InputFile] = {}
    for pattern in [path] if isinstance(path, str) else path:
        pattern = pattern.removeprefix("file://")
        with _access(pattern):
            found = _find_remote(pattern) if "://" in pattern else _find_local(pattern)
        if not found:
            raise InputError(f"{_public(pattern)}: no files there. Check the path")
        for file in found:
            identity = file.url if "://" in file.url else os.path.realpath(file.url)
            if identity in files:
                raise InputError(
                    f"{file.place} is named twice, which would double its edges. Name it once"
                )
            files[identity] = file
    if not files:
        raise InputError("input.path is an empty list. Name at least one file")
    return list(files.values())


def without_empty_parts(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """Jobs that write parts leave empty ones behind. If all are, one stays to be reported."""
    return [file for file in files if file.size or file.is_web] or files[:1]


def fingerprint(files: Sequence[InputFile]) -> str:
    """A hash of everything that decides the graph: content, order and extensions."""
    whole = xxhash.xxh3_128()
    for file in files:
        content = xxhash.xxh3_128()
        with file.open() as stream, _access(file.url):
            while block := stream.read(2**20):
                content.update(block)
        whole.update(content.digest() + os.fsencode(file.suffix) + b"\0")
    return whole.hexdigest()


def check_unchanged(files: Sequence[InputFile]) -> None:
    """Refuse to go on if a file was rewritten since `find_files` saw it."""
    for file in files:
        with _access(file.url):
            if "://" in file.url:
                filesystem, path = _remote(file.url)
                filesystem.invalidate_cache()
                now = _remote_file(file.url, filesystem.info(path))
            else:
                now = _local_file(file.url)
        if now != file:
            raise InputError(
                f"{file.place} changed while it was being read. Run again once it is complete"
            )


def _public(url: str) -> str:
    return re.sub(r"(?<=://)[^/@]*@|(?<=\w)\?\w+=.*", "", url) if "://" in url else url


@contextmanager
def _access(url: str) -> Iterator[None]:
    place = _public(url)
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{place}: no such file or folder. Check the path") from None
    except PermissionError:
        raise InputError(f"{place}: permission denied. Check who may read it") from None
    except InputError:
        raise
    except (ImportError, ValueError) as error:
        raise InputError(f"{place}: cannot open this address: {error}") from None
    except Exception as error:  # every remote filesystem has faults of its own
        fault = ResourceError if "://" in url else InputError
        raise fault(f"{place}: cannot be read: {error}. Check that it is reachable") from error


def _is_part(relative: str) -> bool:
    """False for the markers, checksums and scratch folders that Spark and others leave."""
    hidden = any(name.startswith((".", "_")) for name in relative.split("/"))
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
    paths = set()
    for match in matches:
        if os.path.isdir(match):
            names = [n for n in glob.glob("**", root_dir=match, recursive=True) if _is_part(n)]
            inside = (os.path.join(match, name) for name in names)
            paths |= {path for path in inside if not os.path.isdir(path)}
        else:
            paths.add(match)
    return [_local_file(path) for path in sorted(paths, key=_natural_order)]


def _remote(url: str) -> tuple[Any, str]:
    from fsspec.core import url_to_fs

    return url_to_fs(url)


def _remote_file(url: str, info: dict[str, Any]) -> InputFile:
    stamp = next((str(info[key]) for key in _STAMP_KEYS if info.get(key)), "")
    return InputFile(url, info.get("size") or 0, stamp)


def _find_remote(url: str) -> list[InputFile]:
    filesystem, path = _remote(url)
    filesystem.invalidate_cache()
    if url.startswith(_WEB) or filesystem.isfile(path):
        return [_remote_file(url, filesystem.info(path))]
    if glob.has_magic(path):
        root, names = re.split(r"[^/]*[*?\[]", path)[0], filesystem.glob(path)
    else:
        root, names = path, filesystem.find(path)
    # Keep the host and login, which a filesystem leaves out of the names that it lists.
    start = url.rfind(path.lstrip("/"))
    infos = {n: filesystem.info(n) for n in names if _is_part(n[len(root) :].lstrip("/"))}
    return [
        _remote_file(url[:start] + name.lstrip("/"), infos[name])
        for name in sorted(infos, key=_natural_order)
        if infos[name]["type"] == "file"
    ]
