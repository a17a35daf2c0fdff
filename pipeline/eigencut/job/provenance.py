"""How a result came about: the choices and times of its stages, its config and its versions."""

import json
import platform
import time
from importlib.metadata import version
from typing import Any

from eigencut._version import __version__
from eigencut.job.job import Job
from eigencut.redaction import without_secrets

_PACKAGES = ("numpy", "scipy", "numba", "dask", "zarr", "pyarrow")


def provenance(job: Job, stage: str | None = None) -> dict[str, Any]:
    """`stage` is the one that is writing the result."""
    timings = {
        name: {"seconds": round(ran.seconds, 4), "cached": ran.cached}
        for name, ran in job.ran.items()
    }
    if stage:
        timings[stage] = {
            "seconds": round(time.perf_counter() - job.stage_started, 4),
            "cached": False,
        }
    versions = {"eigencut": __version__, "python": platform.python_version()}
    return {
        "choices": [
            {"stage": name, **choice}
            for name, ran in job.ran.items()
            for choice in ran.output.diagnostics.choices
        ],
        "stages": timings,
        "startup_seconds": round(job.startup_seconds, 4),
        "config": without_secrets(json.loads(job.settings.model_dump_json())),
        "versions": versions | {package: version(package) for package in _PACKAGES},
    }
