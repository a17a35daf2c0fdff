"""The fsspec file system of a URL, set up for long jobs on storage that others change."""

from typing import Any

from eigencut.errors import InputError
from eigencut.remote.faults import reason

WEB = ("http://", "https://")
CONNECT_SECONDS = 30
# How long a server may send nothing. A transfer as a whole may take any time.
SILENCE_SECONDS = 120
# s3fs repeats a request that botocore has repeated, so that its own count multiplies the wait.
_S3FS_TRIES = 2
_EXTRAS = {"s3": "s3", "s3a": "s3", "sftp": "sftp", "ssh": "sftp"}


def connect(url: str) -> tuple[Any, str]:
    """The file system of a URL, with no listing remembered, and the path within it."""
    import fsspec

    # A chained URL, such as zip://a.csv::s3://bucket/a.zip, has a protocol for each link.
    protocols = [link.partition("://")[0] for link in url.split("::") if "://" in link]
    options = {protocol: _options(protocol, url) for protocol in protocols}
    try:
        if protocols in (["sftp"], ["ssh"]):
            from eigencut.remote.sftp import Sftp

            return Sftp.at(url, CONNECT_SECONDS, SILENCE_SECONDS)
        filesystem, path = fsspec.url_to_fs(url, **options)
    except ValueError as error:
        raise _cannot_open(url, f"{reason(error)}. Check the URL") from error
    if protocols[0] in ("s3", "s3a"):
        filesystem.retries = _S3FS_TRIES
    if not filesystem.async_impl:
        filesystem.invalidate_cache()
    return filesystem, path


def _options(protocol: str, url: str) -> dict[str, Any]:
    import fsspec

    try:
        kind = fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        remedy = reason(error)  # fsspec knows the package of each protocol.
        if extra := _EXTRAS.get(protocol):
            remedy = f"Install it with: pip install 'eigencut[{extra}]'"
        raise _cannot_open(url, f"the package for {protocol}:// is missing. {remedy}") from error
    except ValueError as error:
        raise _cannot_open(url, f"{reason(error)}. Check the URL") from error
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
