"""fsspec's SFTP file system, with what a store needs of it: whole writes, copies, reconnection."""

import errno
import re
import shutil
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec
import paramiko
from fsspec.implementations.sftp import SFTPFileSystem
from fsspec.spec import AbstractBufferedFile

# A name of its own puts the class into chained URLs, and leaves sftp:// alone for other libraries.
PROTOCOL = "eigencut-sftp"
_HOST = re.compile(r"[\w-]+://[^/]*")

_OWN = "~/.ssh/known_hosts"
_SYSTEM = "/etc/ssh/ssh_known_hosts"
# Lines that could not be added to the file. They hold for as long as this process lives.
_unsaved: list[str] = []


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


class KnownHost(paramiko.MissingHostKeyPolicy):
    """Checks a server's key against OpenSSH's known_hosts files, before any login is sent.

    paramiko's own reader knows neither patterns nor markers. So the client is given no keys, and
    asks this policy about every server.
    """

    def __init__(self, host: str, port: int, is_strict: bool) -> None:
        self._name = (host if port == 22 else f"[{host}]:{port}").lower()
        self._is_strict = is_strict
        entries = list(_entries(self._name))
        # paramiko cannot verify certificates, so a host that has only an authority is unknown.
        self._keys = {key for marker, key in entries if not marker}
        self._revoked = {key for marker, key in entries if marker == "@revoked"}

    def transport(self, *arguments: Any, **options: Any) -> paramiko.Transport:
        """A server has a key of each type, so ask first for the types that are known."""
        transport = paramiko.Transport(*arguments, **options)
        known, offer = {kind for kind, _ in self._keys}, transport.get_security_options()
        offer.key_types = sorted(
            offer.key_types, key=lambda kind: re.sub("^rsa-.*", "ssh-rsa", kind) not in known
        )
        return transport

    def missing_host_key(self, client: Any, hostname: str, key: paramiko.PKey) -> None:
        shown = key.get_name(), key.get_base64()
        about = f"the key of {self._name} ({key.fingerprint})"
        if shown in self._revoked:
            raise paramiko.SSHException(f"{about} is revoked in known_hosts")
        if shown in self._keys:
            return
        if self._keys:
            raise paramiko.SSHException(
                f"{about} does not match the one in known_hosts. If the server has a new key, "
                f"forget the old one with: ssh-keygen -R '{self._name}'"
            )
        if self._is_strict:
            raise paramiko.SSHException(f"{about} is not in {_OWN}. Add it by connecting with ssh")
        outcome = _remember(" ".join([self._name, *shown]))
        # Not a stage's warning: any thread or worker may be the first to connect.
        print(f"Warning: {about} was unknown, and is trusted {outcome}", file=sys.stderr)


def _entries(name: str) -> Iterator[tuple[str, tuple[str, str]]]:
    """The marker, and the type and text of the key, of each line that applies to a host."""
    lines = list(_unsaved)
    for path in _OWN, _SYSTEM:
        with suppress(FileNotFoundError, NotADirectoryError):
            lines += Path(path).expanduser().read_text(errors="replace").splitlines()
    for fields in map(str.split, lines):
        marker = fields.pop(0) if fields and fields[0].startswith("@") else ""
        if len(fields) >= 3 and not fields[0].startswith("#") and _applies(fields[0], name):
            yield marker, (fields[1], fields[2])


def _applies(patterns: str, name: str) -> bool:
    if patterns.startswith("|1|"):
        with suppress(ValueError, AssertionError):  # A damaged salt
            return bool(paramiko.HostKeys.hash_host(name, patterns) == patterns)
    # Not fnmatch, as the brackets around a host with a port stand for themselves.
    expressions = re.escape(patterns.lower()).replace(r"\*", ".*").replace(r"\?", ".").split(",")
    fitting = [each for each in expressions if re.fullmatch(each.removeprefix("!"), name)]
    return bool(fitting) and not any(each.startswith("!") for each in fitting)


def _remember(line: str) -> str:
    path = Path(_OWN).expanduser()
    try:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with path.open("a") as file:
            file.write("\n" * (path.read_bytes()[-1:] not in b"\n") + f"{line}\n")
    except OSError as error:
        _unsaved.append(line)
        return f"for this run. Later runs cannot check it until {_OWN} has it: {error.strerror}."
    return f"from now on. It has been added to {_OWN}."
