"""Reaching files by URL, for inputs and stores alike.

File systems are set up for long jobs. Faults that pass by themselves are waited out, and the others
are reported without secrets.
"""

import errno
import re
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn, TypeVar
from urllib.parse import unquote, urlsplit

from eigencut.errors import EigencutError, InputError
from eigencut.redaction import Url, remember_secrets, without_secrets

T = TypeVar("T")

# Seconds before each further try of a request.
PAUSES: tuple[float, ...] = (0.25, 0.5, 1, 2, 4)

ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_TRANSIENT_TYPES = (ConnectionError, TimeoutError, socket.gaierror)
# s3fs reports a request to slow down as EBUSY, and an internal error as EREMOTEIO.
_TRANSIENT_CODES = {"EBUSY", "EREMOTEIO", "EHOSTUNREACH", "ENETDOWN", "ENETUNREACH", "ESTALE"}
_TRANSIENT_STATUSES = {408, 429, 500, 502, 503, 504}
# By name, since aiohttp, botocore and paramiko are slow to import or may be absent.
_TRANSIENT_NAMES = {
    "ClientConnectionError",
    "ClientPayloadError",
    "ConnectionError",
    "HTTPClientError",
    "IncompleteReadError",
    "NoValidConnectionsError",
}
# These count as connection errors in their libraries, but last until a setting changes.
_LASTING_NAMES = {"ClientSSLError", "SSLCertVerificationError", "SSLError"}
# botocore has repeated a request before it raises one of these.
_REPEATED_NAMES = {
    "ClientError",
    "ConnectTimeoutError",
    "ConnectionClosedError",
    "EndpointConnectionError",
    "ReadTimeoutError",
}

WEB = ("http://", "https://")
CONNECT_SECONDS = 30
# How long a server may send nothing. A transfer as a whole may take any time.
SILENCE_SECONDS = 120
# s3fs repeats a request that botocore has repeated, so that its own count multiplies the wait.
_S3FS_TRIES = 2
_EXTRAS = {"s3": "s3", "s3a": "s3", "sftp": "sftp", "ssh": "sftp"}
_SFTP = ("sftp://", "ssh://")
_CACHES = ("simplecache", "filecache", "blockcache", "cached")


def causes(fault: BaseException | None) -> Iterator[BaseException]:
    """A fault, and then each that was given as the cause of the one before."""
    while fault is not None:
        yield fault
        fault = fault.__cause__


def is_named(fault: BaseException, names: set[str], package: str = "") -> bool:
    kinds = type(fault).__mro__
    return any(kind.__name__ in names and kind.__module__.startswith(package) for kind in kinds)


