"""Which faults are worth a second attempt."""

from eigencut.errors import ConvergenceError, DamagedStoreError, InputError
from eigencut.store.remote.faults import causes, is_named, is_transient

# A damaged store is mended by running the job again, and not the stage that noticed.
_LASTING = (InputError, ConvergenceError, DamagedStoreError, MemoryError)
# By name, since Dask is slow to import.
_LOST_CLUSTER = {
    "ClosedClientError",
    "CommClosedError",
    "FutureCancelledError",
    "FuturesCancelledError",
}


def is_worth_retrying(fault: BaseException) -> bool:
    """Whether a fault, or what caused it, is a lost connection or the like."""
    chain = list(causes(fault))
    if any(isinstance(cause, _LASTING) for cause in chain):
        return False
    return is_transient(fault) or any(is_named(cause, _LOST_CLUSTER) for cause in chain)
