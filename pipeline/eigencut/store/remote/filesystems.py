"""The fsspec file system of a URL, set up for long jobs, and calls that work alike on all."""

import re
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from eigencut.errors import InputError
from eigencut.redaction import Url, remember_secrets
from eigencut.store.remote.faults import ABSENT, is_transient, reason

WEB = ("http://", "https://")
CONNECT_SECONDS = 30
# How long a server may send nothing. A transfer as a whole may take any time.
SILENCE_SECONDS = 120
# s3fs repeats a request that botocore has repeated, so that its own count multiplies the wait.
_S3FS_TRIES = 2
_EXTRAS = {"s3": "s3", "s3a": "s3", "sftp": "sftp", "ssh": "sftp"}
_SFTP = ("sftp://", "ssh://")
_CACHES = ("simplecache", "filecache", "blockcache", "cached")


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
        from eigencut.store.remote.sftp import PROTOCOL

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
