"""The config keys that say where and when a job runs, and what becomes of its results."""

import re
from datetime import timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from eigencut.config.types import Auto, Count, Number, Section, Size

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


def as_timedelta(text: Any) -> timedelta:
    """Reads a `Duration`. A bare number is refused, as its unit would be a guess."""
    match = re.fullmatch(r"([0-9]{1,8}(?:\.[0-9]+)?) ?([smhdw])", str(text))
    if not match:
        raise ValueError("should be a number and s, m, h, d or w, such as 90m or 30d")
    return timedelta(**{_UNITS[match[2]]: float(match[1])})


def _positive_duration(text: Any) -> Any:
    if not as_timedelta(text):
        raise ValueError("should be longer than zero; leave it out for no limit")
    return text


Duration = Annotated[str, BeforeValidator(_positive_duration)]


class Compute(Section):
    """Where the job runs."""

    scheduler: Annotated[str, Field(pattern=r"^(threads|processes|(tcp|tls)://.+)$")] = "threads"
    """`threads`, `processes`, or the address of a Dask scheduler such as `tcp://host:8786`."""
    workers: Auto | Count = "auto"
    """Threads or local processes to start; on a cluster, workers to ask and wait for."""
    memory_limit: Auto | Annotated[Size, Field(gt=0)] = "auto"
    """Most memory of any one process, such as `4GB`."""
    blocks: Auto | Annotated[int, Field(ge=1, le=1024), Number] = "auto"
    """Row blocks to compute on."""
    timeout: Annotated[float, Field(gt=0), Number] = 20
    """Seconds to wait for a scheduler or for workers."""


class Schedule(Section):
    """When `eigencut schedule` runs the job."""

    cron: str
    """A cron expression such as `0 2 * * *`."""
    timezone: str = "UTC"
    """The time zone of `cron`, such as `Europe/Paris`."""
    time_limit: Duration | None = None
    """How long a run may take, such as `90m` or `6h`, before it is ended and marked as failed."""


class History(Section):
    """How the dated results of scheduled runs and of `--dated` follow one another."""

    steady: bool = True
    """Start from the latest result. `false` clusters afresh, and keeps only the cluster numbers."""
    max_node_change: Annotated[float, Field(ge=0, allow_inf_nan=False), Number] | None = None
    """Most that the number of nodes may rise or fall, as a share of the latest result's."""
    max_edge_change: Annotated[float, Field(ge=0, allow_inf_nan=False), Number] | None = None
    """The same for the number of edges."""
    max_moved: Annotated[float, Field(ge=0, le=1), Number] | None = None
    """Largest share of the nodes in both results that may change cluster."""
    keep: Count | None = None
    """How many results to keep. Older ones are deleted after a successful run."""
    cache_max_age: Duration | None = None
    """After a run, remove cached stages that were not used for this long, such as `30d`."""
    cache_max_size: Size | None = None
    """After a run, remove the least recently used stages down to this size, such as `20GB`."""
