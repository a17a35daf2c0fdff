"""What a job starts once a stage has to compute: its workers, and the heavy libraries."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from eigencut.config.model import Compute
from eigencut.config.types import unless_auto
from eigencut.errors import EigencutError, ResourceError
from eigencut.readers.files import check_unchanged, fingerprint
from eigencut.store.cache import Cache
from eigencut.store.entry import Entry, open_entry
from eigencut.store.transaction import Transaction
from eigencut.workers.runtime import Runtime, local_runtime

_TOKEN = "token"
_SHARE = "Mount it at the same path on every worker, or use a URL such as s3://"


def start_runtime(compute: Compute, cache: Cache | None, resources: ExitStack) -> Runtime:
    from eigencut.kernels.disk_cache import announcing

    resources.enter_context(announcing())
    workers, memory = unless_auto(compute.workers), unless_auto(compute.memory_limit)
    if compute.scheduler == "threads":
        return resources.enter_context(local_runtime(workers, memory))
    from eigencut.workers.processes import affordable_workers, lent_client, local_cluster

    if (address := compute.scheduler) == "processes" and not lent_client.get():
        workers = workers or affordable_workers(memory)
        address = resources.enter_context(local_cluster(workers, load_libraries))
    from eigencut.workers.cluster import cluster_runtime

    check = resources.enter_context(store_check(cache)) if cache else None
    return resources.enter_context(
        cluster_runtime(address, workers, memory, compute.timeout, check)
    )


def load_libraries() -> None:
    """Import what a run from files needs, so that no stage's time includes it."""
    import pyarrow
    import zarr  # noqa: F401

    from eigencut.kernels.compiled import load_numba
    from eigencut.readers.formats import delimited  # noqa: F401

    load_numba()
    # Arrow's own handler loses a Ctrl-C that comes as a read ends, and our reads are short.
    pyarrow.enable_signal_handlers(False)


@contextmanager
def store_check(cache: Cache) -> Iterator[Callable[[], str | None]]:
    """A check that a worker reads and writes this very store, and not a folder of its name."""
    # A transaction has a folder of its own, and is cleared away even if this run is killed.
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


def check_input_is_shared(
    runtime: Runtime, files: Any, content: str, key: str = "input.path"
) -> None:
    """Takes what `locate` gave."""
    try:
        runtime.require(partial(_input_fault, files, content, key))
    except ResourceError:
        if isinstance(files, list):
            check_unchanged(files)  # Then it is no fault of the worker's.
        raise


def _input_fault(files: Any, content: str, key: str) -> str | None:
    try:
        if _is_same_input(files, content):
            return None
        fault = "it finds other content there"
    except (OSError, EigencutError) as error:
        fault = str(error)
    return f"cannot see the same input as this run ({fault}). {_SHARE} for `{key}`."


def _is_same_input(files: Any, content: str) -> bool:
    if isinstance(files, Entry):
        return open_entry(files.url) == files
    try:
        check_unchanged(files)
    except EigencutError:  # A copy has another time stamp, so compare contents.
        return fingerprint(files) == content
    return True
