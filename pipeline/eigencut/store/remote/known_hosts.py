"""Checking a server's key against OpenSSH's known_hosts files.

paramiko's own reader knows neither patterns nor markers.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import paramiko

_OWN = "~/.ssh/known_hosts"
_SYSTEM = "/etc/ssh/ssh_known_hosts"
# Lines that could not be added to the file. They hold for as long as this process lives.
_unsaved: list[str] = []


class KnownHost(paramiko.MissingHostKeyPolicy):
    """A client that holds no keys asks this policy about every server, before it logs in."""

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
        # Not a remark of a stage: any thread or worker may be the first to connect.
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
