"""What a worker must be able to reach. Each check runs on the worker, and says what is wrong."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from eigencut.errors import EigencutError, ResourceError
from eigencut.readers.files import check_unchanged, fingerprint
from eigencut.store.cache import Cache
from eigencut.store.entry import Entry, open_entry
from eigencut.store.transaction import Transaction
from eigencut.workers.runtime import Runtime

_TOKEN = "token"
_SHARE = "Mount it at the same path on every worker, or use a URL such as s3://"


@contextmanager
def store_check(cache: Cache) -> Iterator[Callable[[], str | None]]:
    """A check that a worker reads and writes this very store, and not a folder of its name."""
    # A draft has a name of its own, and is cleared away even if this run is killed.
    with cache.transaction("handshake", "workers") as transaction:
        transaction.write_file(_TOKEN, b"eigencut\n")
        yield partial(_store_fault, cache.url, transaction)


def _store_fault(url: str, transaction: Transaction) -> str | None:
    try:
        if transaction.folder.read(_TOKEN) is None:
            return f"cannot see the store {url}. {_SHARE} for `store`."
        transaction.folder.write(uuid4().hex, [])
    except (OSError, EigencutError) as error:
        return (
            f"cannot use the store {url}: {error}. Give it this run's permissions, credentials "
            "and packages."
        )
    return None


def check_input_is_shared(runtime: Runtime, files: Any, content: str) -> None:
    """Takes what `locate` gave."""
    try:
        runtime.require(partial(_input_fault, files, content))
    except ResourceError:
        if isinstance(files, list):
            check_unchanged(files)  # Then it is no fault of the worker's.
        raise


def _input_fault(files: Any, content: str) -> str | None:
    try:
        if _is_same_input(files, content):
            return None
        fault = "it finds other content there"
    except (OSError, EigencutError) as error:
        fault = str(error)
    return f"cannot see the same input as this run ({fault}). {_SHARE} for `input.path`."


def _is_same_input(files: Any, content: str) -> bool:
    if isinstance(files, Entry):
        return open_entry(files.url) == files
    try:
        check_unchanged(files)
    except EigencutError:  # A copy has another stamp, and will do as well.
        return fingerprint(files) == content
    return True
