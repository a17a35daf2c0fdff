"""The config keys that say where and when a job runs."""

from typing import Annotated

from pydantic import Field

from eigencut.config.types import Auto, Count, Number, Section, Size


class Compute(Section):
    """Where the job runs."""

    scheduler: Annotated[str, Field(pattern=r"^(threads|processes|(tcp|tls)://.+)$")] = "threads"
    """`threads`, `processes`, or the address of a Dask scheduler such as `tcp://host:8786`."""
    workers: Auto | Count = "auto"
    """Threads or local processes to start; on a cluster, workers to wait for."""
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


class History(Section):
    """Dated results: what they start from, what may become the latest, and what is kept."""
