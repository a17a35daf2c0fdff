"""fsspec's SFTP file system, with what a store needs of it: whole writes, copies, reconnection."""

import errno
import re
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import fsspec
import paramiko
from fsspec.implementations.sftp import SFTPFileSystem
from fsspec.spec import AbstractBufferedFile

from eigencut.store.remote.known_hosts import KnownHost

# A name of its own puts the class into chained URLs, and leaves sftp:// alone for other libraries.
PROTOCOL = "eigencut-sftp"
_HOST = re.compile(r"[\w-]+://[^/]*")


class Sftp(SFTPFileSystem):
    """fsspec keeps one for each thread, since threads cannot share a connection."""

    def __init__(self, host: str, host_key_policy: Any = None, **options: Any) -> None:
        # fsspec's setting. Whatever is not plainly lenient counts as `reject`.
        self._is_strict = host_key_policy not in (None, "auto_add", "warning")
        super().__init__(host, **options)

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        """fsspec would end the path at a question mark, which is part of a glob here."""
        return path[found.end() :] if (found := _HOST.match(path)) else path

    @staticmethod
    def _get_kwargs_from_urls(url: str) -> dict[str, Any]:
        found = _HOST.match(url)
        return SFTPFileSystem._get_kwargs_from_urls(found[0]) if found else {}

    def _connect(self) -> None:
        known = KnownHost(self.host, int(self.ssh_kwargs.get("port", 22)), self._is_strict)
        self.client = paramiko.SSHClient()
        self.client.set_missing_host_key_policy(known)
        try:
            self.client.connect(self.host, transport_factory=known.transport, **self.ssh_kwargs)
            self.ftp = self.client.open_sftp()
            self.ftp.get_channel().settimeout(self.ssh_kwargs.get("channel_timeout"))
        except BaseException as error:
            self.client.close()
            if isinstance(error, paramiko.AuthenticationException):
                raise PermissionError(errno.EACCES, "the server refused the login") from error
            raise

    def _is_connected(self) -> bool:
        channel = self.ftp.get_channel()
        return not (channel.closed or channel.eof_received) and channel.get_transport().is_active()

    @contextmanager
    def request(self, may_reconnect: bool = True) -> Iterator[None]:
        """paramiko reports a lost connection as any of several errors, some without a message."""
        if may_reconnect and not self._is_connected():
            self.client.close()
            self._connect()
        try:
            yield
        except (OSError, EOFError, paramiko.SSHException, paramiko.SFTPError) as error:
            if self._is_connected() and not isinstance(error, TimeoutError | EOFError):
                raise
            self.client.close()
            raise ConnectionError(errno.ECONNRESET, "the connection was lost") from error

    def info(self, path: str, **options: Any) -> dict[str, Any]:
        with self.request():
            return dict(super().info(path))

    def exists(self, path: str, **options: Any) -> bool:
        """fsspec would also answer no when the connection is lost."""
        with suppress(FileNotFoundError):
            return bool(self.info(path))
        return False

    def islink(self, path: str) -> bool:
        with self.request():
            return stat.S_ISLNK(self.ftp.lstat(path).st_mode or 0)

    def ls(self, path: str, detail: bool = False, **options: Any) -> list[Any]:
        found = [self.info(path)]
        if found[0]["type"] == "directory":
            folder = self._strip_protocol(path)
            with self.request():
                found = [self._decode_stat(each, folder) for each in self.ftp.listdir_attr(folder)]
        return found if detail else sorted(each["name"] for each in found)

    def walk(self, path: str, *arguments: Any, **options: Any) -> Any:
        """fsspec passes over a folder that it fails to list, which would lose part of a graph."""
        return super().walk(path, *arguments, **{**options, "on_error": _raise_unless_absent})

    def makedirs(self, path: str, exist_ok: bool = True, mode: int = 0o777) -> None:
        """Others may be making the same folders."""
        if self.exists(path):
            return
        self.makedirs(path.rpartition("/")[0] or "/")
        try:
            with self.request():
                self.ftp.mkdir(path, mode)
        except OSError:
            if not self.isdir(path):
                raise

    def cat_file(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        with self.request(), self.ftp.open(path, "rb") as file:
            start, size = start or 0, file.stat().st_size
            length = (size if end is None else min(end, size)) - start
            # Unlike `read`, this does not wait for each 32 KiB before it asks for the next.
            return b"".join(file.readv([(start, length)])) if length > 0 else b""

    def cp_file(self, source: str, target: str) -> None:
        """SFTP cannot copy on the server."""
        with self.open(source, "rb") as reader, self.open(target, "wb") as writer:
            shutil.copyfileobj(reader, writer)

    def rm_file(self, path: str) -> None:
        with self.request():
            self.ftp.remove(path)

    def _open(self, path: str, mode: str = "rb", block_size: int | None = None, **_: Any) -> Any:
        return _File(self, path, mode, block_size or "default")


class _File(AbstractBufferedFile):
    """Written under another name and then renamed, so that no reader sees a part of it."""

    def __exit__(self, kind: Any, *_: Any) -> None:
        if kind and self.writable():
            self.discard()
        self.close()

    def _fetch_range(self, start: int, end: int) -> bytes:
        return bytes(self.fs.cat_file(self.path, start, end))

    def _initiate_upload(self) -> None:
        self._partial = f"{self.path}.{uuid.uuid4().hex}.partial"
        with self.fs.request():
            self._file = self.fs.ftp.open(self._partial, "wb")

    def _upload_chunk(self, final: bool = False) -> bool:
        with self.fs.request(may_reconnect=False):
            # paramiko reads the server's answers, such as a full disk, only on a write that waits.
            data = self.buffer.getvalue()
            for part, is_pipelined in (data[:-1], True), (data[-1:], False):
                self._file.set_pipelined(is_pipelined)
                self._file.write(part)
            if final:
                self._file.close()
                self.fs.ftp.posix_rename(self._partial, self.path)
        return True

    def discard(self) -> None:
        self.closed = True
        with suppress(Exception):  # It may never have been opened.
            self._file.close()
            self.fs.rm_file(self._partial)


def _raise_unless_absent(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error


fsspec.register_implementation(PROTOCOL, Sftp)
