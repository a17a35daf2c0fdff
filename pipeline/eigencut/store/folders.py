"""The few file operations that the store needs, on a local folder or an fsspec URL."""

from __future__ import annotations

import errno
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias, TypeVar

from eigencut.errors import ResourceError
from eigencut.store.remote.faults import raise_in_place_of, reason
from eigencut.store.remote_folder import ABSENT, Bytes, RemoteFolder

T = TypeVar("T")
R = TypeVar("R")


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


Folder: TypeAlias = LocalFolder | RemoteFolder