def http_status(fault: BaseException) -> int | None:
    """The server's answer, if aiohttp, gcsfs or botocore raised the fault for one."""
    response = getattr(fault, "response", None)
    if isinstance(response, dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    status = getattr(fault, "status", None) or getattr(fault, "code", None)
    return status if isinstance(status, int) else None


def is_transient(fault: BaseException) -> bool:
    """Whether a fault, or what caused it, is a lost connection or a server in trouble."""
    chain = list(causes(fault))
    return not any(is_named(cause, _LASTING_NAMES) for cause in chain) and any(
        isinstance(cause, _TRANSIENT_TYPES)
        or (
            isinstance(cause, OSError) and errno.errorcode.get(cause.errno or 0) in _TRANSIENT_CODES
        )
        or is_named(cause, _TRANSIENT_NAMES)
        or http_status(cause) in _TRANSIENT_STATUSES
        for cause in chain
    )


def retried(request: Callable[[], T]) -> T:
    """Make a request that is safe to repeat, and again after each transient fault."""
    for pause in PAUSES:
        try:
            return request()
        except Exception as fault:
            # Retries in layers multiply, and a dead server would take an hour to report.
            is_spent = any(is_named(cause, _REPEATED_NAMES, "botocore") for cause in causes(fault))
            if is_spent or not is_transient(fault):
                raise
        time.sleep(pause)
    return request()


@contextmanager
def as_os_errors() -> Iterator[None]:
    """Storage clients raise their own types for lost connections and missing credentials."""
    try:
        yield
    except (OSError, MemoryError, EigencutError):
        raise
    except Exception as error:
        raise OSError(reason(error)) from error


def raise_in_place_of(fault: BaseException, error: Exception) -> NoReturn:
    """Raise `error`, with a plain cause that says only whether the fault may pass.

    A client's own exception holds connections that cannot be pickled, and a Dask worker could not
    send back an error that is chained to one.
    """
    try:
        raise error from (ConnectionError if is_transient(fault) else OSError)(reason(fault))
    finally:
        error.__context__ = None


def reason(fault: BaseException) -> str:
    """What went wrong, in words that can be shown."""
    status = http_status(fault)
    if status and (message := getattr(fault, "message", None)):
        return without_secrets(f"the server answered {status} {message}")
    words = getattr(fault, "strerror", None) or str(fault) or type(fault).__name__
    return without_secrets(words).rstrip(".")


def connect(url: str) -> tuple[Any, str]:
    """The file system of a URL, with no listing remembered, and the path within it."""
    import fsspec

    remember_secrets(url)  # A worker has not seen the config.
    try:
        links = [_link(link, url) for link in links_of(url)]
        if len(links) == 1 and url.startswith(_SFTP):  # fsspec would split it at any "::".
            protocol, text, options = links[0]
            kind = fsspec.get_filesystem_class(protocol)
            return kind(**kind._get_kwargs_from_urls(text), **options), kind._strip_protocol(text)
        options = {protocol: given for protocol, _, given in links if given}
        filesystem, path = fsspec.url_to_fs("::".join(text for _, text, _ in links), **options)
    except ValueError as error:
        raise _cannot_open(url, f"{reason(error)}. Check the URL") from error
    if links[0][0] in ("s3", "s3a"):
        filesystem.retries = _S3FS_TRIES
    if not filesystem.async_impl:
        filesystem.invalidate_cache()
    return filesystem, path


def links_of(url: str) -> list[str]:
    """The links of a chained URL, such as zip://a.csv::s3://bucket/a.zip.

    A cache in front is left out: to a worker that lives long, it would show what a file once held.
    """
    url = re.sub(rf"^(?:(?:{'|'.join(_CACHES)})(?:://)?::)+", "", url)
    return [url] if url.startswith(_SFTP) else url.split("::")


def _link(link: str, url: str) -> tuple[str, str, dict[str, Any]]:
    """The protocol, the text and the options to give fsspec for one link of a URL."""
    protocol, is_url, rest = link.partition("://")
    if protocol in _CACHES:  # Below an archive, a fresh copy serves the seeks.
        return protocol, link, {"skip_instance_cache": True}
    if not is_url:
        return "file", link, {}
    kind = _filesystem_class(protocol, url)
    login = _login(link, kind)
    if login:
        rest = re.sub("^[^/]*@", "", rest)
    if link.startswith(_SFTP):
        from eigencut.store.sftp import PROTOCOL

        waits = {"timeout": CONNECT_SECONDS, "channel_timeout": SILENCE_SECONDS}
        return PROTOCOL, f"{PROTOCOL}://{rest}", login | waits
    return protocol, f"{protocol}://{rest}", login | _options(protocol, kind)


def _login(link: str, kind: Any) -> dict[str, str]:
    """The user and password, if the file system takes them as options. fsspec does not decode."""
    if not (login := Url.parse(link).login):
        return {}
    # Libraries would quote a piece of a login that they misread, or look it up as a host.
    if re.search("[/?#]", login):
        raise ValueError(
            "write the characters / ? # of a login as %2F %3F %23. If the last @ belongs to the "
            "path, write it as %40 on the web, and elsewhere name the host by its IP address"
        )
    if link.startswith(WEB):
        return {}
    parts = urlsplit(link)
    if parts.password and parts.netloc in kind._strip_protocol(link):
        raise ValueError(f"{parts.scheme}:// takes its credentials from the environment")
    found = kind._get_kwargs_from_urls(link)
    return {key: unquote(found[key]) for key in ("username", "password") if key in found}


def _filesystem_class(protocol: str, url: str) -> Any:
    import fsspec

    try:
        return fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        remedy = reason(error)  # fsspec knows the package of each protocol.
        if extra := _EXTRAS.get(protocol):
            remedy = f"Install it with: pip install 'eigencut[{extra}]'"
        raise _cannot_open(url, f"the package for {protocol}:// is missing. {remedy}") from error


def _options(protocol: str, kind: Any) -> dict[str, Any]:
    import fsspec

    if f"{protocol}://" in WEB:
        return {"client_kwargs": _web_client(fsspec.config.conf)}
    # Object stores take this option. Others may hand it to a client that does not know it.
    return {"use_listings_cache": False} if kind.async_impl else {}


def _cannot_open(url: str, why: str) -> InputError:
    return InputError(f"cannot open {url}: {why}")


def _web_client(configured: dict[str, Any]) -> dict[str, Any]:
    """By itself, aiohttp ignores proxy variables and ends every transfer after five minutes."""
    import aiohttp

    timeout = aiohttp.ClientTimeout(None, sock_connect=CONNECT_SECONDS, sock_read=SILENCE_SECONDS)
    client = {"trust_env": True, "timeout": timeout}
    for protocol in ("http", "https"):
        client |= configured.get(protocol, {}).get("client_kwargs", {})
    return client


def is_link(fs: Any, place: str) -> bool:
    with suppress(*ABSENT):
        return hasattr(fs, "islink") and fs.islink(place)
    return False


def find(fs: Any, place: str, withdirs: bool = False) -> dict[str, dict[str, Any]]:
    """The details of all that is at or below a place, and of nothing behind a symbolic link."""
    found = [place] if is_link(fs, place) else fs.find(place, withdirs=withdirs, detail=True)
    # For a file, adlfs gives a list of its name.
    return found if isinstance(found, dict) else {name: {} for name in found}


def read_range(start: int, stop: int, fs: Any, place: str) -> bytes:
    try:
        return bytes(fs.cat_file(place, start=start, end=stop))
    except Exception as error:
        # Servers refuse a range that starts at the end, and each client has its own error for it.
        if isinstance(error, ABSENT) or is_transient(error) or fs.size(place) > start:
            raise
        return b""


def make_parent(fs: Any, place: str) -> None:
    # The asynchronous file systems are object stores, where this would create a bucket.
    if not fs.async_impl:
        fs.makedirs(place.rpartition("/")[0] or "/", exist_ok=True)
